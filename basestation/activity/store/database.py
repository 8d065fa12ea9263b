"""The SQLite file of events. Unlike the index, it cannot be rebuilt without decoding all the video."""

import contextlib
import fcntl
import logging
import shutil
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path

from basestation.recording.store import index, segments
from shared_proto.errors import OverhearError

log = logging.getLogger(__name__)

VERSION = 1
FOLDER_NAME = "activity"
FILE_NAME = "events.sqlite"

_SCHEMA = f"""
BEGIN;
-- An event's id is that of one of its sightings. Zones and labels each stand between two line feeds.
CREATE TABLE sightings (
    id INTEGER PRIMARY KEY, event INT NOT NULL, camera INT NOT NULL, start_ms INT NOT NULL,
    end_ms INT NOT NULL, ongoing INT NOT NULL, kept INT NOT NULL,
    zones TEXT NOT NULL, labels TEXT NOT NULL, merit REAL NOT NULL, labelled INT NOT NULL DEFAULT 0);
CREATE INDEX sightings_by_time ON sightings (start_ms, id, end_ms, camera, event, kept, zones, labels);
CREATE INDEX sightings_by_event ON sightings (event, start_ms, id, camera);
CREATE INDEX sightings_kept ON sightings (start_ms) WHERE kept;
CREATE INDEX sightings_unlabelled ON sightings (start_ms) WHERE NOT labelled;
CREATE TABLE details (id INTEGER PRIMARY KEY, bytes INT, cells BLOB, glimpses TEXT, trace BLOB);
CREATE TABLE seen (who TEXT, event INT, PRIMARY KEY (event, who)) WITHOUT ROWID;
CREATE TABLE analysed (camera INT, end_ms INT, start_ms INT, PRIMARY KEY (camera, end_ms)) WITHOUT ROWID;
CREATE TABLE overlaps (camera INT, other INT, time_ms INT, PRIMARY KEY (camera, other)) WITHOUT ROWID;
CREATE TABLE totals (picture_bytes INT);
INSERT INTO totals VALUES (0);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class ActivityStoreError(OverhearError):
    """Events cannot be read or written just now. The video is not affected."""


class EventDatabase:
    """Thread-safe. It opens on first use, and again when its disk has come back.

    With `scratch`, it works on a copy there and writes nothing in the recording.
    """

    def __init__(self, recording: Path, scratch: Path | None = None) -> None:
        self._recording, self.original = recording, recording / FOLDER_NAME
        self.folder = scratch or self.original
        self.openings = 0
        self.damage = ""  # why the last file was set aside
        self._lock = threading.RLock()
        self._db: sqlite3.Connection | None = None
        self._identity: object = None
        self._resources = contextlib.ExitStack()

    def close(self) -> None:
        with self._lock, contextlib.suppress(sqlite3.Error, OSError):
            self._db = None
            self._resources.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                if self._db is None or self._identity != segments.identity(self.folder / FILE_NAME):
                    self._db = self._open()
                with self._db:
                    yield self._db
            except (sqlite3.Error, OSError) as error:
                if isinstance(error, sqlite3.Error) and index.is_corrupt(error):
                    self._set_aside(error)
                cause = getattr(error, "strerror", None) or error
                raise ActivityStoreError(f"cannot use the events in {self.original}: {cause}") from error

    def _open(self) -> sqlite3.Connection:
        self.close()
        if not (self._recording / "segments").is_dir():  # or this might land on the disk beneath a mount
            raise ActivityStoreError(f"the recording in {self._recording} is not there")
        self.folder.mkdir(exist_ok=True)
        with contextlib.ExitStack() as undo:
            try:
                fcntl.flock(
                    undo.enter_context((self.folder / "lock").open("ab")), fcntl.LOCK_EX | fcntl.LOCK_NB
                )
            except BlockingIOError:
                raise ActivityStoreError(f"another program is analysing {self._recording}") from None
            db = sqlite3.connect(self.folder / FILE_NAME, check_same_thread=False)
            undo.callback(db.close)
            if self.folder != self.original and not self.openings:
                self._copy_into(db)
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
                raise ActivityStoreError(f"the events in {self.original} were written by a newer Overhear")
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA temp_store = MEMORY;"
            )
            db.execute(f"PRAGMA journal_size_limit = {4 << 20}")
            if not version:
                db.executescript(_SCHEMA)
            with db:
                db.execute("UPDATE sightings SET ongoing = 0 WHERE ongoing")
            self._resources = undo.pop_all()
        self._identity = segments.identity(self.folder / FILE_NAME)
        self.openings += 1
        return db

    def _copy_into(self, db: sqlite3.Connection) -> None:
        path = self.original / FILE_NAME
        # Even a read-only connection makes a log, unless it is told that nothing changes.
        how = "readonly_shm=1" if path.with_name(f"{FILE_NAME}-wal").exists() else "immutable=1"
        try:
            if path.exists():
                with contextlib.closing(
                    sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&{how}", uri=True)
                ) as stored:
                    stored.backup(db)
        except sqlite3.Error as error:
            log.warning("The stored events cannot be read (%s), so the video is analysed again", error)

    def _set_aside(self, error: sqlite3.Error) -> None:
        """The next use begins a new file, and the video is analysed again."""
        self.close()
        self.damage = str(error)
        shutil.rmtree(self.folder / "pictures", ignore_errors=True)
        with contextlib.suppress(OSError):
            (self.folder / FILE_NAME).replace(self.folder / f"{FILE_NAME}.damaged")
            for suffix in "-wal", "-shm":
                (self.folder / f"{FILE_NAME}{suffix}").unlink(missing_ok=True)
