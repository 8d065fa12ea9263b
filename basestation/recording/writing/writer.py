"""Writes to a recording's files for as long as nobody else changes them."""

import contextlib
import errno
import fcntl
import math
import os
import secrets
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeAlias, TypeVar

from basestation.recording.store import index, lacks, segments
from basestation.recording.store.entries import Enrolment, Entry
from basestation.recording.store.index_view import LOCK_NAME
from basestation.recording.store.segments import Found, SegmentWriter, position_of
from basestation.recording.writing import removals, retention, thinning
from basestation.recording.writing.watch import FileWatch
from shared_proto.wire.gap import Cause, gap_record
from shared_proto.wire.record import Record, RecordId

T = TypeVar("T")
Holdings: TypeAlias = list[tuple[int, int, int, int]]

START_BYTES = 1 << 20  # even opening the index needs some room
_LEAST_BYTES = 64 << 10
_SEGMENT_SECONDS = 3600
_MAX_UNSYNCED_BYTES = 16 << 20
_RETENTION_STEPS = 16  # segments per limit, so that deleting one leaves most of what may be kept
_RESERVE_BYTES = 64 << 20
_COPY_STEP_BYTES = 4 << 20  # indexing this much holds up appending only briefly


class ChangedError(Exception):
    """The files are not, or not yet, as a writer needs them. Only a new writer can go on."""


@dataclass
class Known:
    """What one writer hands to the next, since the folder may no longer tell."""

    names: dict[int, str] = field(default_factory=dict)
    runs: set[removals.RecordRun] = field(default_factory=set)
    last_number: int = 0  # never used again, in case a backup brings that segment back


class RecordingWriter:
    """Thread-safe. Methods may raise OSError, sqlite3.Error and ChangedError."""

    def __init__(self, folder: Path, segment_bytes: int, known: Known) -> None:
        self.folder, self._segment_bytes, self._known = folder, segment_bytes, known
        self._lock = threading.RLock()
        self._sync_lock = threading.RLock()  # taken first; a slow fsync holds only this one
        self._expiry_lock = threading.Lock()  # taken before both
        self._segment: SegmentWriter | None = None
        self._segment_began, self._segment_seconds = 0.0, float(_SEGMENT_SECONDS)
        self._names_written: dict[int, str] = {}
        self._unsynced: list[Found] = []
        self._sync_failed = self._closed = False
        self._thinning = thinning.Thinning()
        with contextlib.ExitStack() as undo:
            (folder / "segments").mkdir(parents=True, exist_ok=True)
            self._lock_file = undo.enter_context((folder / LOCK_NAME).open("ab"))
            _claim(self._lock_file)
            if shutil.disk_usage(folder).free < START_BYTES:
                retention.release_reserve(folder)
            if shutil.disk_usage(folder).free < _LEAST_BYTES:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            self._db = undo.enter_context(contextlib.closing(self._open_index()))
            segments.sync_path(folder)
            for camera, name in self._db.execute("SELECT id, name FROM cameras").fetchall():
                known.names.setdefault(camera, name)
            self.removals = self._record_removals()
            self._watch = FileWatch(folder)
            undo.pop_all()

    def enrol(self, camera: int, name: str) -> None:
        with self._lock:
            if self._segment and self._segment.number < self._known.last_number:
                self._segment_began = -math.inf  # the name in the highest segment counts
        self.add(Enrolment(camera, name))

    def ask(self, question: Callable[[sqlite3.Connection], T]) -> T:
        with self._lock:
            return question(self._db)

    def sync(self) -> None:
        self._sync()
        self._check()

    def change(self, *, thorough: bool = False) -> str | None:
        """What somebody else has done to the files, if anything."""
        with self._lock:
            if self._closed:
                return "it has been closed"
            return self._watch.change(self._db, self._segment, thorough=thorough)

    def expire(
        self, now_ms: int, limits: retention.Limits, floor: retention.Floor, protection: thinning.Protection
    ) -> None:
        self._check(thorough=True)
        keep_ms, max_bytes, min_free = limits
        if limits == retention.Limits():
            retention.hold_reserve(self.folder, START_BYTES)
            return
        reserve = _RESERVE_BYTES
        if keep_ms is not None:
            self._segment_seconds = min(_SEGMENT_SECONDS, keep_ms / 1000 / _RETENTION_STEPS)
        if max_bytes is not None:
            self._segment_bytes = min(self._segment_bytes, max_bytes // _RETENTION_STEPS)
            reserve = min(reserve, max_bytes // _RETENTION_STEPS)
            max_bytes -= reserve
        if min_free is not None:
            total, _, free = shutil.disk_usage(self.folder)
            min_free = retention.floor_on(total, min_free)
            self._segment_bytes = min(self._segment_bytes, min_free // 4)
            reserve = min(reserve, min_free // 4)
            room = floor.room(self.ask(retention.size_bytes), free, min_free, time.monotonic())
            max_bytes = room if max_bytes is None else min(max_bytes, room)
        limits = retention.Limits(keep_ms, max_bytes)
        with self._expiry_lock:
            try:
                self._expire(now_ms, limits, protection)
            except (OSError, sqlite3.OperationalError):
                self._expire(now_ms, limits, protection, use_reserve=True)
            retention.hold_reserve(self.folder, reserve)

    def close(self) -> None:
        with self._expiry_lock, self._sync_lock, self._lock:
            with contextlib.suppress(OSError, sqlite3.Error):  # it was acknowledged; the rest was not
                self._known.runs |= removals.runs(self._db, segments.expired_in(self.folder))
            with contextlib.suppress(OSError, sqlite3.Error, ChangedError):  # the next writer takes it in
                self._sync()
            if self._segment:
                self._segment.close()
            self._segment, self._closed = None, True
            self._db.close()
            self._lock_file.close()

    def mending_index(self, action: Callable[[], T]) -> T:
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
            self._watch = FileWatch(self.folder)
        return action()

    def _check(self, *, thorough: bool = False) -> None:
        if change := self.change(thorough=thorough):
            raise ChangedError(change)

    def _record_removals(self) -> list[removals.Removal]:
        """As gaps in a segment of their own, so that no rebuilding of the index forgets them."""
        found = removals.between(self._known.runs, removals.runs(self._db))
        if found:
            with contextlib.closing(self._new_segment()) as segment:
                for camera, start_ms, end_ms in found:
                    gap = gap_record(camera, secrets.randbits(32), start_ms, end_ms, Cause.REMOVED)
                    segment.append(segments.frame(gap, segment.size))
                self._complete(segment)
        self._known.runs = set()
        return found

    def _complete(self, segment: SegmentWriter, indexed: int = 0) -> None:
        """For one that is written at one go."""
        for pair in sorted(self._known.names.items()):
            segment.append(segments.frame(Enrolment(*pair), segment.size))
        segment.sync()
        with self._db:
            index.take_in(self._db, segment.path, segment.number, indexed)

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
            lacks.add_table(db)
            self._known.runs |= removals.runs(db, segments.expired_in(self.folder))
            numbers = *index.settled_sizes(db), *segments.numbers_in(self.folder)
            self._known.last_number = max((self._known.last_number, *numbers))
            index.catch_up(db, self.folder, repair=True)
            retention.finish_deleting(db, self.folder)
        except BaseException:
            db.close()
            raise
        return db

    def holdings(self) -> Holdings:
        ranges: Holdings = []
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
                self._check()
                with self._db:
                    index.settle(self._db, segment.number, batch)
                del self._unsynced[: len(batch)]

    def add(self, entry: Entry) -> None:
        with self._lock:
            backlog = self._unsynced[-1].end - self._unsynced[0].offset if self._unsynced else 0
            if backlog < _MAX_UNSYNCED_BYTES and not self._segment_is_over():
                self._write(entry)
                return
        with self._sync_lock, self._lock:
            self.sync()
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
        segment = SegmentWriter(self.folder, self._known.last_number + 1)
        try:
            with self._db:
                index.settle(self._db, segment.number, ())
        except sqlite3.Error:
            segment.close()
            segment.path.unlink()
            raise
        self._known.last_number = segment.number
        return segment

    def _write(self, entry: Entry) -> None:
        if isinstance(entry, Record) and index.positions(self._db, "records", entry.id):
            return
        # Each segment names the cameras itself, so that it can outlive those before it.
        for camera, name in sorted(self._known.names.copy().items() - self._names_written.items()):
            self._write_one(Enrolment(camera, name))
            self._names_written[camera] = name
        if not isinstance(entry, Enrolment):
            self._write_one(entry)

    def _write_one(self, entry: Entry) -> None:
        segment = self._segment
        assert segment is not None
        if not segment.is_as_written():  # going on would leave a hole, and hide what happened
            raise ChangedError(f"{segment.path.name} was overwritten")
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
        self,
        now_ms: int,
        limits: retention.Limits,
        protection: thinning.Protection,
        use_reserve: bool = False,
    ) -> None:
        with self._sync_lock, self._lock:
            self._check()
            retention.finish_deleting(self._db, self.folder)
            if self._segment_is_over():
                with contextlib.suppress(OSError, sqlite3.OperationalError):  # older ones can still go
                    self._end_segment()
            open_segment = self._segment.number if self._segment else None
            last = self._known.last_number
        with contextlib.closing(index.connect(self.folder)) as db:
            survivors = partial(self._thinning.survivors, db, protection, now_ms)
            doomed = retention.choose(db, lambda n: open_segment != n <= last, now_ms, limits, survivors)
            if not doomed:
                return
            if use_reserve:
                retention.release_reserve(self.folder)
            for number, records in sorted(doomed.items()):
                try:
                    self._copy(db, thinning.uncopied(db, records, doomed))
                except (OSError, sqlite3.OperationalError):
                    if not use_reserve:
                        raise
                    self._thinning.spare(number, now_ms)
                    del doomed[number]
            with self._extra_segment() as support:
                self._rescue(db, retention.Rescue(self.folder, list(doomed), now_ms), support)
        for number in doomed:
            segments.expire(self.folder, number)
            with self._lock:
                retention.finish_deleting(self._db, self.folder)

    @contextlib.contextmanager
    def _extra_segment(self) -> Iterator[SegmentWriter]:
        """One beside the open segment, which is taken back if it cannot be finished."""
        with self._lock:
            segment = self._new_segment()
        try:
            yield segment
        except BaseException:
            with self._lock, self._db:
                segment.path.unlink()
                index.drop_segment(self._db, segment.number)
            raise
        finally:
            segment.close()

    def _copy(self, db: sqlite3.Connection, records: list[RecordId]) -> None:
        if not records:
            return
        with self._extra_segment() as copy:
            indexed = 0
            for entry in thinning.entries(db, self.folder, records):
                copy.append(segments.frame(entry, copy.size))
                if copy.size > indexed + _COPY_STEP_BYTES:
                    copy.sync()
                    with self._lock, self._db:
                        indexed = index.take_in(self._db, copy.path, copy.number, indexed)
            copy.sync()
            with self._lock:
                self._complete(copy, indexed)

    def _rescue(self, db: sqlite3.Connection, rescue: retention.Rescue, support: SegmentWriter) -> None:
        def copy(entries: Iterable[Entry]) -> None:
            for entry in entries:
                support.append(segments.frame(entry, support.size))

        copy(rescue.entries(db))
        support.sync()
        with self._lock:  # once more, for the records that came meanwhile
            copy(rescue.entries(self._db))
            self._complete(support)


def _claim(lock: BinaryIO) -> None:
    for _ in range(10):  # a reader holds it for an instant, to learn whether a base runs
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.02)
    return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
