"""The one writer of a recording. It outlives the loss of its files, its folder and its disk."""

import contextlib
import errno
import math
import os
import shutil
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Self, TypeVar

from basestation.recording.store import segments
from basestation.recording.store.entries import Checkpoint
from basestation.recording.store.index_view import IndexView
from basestation.recording.writing import retention
from basestation.recording.writing.disk import Disk
from basestation.recording.writing.removals import Removal
from basestation.recording.writing.thinning import UNPROTECTED, Protection
from basestation.recording.writing.writer import START_BYTES, ChangedError, Holdings, Known, RecordingWriter
from basestation.status import Notice
from shared_proto.errors import OverhearError
from shared_proto.wire.record import MAX_TIME_MS, Record, RecordId

T = TypeVar("T")

SEGMENT_BYTES = 256 << 20
QUIET_S = 1.0  # whoever changed the segments may still be copying
RETURN_S = 10.0  # a folder that has gone gets this long to come back, before a new one is begun
_PASSING = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EROFS)


class StorageFullError(OverhearError):
    """The disk is full, failing or away. The recording is sound, and the call may be tried again."""


class AwayError(StorageFullError):
    """The recording's files are not there, or somebody is changing them."""


class Recorder:
    """Thread-safe. Every method that writes may raise StorageFullError.

    If `patient`, a disk that is full or absent at the start is waited for. `memo` is for `Disk`.
    """

    def __init__(
        self,
        folder: Path,
        *,
        fresh: bool,
        segment_bytes: int = SEGMENT_BYTES,
        patient: bool = False,
        memo: Path | None = None,
    ) -> None:
        self.folder, self._segment_bytes = Path(folder), segment_bytes
        self._lock = threading.RLock()  # for opening and closing the writer
        self._disk, self._known, self._floor = Disk(self.folder, memo), Known(), retention.Floor()
        self._writer: RecordingWriter | None = None
        self._removals: deque[Removal] = deque(maxlen=4096)
        self._change, self._closed = "", False
        self._sizes: dict[int, int] | None = None  # of the segments after a change, and since when
        self._quiet_since = -math.inf
        if fresh and segments.numbers_in(self.folder):
            raise OverhearError(f"{folder} already holds a recording; choose another folder")
        try:
            self._open()
        except BlockingIOError:
            raise OverhearError(f"another base is already recording in {folder}") from None
        except (OSError, sqlite3.Error, ChangedError) as error:
            if not patient or (isinstance(error, OSError) and error.errno not in _PASSING):
                raise OverhearError(f"cannot record in {folder}: {self._cause(error)}") from error
        self._vouched_for: RecordingWriter | None = self._writer  # whose holdings the caller knows

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def set_camera(self, camera: int, name: str) -> None:
        if self._known.names.get(camera) != name:
            self._known.names[camera] = name  # if the disk refuses it now, it is written later
            self._do(lambda writer: writer.enrol(camera, name))

    def append(self, record: Record) -> None:
        """On return the record survives the process's death. One that is already held is ignored."""
        self._do(lambda writer: writer.add(record))

    def add_checkpoint(self, record_id: RecordId, data: bytes) -> None:
        """Store the state from which a new decoder can decode that record."""
        self._do(lambda writer: writer.add(Checkpoint(record_id, data)))

    def add_notice(self, notice: Notice) -> None:
        self._do(lambda writer: writer.add(notice))

    def sync(self) -> Holdings | None:
        """On return everything added before the call survives a power cut, and a reader can open it.

        The exception is a recording that has changed since the last call. Then its holdings are returned,
        and what they leave out is gone, whenever it was added.
        """

        def sync(writer: RecordingWriter) -> Holdings | None:
            writer.sync()
            holdings = None if writer is self._vouched_for else writer.holdings()
            self._vouched_for = writer
            return holdings

        return self._do(sync)

    def holdings(self) -> Holdings:
        """Camera, stream, first and last sequence of each unbroken range of synced records, in order."""
        return self._do(RecordingWriter.holdings) if self._writer else []

    def latest_times_ms(self, until_ms: int = MAX_TIME_MS) -> dict[int, int]:
        """Of each camera's last synced frame, passing over video that runs on beyond `until_ms`."""

        def ask(db: sqlite3.Connection) -> dict[int, int]:
            query = "SELECT camera, max(end_ms) FROM runs WHERE end_ms <= ? GROUP BY camera"
            return dict(db.execute(query, (until_ms,)))

        if self._writer:
            return self._do(lambda writer: writer.ask(ask))
        with (
            contextlib.suppress(OverhearError),
            contextlib.closing(IndexView(self.folder, in_base=True)) as view,
        ):
            return view.ask(ask)
        return {}

    def take_removals(self) -> list[Removal]:
        """The video that has been found missing since the last call. It is on the timeline as gaps."""
        return [self._removals.popleft() for _ in range(len(self._removals))]

    def expire(
        self,
        now_ms: int,
        keep_ms: int | None = None,
        max_bytes: int | None = None,
        min_free: int | None = None,
        protection: Protection = UNPROTECTED,
    ) -> None:
        """Delete the oldest video until the limits hold. It may take seconds, while appending goes on."""
        limits = retention.Limits(keep_ms, max_bytes, min_free)
        self._do(lambda writer: writer.expire(now_ms, limits, self._floor, protection))

    def close(self) -> None:
        with self._lock:
            if self._writer:
                self._writer.close()
            self._writer, self._closed = None, True

    def _do(self, action: Callable[[RecordingWriter], T]) -> T:
        try:
            writer = self._writer or self._reopen()
            try:
                return writer.mending_index(lambda: action(writer))
            except ChangedError as change:
                self._let_go(writer, str(change))
                raise ChangedError(self._disk.absence() or self._change or str(change)) from None
            except (OSError, sqlite3.Error):
                if change_found := writer.change():  # the likelier cause
                    self._let_go(writer, change_found)
                    raise ChangedError(self._disk.absence() or self._change or change_found) from None
                raise
        except (OSError, sqlite3.Error, ChangedError) as error:
            kind = AwayError if isinstance(error, ChangedError) else StorageFullError
            raise kind(f"cannot write to {self.folder}: {self._cause(error)}") from error

    def _let_go(self, writer: RecordingWriter, change: str) -> None:
        with self._lock:
            if writer is self._writer:
                writer.close()
                self._writer, self._change = None, change
                self._sizes, self._quiet_since = None, time.monotonic()
                with contextlib.suppress(OSError):
                    self._sizes = segments.sizes_in(self.folder)

    def _reopen(self) -> RecordingWriter:
        with self._lock:
            if self._closed:
                raise ValueError("the recorder is closed")
            if self._writer:
                return self._writer
            if self._change and not self._disk.absence():
                if (sizes := segments.sizes_in(self.folder)) != self._sizes:
                    self._sizes, self._quiet_since = sizes, time.monotonic()
                wait_s = QUIET_S if (self.folder / "segments").is_dir() else RETURN_S
                if time.monotonic() < self._quiet_since + wait_s:
                    raise ChangedError(self._change)
            try:
                return self._open()
            except BlockingIOError:
                raise ChangedError("another base is recording there") from None
            except OverhearError as error:  # a segment of a newer format has come
                raise ChangedError(str(error)) from error

    def _open(self) -> RecordingWriter:
        if absence := self._disk.absence():
            raise ChangedError(absence)
        self._writer = writer = RecordingWriter(self.folder, self._segment_bytes, self._known)
        self._change = ""
        self._removals += writer.removals
        self._disk.remember()
        return writer

    def _cause(self, error: Exception) -> str:
        with contextlib.suppress(OSError):
            if isinstance(error, sqlite3.Error) and shutil.disk_usage(self.folder).free < START_BYTES:
                return os.strerror(errno.ENOSPC)  # SQLite often calls this an I/O error
        return getattr(error, "strerror", None) or str(error)
