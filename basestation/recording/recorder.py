"""The one writer of a recording."""

import contextlib
import fcntl
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

from basestation.recording import index, segments
from basestation.recording.entries import Checkpoint, Enrolment, Entry
from basestation.recording.segments import Found, SegmentWriter, position_of
from basestation.status import Notice
from shared_proto.errors import OverhearError
from shared_proto.record import Record, RecordId

SEGMENT_BYTES = 256 << 20
_SEGMENT_SECONDS = 3600
_MAX_UNSYNCED_BYTES = 16 << 20


class StorageFullError(OverhearError):
    """The disk is full or failing. The recording is sound, and the call may be tried again."""


class Recorder:
    """Thread-safe. Every method that writes may raise StorageFullError."""

    def __init__(self, folder: Path, *, fresh: bool, segment_bytes: int = SEGMENT_BYTES) -> None:
        self.folder, self._segment_bytes = Path(folder), segment_bytes
        self._lock = threading.RLock()
        self._sync_lock = threading.RLock()  # taken first; a slow fsync holds only this one
        self._segment: SegmentWriter | None = None
        self._segment_began = 0.0
        self._unsynced: list[Found] = []
        self._sync_failed = self._closed = False
        with contextlib.ExitStack() as undo:
            try:
                (self.folder / "segments").mkdir(parents=True, exist_ok=True)
                self._lock_file = undo.enter_context((self.folder / "lock").open("ab"))
                fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if fresh and segments.numbers_in(self.folder):
                    raise OverhearError(f"{folder} already holds a recording; choose another folder")
                self._db = self._open_index()
                segments.sync_path(self.folder)
            except BlockingIOError:
                raise OverhearError(f"another base is already recording in {folder}") from None
            except (OSError, sqlite3.Error) as error:
                raise OverhearError(f"cannot record in {folder}: {_cause(error)}") from error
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
            self._add(Enrolment(camera, name))

    def append(self, record: Record) -> None:
        """On return the record survives the process's death. One that is already held is ignored."""
        self._add(record)

    def add_checkpoint(self, record_id: RecordId, data: bytes) -> None:
        """Store the state from which a new decoder can decode that record."""
        self._add(Checkpoint(record_id, data))

    def add_notice(self, notice: Notice) -> None:
        self._add(notice)

    def sync(self) -> None:
        """On return everything added before the call survives a power cut."""
        with self._sync_lock, self._storage_errors():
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

    def holdings(self) -> Iterable[tuple[int, int, int, int]]:
        """Camera, stream, first and last sequence of each unbroken range of synced records, in order."""
        ranges: list[tuple[int, int, int, int]] = []
        with self._lock, self._storage_errors():
            rows = self._db.execute("SELECT camera, stream, first, last FROM runs ORDER BY 1, 2, 3")
            for camera, stream, first, last in rows:
                if ranges and ranges[-1][:2] == (camera, stream) and first <= ranges[-1][3] + 1:
                    ranges[-1] = (*ranges[-1][:3], max(last, ranges[-1][3]))
                else:
                    ranges.append((camera, stream, first, last))
        return ranges

    def latest_time_ms(self) -> int | None:
        """Of anything synced; None in an empty recording."""
        with self._lock, self._storage_errors():
            latest: int | None = self._db.execute("SELECT max(end_ms) FROM segments").fetchone()[0]
        return latest

    def close(self) -> None:
        with self._sync_lock, self._lock:
            with contextlib.suppress(StorageFullError):  # the next start takes in what was not settled
                self.sync()
            if self._segment:
                self._segment.close()
            self._segment, self._closed = None, True
            self._db.close()
            self._lock_file.close()

    def _open_index(self) -> sqlite3.Connection:
        db = None
        try:
            db = index.connect(self.folder)
            index.catch_up(db, self.folder, repair=True)
        except sqlite3.Error as error:
            if db:
                db.close()
            # A full or locked disk is no reason to throw a good index away.
            passing = isinstance(error, sqlite3.OperationalError) and error.sqlite_errorcode != 1
            if passing and (self.folder / index.FILE_NAME).exists():
                raise
            index.remove(self.folder)
            index.create(self.folder / index.FILE_NAME).close()
            db = index.connect(self.folder)
            index.catch_up(db, self.folder, repair=True)
        return db

    def _add(self, entry: Entry) -> None:
        with self._storage_errors():
            with self._lock:
                if isinstance(entry, Record) and index.positions(self._db, "records", entry.id):
                    return
                backlog = self._unsynced[-1].end - self._unsynced[0].offset if self._unsynced else 0
                if backlog < _MAX_UNSYNCED_BYTES and not self._segment_is_over():
                    self._write(entry)
                    return
            with self._sync_lock, self._lock:
                self.sync()
                if self._segment_is_over():
                    self._begin_segment()
                self._write(entry)

    def _segment_is_over(self) -> bool:
        if self._segment is None or self._segment.size >= self._segment_bytes:
            return True
        return time.monotonic() - self._segment_began > _SEGMENT_SECONDS

    def _begin_segment(self) -> None:
        if self._closed:
            raise ValueError("the recorder is closed")
        if self._segment:
            self._segment.close()
            self._segment = None
        segment = SegmentWriter(self.folder, self._last_number + 1)
        try:
            with self._db:
                index.settle(self._db, segment.number, ())
        except sqlite3.Error:
            segment.close()
            segment.path.unlink()
            raise
        self._segment, self._segment_began, self._last_number = segment, time.monotonic(), segment.number
        self._names_written: dict[int, str] = {}

    def _write(self, entry: Entry) -> None:
        # Each segment names the cameras itself, so that it can outlive those before it.
        for camera, name in self._names.items() - self._names_written.items():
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

    @contextlib.contextmanager
    def _storage_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise StorageFullError(f"cannot write to {self.folder}: {_cause(error)}") from error


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
