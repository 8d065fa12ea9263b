"""The one writer of a recording."""

import contextlib
import errno
import fcntl
import math
import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, Self, TypeVar

from basestation.recording import index, retention, segments
from basestation.recording.entries import Checkpoint, Enrolment, Entry
from basestation.recording.segments import Found, SegmentWriter, position_of
from basestation.status import Notice
from shared_proto.errors import OverhearError
from shared_proto.record import Record, RecordId

T = TypeVar("T")

SEGMENT_BYTES = 256 << 20
_SEGMENT_SECONDS = 3600
_MAX_UNSYNCED_BYTES = 16 << 20
_RETENTION_STEPS = 16  # segments per limit, so that deleting one leaves most of what may be kept
_RESERVE_BYTES = 64 << 20
_START_BYTES = 1 << 20  # even opening the index needs some room


class StorageFullError(OverhearError):
    """The disk is full or failing. The recording is sound, and the call may be tried again."""


class Recorder:
    """Thread-safe. Every method that writes may raise StorageFullError."""

    def __init__(self, folder: Path, *, fresh: bool, segment_bytes: int = SEGMENT_BYTES) -> None:
        self.folder, self._segment_bytes = Path(folder), segment_bytes
        self._lock = threading.RLock()
        self._sync_lock = threading.RLock()  # taken first; a slow fsync holds only this one
        self._expiry_lock = threading.Lock()  # taken before both
        self._segment: SegmentWriter | None = None
        self._segment_began, self._segment_seconds = 0.0, float(_SEGMENT_SECONDS)
        self._names_written: dict[int, str] = {}
        self._unsynced: list[Found] = []
        self._sync_failed = self._closed = False
        with contextlib.ExitStack() as undo:
            try:
                (self.folder / "segments").mkdir(parents=True, exist_ok=True)
                self._lock_file = undo.enter_context((self.folder / "lock").open("ab"))
                _claim(self._lock_file)
                if fresh and segments.numbers_in(self.folder):
                    raise OverhearError(f"{folder} already holds a recording; choose another folder")
                if shutil.disk_usage(self.folder).free < _START_BYTES:
                    retention.release_reserve(self.folder)
                self._db = self._open_index()
                segments.sync_path(self.folder)
            except BlockingIOError:
                raise OverhearError(f"another base is already recording in {folder}") from None
            except (OSError, sqlite3.Error) as error:
                raise OverhearError(f"cannot record in {folder}: {_cause(error, self.folder)}") from error
            undo.pop_all()
        self._last_number = max(segments.numbers_in(self.folder), default=0)
        self._names: dict[int, str] = dict(self._db.execute("SELECT id, name FROM cameras"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def set_camera(self, camera: int, name: str) -> None:
        if self._names.get(camera) != name:
            with self._lock:
                self._names[camera] = name  # if the disk is full now, the next segment has it
                if self._segment and self._segment.number < self._last_number:
                    self._segment_began = -math.inf  # the name in the highest segment counts
            self._guarded(lambda: self._add(Enrolment(camera, name)))

    def append(self, record: Record) -> None:
        """On return the record survives the process's death. One that is already held is ignored."""
        self._guarded(lambda: self._add(record))

    def add_checkpoint(self, record_id: RecordId, data: bytes) -> None:
        """Store the state from which a new decoder can decode that record."""
        self._guarded(lambda: self._add(Checkpoint(record_id, data)))

    def add_notice(self, notice: Notice) -> None:
        self._guarded(lambda: self._add(notice))

    def sync(self) -> None:
        """On return everything added before the call survives a power cut."""
        self._guarded(self._sync)

    def holdings(self) -> Iterable[tuple[int, int, int, int]]:
        """Camera, stream, first and last sequence of each unbroken range of synced records, in order."""
        return self._guarded(self._holdings)

    def latest_times_ms(self) -> dict[int, int]:
        """Of each camera's last synced frame."""

        def ask() -> dict[int, int]:
            with self._lock:
                return dict(self._db.execute("SELECT camera, max(end_ms) FROM runs GROUP BY camera"))

        return self._guarded(ask)

    def expire(self, now_ms: int, keep_ms: int | None = None, max_bytes: int | None = None) -> None:
        """Delete the oldest video until both limits hold. It may take seconds, while appending goes on."""
        if keep_ms is None and max_bytes is None:
            retention.hold_reserve(self.folder, _START_BYTES)
            return
        reserve = _RESERVE_BYTES
        if keep_ms is not None:
            self._segment_seconds = min(_SEGMENT_SECONDS, keep_ms / 1000 / _RETENTION_STEPS)
        if max_bytes is not None:
            self._segment_bytes = min(self._segment_bytes, max_bytes // _RETENTION_STEPS)
            reserve = min(reserve, max_bytes // _RETENTION_STEPS)
            max_bytes -= reserve
        with self._expiry_lock:
            try:
                self._guarded(lambda: self._expire(now_ms, keep_ms, max_bytes))
            except StorageFullError:
                self._guarded(lambda: self._expire(now_ms, keep_ms, max_bytes, use_reserve=True))
            retention.hold_reserve(self.folder, reserve)

    def close(self) -> None:
        with self._expiry_lock, self._sync_lock, self._lock:
            with contextlib.suppress(OSError, sqlite3.Error):  # the next start takes in what is not settled
                self._sync()
            if self._segment:
                self._segment.close()
            self._segment, self._closed = None, True
            self._db.close()
            self._lock_file.close()

    def _guarded(self, action: Callable[[], T]) -> T:
        try:
            try:
                return action()
            except sqlite3.Error as error:
                if not index.is_corrupt(error):
                    raise
            with self._sync_lock, self._lock:
                if self._segment:
                    self._segment.close()
                self._segment, self._unsynced = None, []
                damaged, self._db = self._db, self._new_index()
                damaged.close()
            return action()
        except (OSError, sqlite3.Error) as error:
            raise StorageFullError(f"cannot write to {self.folder}: {_cause(error, self.folder)}") from error

    def _open_index(self) -> sqlite3.Connection:
        try:
            return self._caught_up(index.connect(self.folder))
        except sqlite3.Error as error:
            # A full or locked disk is no reason to throw a good index away.
            passing = (
                isinstance(error, sqlite3.OperationalError) and error.sqlite_errorcode != sqlite3.SQLITE_ERROR
            )
            if passing and (self.folder / index.FILE_NAME).exists():
                raise
        return self._new_index()

    def _new_index(self) -> sqlite3.Connection:
        index.remove(self.folder)
        index.create(self.folder / index.FILE_NAME).close()
        return self._caught_up(index.connect(self.folder))

    def _caught_up(self, db: sqlite3.Connection) -> sqlite3.Connection:
        try:
            index.catch_up(db, self.folder, repair=True)
        except BaseException:
            db.close()
            raise
        return db

    def _holdings(self) -> list[tuple[int, int, int, int]]:
        ranges: list[tuple[int, int, int, int]] = []
        with self._lock:
            rows = self._db.execute("SELECT camera, stream, first, last FROM runs ORDER BY 1, 2, 3")
            for camera, stream, first, last in rows:
                if ranges and ranges[-1][:2] == (camera, stream) and first <= ranges[-1][3] + 1:
                    ranges[-1] = (*ranges[-1][:3], max(last, ranges[-1][3]))
                else:
                    ranges.append((camera, stream, first, last))
        return ranges

    def _sync(self) -> None:
        with self._sync_lock:
            with self._lock:
                segment, batch = self._segment, self._unsynced[:]
            if segment is None or not batch:
                return
            if self._sync_failed:
                # Linux drops the pages of a failed fsync, and then lets the next one succeed.
                segment.write_at(0, segments.HEADER)
                for offset, _, entry in batch:
                    assert entry is not None
                    segment.write_at(offset, segments.frame(entry, offset))
            self._sync_failed = True
            segment.sync()
            self._sync_failed = False
            with self._lock:
                with self._db:
                    index.settle(self._db, segment.number, batch)
                del self._unsynced[: len(batch)]

    def _add(self, entry: Entry) -> None:
        with self._lock:
            backlog = self._unsynced[-1].end - self._unsynced[0].offset if self._unsynced else 0
            if backlog < _MAX_UNSYNCED_BYTES and not self._segment_is_over():
                self._write(entry)
                return
        with self._sync_lock, self._lock:
            self._sync()
            if self._segment_is_over():
                self._end_segment()
                self._segment, self._segment_began = self._new_segment(), time.monotonic()
                self._names_written = {}
            self._write(entry)

    def _segment_is_over(self) -> bool:
        if self._segment is None or self._segment.size >= self._segment_bytes:
            return True
        return time.monotonic() - self._segment_began > self._segment_seconds

    def _end_segment(self) -> None:
        self._sync()
        if self._segment:
            self._segment.close()
            self._segment = None

    def _new_segment(self) -> SegmentWriter:
        if self._closed:
            raise ValueError("the recorder is closed")
        segment = SegmentWriter(self.folder, self._last_number + 1)
        try:
            with self._db:
                index.settle(self._db, segment.number, ())
        except sqlite3.Error:
            segment.close()
            segment.path.unlink()
            raise
        self._last_number = segment.number
        return segment

    def _write(self, entry: Entry) -> None:
        if isinstance(entry, Record) and index.positions(self._db, "records", entry.id):
            return
        # Each segment names the cameras itself, so that it can outlive those before it.
        for camera, name in sorted(self._names.items() - self._names_written.items()):
            self._write_one(Enrolment(camera, name))
            self._names_written[camera] = name
        if not isinstance(entry, Enrolment):
            self._write_one(entry)

    def _write_one(self, entry: Entry) -> None:
        segment = self._segment
        assert segment is not None
        offset = segment.size
        segment.append(segments.frame(entry, offset))
        try:
            with self._db:
                index.list_entry(self._db, position_of(segment.number, offset), entry)
        except sqlite3.Error:
            segment.cut(offset)
            raise
        self._unsynced.append(Found(offset, segment.size, entry))

    def _expire(
        self, now_ms: int, keep_ms: int | None, max_bytes: int | None, use_reserve: bool = False
    ) -> None:
        with self._sync_lock, self._lock:
            if self._segment_is_over():
                with contextlib.suppress(OSError, sqlite3.OperationalError):  # older ones can still go
                    self._end_segment()
            open_segment = self._segment.number if self._segment else None
            if not (doomed := retention.choose(self._db, open_segment, now_ms, keep_ms, max_bytes)):
                return
            if use_reserve:
                retention.release_reserve(self.folder)
            support = self._new_segment()
        try:
            self._rescue(retention.Rescue(self.folder, doomed, now_ms), support)
        except BaseException:
            support.path.unlink()
            with self._lock, self._db:
                index.drop_segment(self._db, support.number)
            raise
        finally:
            support.close()
        for number in doomed:
            segments.path_of(self.folder, number).unlink(missing_ok=True)
            with self._lock, self._db:
                index.drop_segment(self._db, number)

    def _rescue(self, rescue: retention.Rescue, support: SegmentWriter) -> None:
        def copy(entries: Iterable[Entry]) -> None:
            for entry in entries:
                support.append(segments.frame(entry, support.size))
            support.sync()

        with contextlib.closing(index.connect(self.folder)) as db:
            copy(rescue.entries(db))
        with self._lock:  # once more, for the records that came meanwhile
            copy([*rescue.entries(self._db), *(Enrolment(*pair) for pair in self._names.items())])
            with self._db:
                index.take_in(self._db, support.path, support.number)


def _claim(lock: BinaryIO) -> None:
    for _ in range(10):  # a reader holds it for an instant, to learn whether a base runs
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.02)
    return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _cause(error: Exception, folder: Path) -> str:
    with contextlib.suppress(OSError):
        if isinstance(error, sqlite3.Error) and shutil.disk_usage(folder).free < _START_BYTES:
            return os.strerror(errno.ENOSPC)  # SQLite often calls this an I/O error
    return getattr(error, "strerror", None) or str(error)
