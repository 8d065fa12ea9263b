"""A reader's way to the index. It writes nothing in the folder, which may be evidence or read-only."""

import contextlib
import fcntl
import os
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from basestation.recording.store import index, lacks, segments
from shared_proto.errors import OverhearError

T = TypeVar("T")

LOCK_NAME = "lock"


def open_stored(folder: Path) -> sqlite3.Connection:
    """The index as it is on disk. Raises sqlite3.Error if it is missing, unreadable or of another version."""
    # Even a read-only connection makes a log and its shared memory, unless it is told that nothing changes.
    has_log = _stat(folder, f"{index.FILE_NAME}-wal") is not None
    return index.connect(folder, "mode=ro&readonly_shm=1" if has_log else "mode=ro&immutable=1")


def is_being_written(folder: Path) -> bool:
    try:
        with (folder / LOCK_NAME).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


class IndexView:
    """The stored index while that is up to date, and otherwise a private one. Not thread-safe.

    With `in_base`, this process has a writer that may still be waiting for its disk.
    """

    def __init__(self, folder: Path, *, in_base: bool = False) -> None:
        self._folder, self._in_base = folder, in_base
        self._brief = False  # the connection is closed after each question
        self._shared = False  # with a running base, which keeps it up to date
        self._db, self._seen = self._open()
        self._let_go()

    def close(self) -> None:
        self._db.close()

    def ask(self, question: Callable[[sqlite3.Connection], T]) -> T:
        if self._brief or self._state() != self._seen:
            self._db.close()
            self._db, self._seen = self._open()
        try:
            try:
                return question(self._db)
            except sqlite3.Error as error:
                if not index.is_corrupt(error):
                    raise
            self._db.close()
            self._db = self._private(None)
            return question(self._db)
        except sqlite3.Error as error:
            raise OverhearError(f"cannot read the index of {self._folder}: {error}") from error
        finally:
            self._let_go()

    def _let_go(self) -> None:
        # A process maps the log's shared memory once, so mapping it read-only would lock the writer out.
        if self._brief:
            self._db.close()

    def _state(self) -> object:
        """Changes when the connection can no longer be trusted."""
        if self._shared:
            found = _stat(self._folder, index.FILE_NAME)
            return found and found[0]
        names = index.FILE_NAME, f"{index.FILE_NAME}-wal", "segments"
        return [_stat(self._folder, name) for name in names]

    def _open(self) -> tuple[sqlite3.Connection, object]:
        folder = self._folder
        self._shared = is_being_written(folder) and _stat(folder, f"{index.FILE_NAME}-shm") is not None
        state, self._brief = self._state(), False
        with contextlib.suppress(sqlite3.Error), contextlib.ExitStack() as undo:
            stored = undo.enter_context(contextlib.closing(open_stored(folder)))
            if self._shared or self._in_base or index.is_current(stored, folder):
                lacks.add_table(stored, temporary=True)
                self._brief = self._in_base and not self._shared
                undo.pop_all()
                return stored, state
            return self._private(stored), state
        self._shared = False
        state = self._state()
        return self._private(None), state

    def _private(self, start: sqlite3.Connection | None) -> sqlite3.Connection:
        """Raises sqlite3.Error only if `start` is damaged."""
        try:
            try:
                return self._build("", start)
            except sqlite3.OperationalError:  # there is no room for a temporary file
                return self._build(":memory:", start)
        except (OSError, sqlite3.Error) as error:
            if start is not None and isinstance(error, sqlite3.Error):
                raise
            raise OverhearError(f"cannot read {self._folder}: {error}") from error

    def _build(self, place: str, start: sqlite3.Connection | None) -> sqlite3.Connection:
        db = index.create(place)
        try:
            if start is not None:
                start.backup(db)
                lacks.add_table(db)
            index.catch_up(db, self._folder, repair=False)
        except BaseException:
            db.close()
            raise
        return db


def _stat(folder: Path, name: str) -> tuple[segments.Identity, int, int] | None:
    try:
        found = os.stat(os.path.join(folder, name))
    except OSError:
        return None
    return (found.st_dev, found.st_ino), found.st_size, found.st_mtime_ns
