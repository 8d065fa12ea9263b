"""The SQLite index. It holds nothing that the segments do not, so it may be deleted at any time.

An entry is *listed* as soon as it is written, which lets readers find it. It is *settled* once it is safe
from a power cut: only then does it count in the summaries, and `segments.settled` moves past it.
"""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

from basestation.recording.store import lacks, segments
from basestation.recording.store.entries import Checkpoint, Enrolment, Entry, Support
from basestation.recording.store.segments import Found, position_of
from basestation.status import Notice
from shared_proto.modes.registry import spec_of
from shared_proto.wire.record import Mode, Record, RecordId

VERSION = 1
FILE_NAME = "index.sqlite"
ACTIVITY_SCALES_MS = (1_000, 10_000, 100_000, 1_000_000)
SUPPORT = -1  # stands in the `mode` column for a record that is not shown
BY_ID = "camera = ? AND stream = ? AND sequence = ?"

_SCHEMA = f"""
BEGIN;
CREATE TABLE segments (number INTEGER PRIMARY KEY, settled INT NOT NULL, start_ms INT, end_ms INT);
CREATE TABLE cameras (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
CREATE TABLE records (
    position INTEGER PRIMARY KEY, camera INT, stream INT, sequence INT, mode INT, start_ms INT, end_ms INT);
CREATE INDEX records_by_id ON records (camera, stream, sequence);
CREATE INDEX records_by_time ON records (camera, start_ms);
CREATE TABLE checkpoints (position INTEGER PRIMARY KEY, camera INT, stream INT, sequence INT);
CREATE INDEX checkpoints_by_id ON checkpoints (camera, stream, sequence);
CREATE TABLE notices (
    position INTEGER PRIMARY KEY, time_ms INT, kind TEXT, level TEXT, text TEXT, camera INT);
CREATE INDEX notices_by_time ON notices (time_ms);
-- The record at `position` depends on one that is not in its own segment.
CREATE TABLE needs (
    position INT, camera INT, stream INT, sequence INT, follows INT,
    PRIMARY KEY (position, camera, stream, sequence, follows)) WITHOUT ROWID;
CREATE INDEX needs_by_id ON needs (camera, stream, sequence);
-- Consecutive records without a pause.
CREATE TABLE runs (
    segment INT, camera INT, stream INT, first INT, last INT, mode INT, start_ms INT, end_ms INT,
    PRIMARY KEY (segment, camera, stream, last)) WITHOUT ROWID;
CREATE TABLE activity (
    scale INT, tick INT, camera INT, segment INT, frames INT, bytes INT,
    PRIMARY KEY (scale, tick, camera, segment)) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
STILLS_PAUSE_MS = 3_600_000
_TABLES_BY_POSITION = ("records", "checkpoints", "notices", "needs", "lacks")


def longest_pause_ms(mode: int) -> int:
    """Between consecutive records, before the timeline shows a gap. Stills come seldom by design."""
    return 5_000 if mode != SUPPORT and spec_of(mode).continuous else STILLS_PAUSE_MS


def connect(folder: Path, options: str = "mode=rw") -> sqlite3.Connection:
    """Raises sqlite3.Error if the index is missing, unreadable or of another version."""
    db = sqlite3.connect(
        f"{(folder / FILE_NAME).absolute().as_uri()}?{options}", uri=True, check_same_thread=False
    )
    try:
        if db.execute("PRAGMA user_version").fetchone()[0] != VERSION:
            raise sqlite3.DatabaseError("the index is of another version")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute(f"PRAGMA journal_size_limit = {4 << 20}")
    except sqlite3.Error:
        db.close()
        raise
    return db


def remove(folder: Path) -> None:
    for suffix in ("", "-wal", "-shm", "-journal"):
        (folder / (FILE_NAME + suffix)).unlink(missing_ok=True)


def create(path: Path | str) -> sqlite3.Connection:
    """An empty index. With "" or ":memory:" for a path it is private, and vanishes when closed."""
    db = sqlite3.connect(path, check_same_thread=False)
    try:
        # Small pages, since each commit writes a few whole ones and the disk may be an SD card.
        db.executescript("PRAGMA page_size = 1024; PRAGMA synchronous = NORMAL; PRAGMA journal_mode = WAL;")
        db.executescript(_SCHEMA)
        lacks.add_table(db)
    except sqlite3.Error:
        db.close()
        raise
    return db


def is_corrupt(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def positions(db: sqlite3.Connection, table: str, record: RecordId) -> list[int]:
    """Usually one or none; there are two while retention moves an entry."""
    return [row[0] for row in db.execute(f"SELECT position FROM {table} WHERE {BY_ID}", record)]


def find_record(db: sqlite3.Connection, folder: Path, record_id: RecordId) -> Record | None:
    for position in positions(db, "records", record_id):
        entry = segments.read(folder, position)
        record = entry.record if isinstance(entry, Support) else entry
        if isinstance(record, Record) and record.id == record_id:
            return record
    return None


def find_checkpoint(db: sqlite3.Connection, folder: Path, record_id: RecordId) -> Checkpoint | None:
    for position in positions(db, "checkpoints", record_id):
        entry = segments.read(folder, position)
        if isinstance(entry, Checkpoint) and entry.id == record_id:
            return entry
    return None


def size_bytes(db: sqlite3.Connection) -> int:
    """Without the free pages, which new rows will take."""
    query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count"
    return int(db.execute(f"{query}, pragma_page_size").fetchone()[0])


def list_entry(db: sqlite3.Connection, position: int, entry: Entry | None) -> None:
    match entry:
        case Record():
            _list_record(db, position, entry, entry.mode)
        case Support(record):
            _list_record(db, position, record, SUPPORT)
        case Checkpoint():
            db.execute("INSERT INTO checkpoints VALUES (?, ?, ?, ?)", (position, *entry.id))
            lacks.note_checkpoint(db, entry.id)
        case Enrolment():
            db.execute("REPLACE INTO cameras VALUES (?, ?)", (entry.camera, entry.name))
        case Notice():
            row = (position, entry.time_ms, entry.kind, entry.level, entry.text, entry.camera)
            db.execute("INSERT INTO notices VALUES (?, ?, ?, ?, ?, ?)", row)


def _list_record(db: sqlite3.Connection, position: int, record: Record, mode: int) -> None:
    row = (position, *record.id, mode, record.times_ms[0], record.times_ms[-1])
    db.execute("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)", row)
    lacks.note_record(db, position, record)
    for place, needed in enumerate(record.dependencies if mode != SUPPORT else ()):
        if not any(other >> 32 == position >> 32 for other in positions(db, "records", needed)):
            follows = record.follows and place == 0
            db.execute("INSERT OR IGNORE INTO needs VALUES (?, ?, ?, ?, ?)", (position, *needed, follows))


def settle(db: sqlite3.Connection, number: int, listed: Iterable[Found]) -> None:
    """Count a segment's next entries in the summaries."""
    activity: dict[tuple[int, int, int], tuple[int, int]] = {}
    times: list[int] = []
    settled = 0
    for _, settled, entry in listed:  # noqa: B007 (the last end is used below)
        if isinstance(entry, Support):
            _extend_run(db, number, entry.record, SUPPORT)
        elif isinstance(entry, Notice):
            times.append(entry.time_ms)
        elif isinstance(entry, Record):
            _extend_run(db, number, entry, entry.mode)
            times += entry.times_ms[0], entry.times_ms[-1]
            for scale in ACTIVITY_SCALES_MS if entry.mode != Mode.GAP else ():
                for tick, more_frames, more_bytes in _by_tick(entry, scale):
                    frames, size = activity.get(key := (scale, tick, entry.id.camera), (0, 0))
                    activity[key] = frames + more_frames, size + more_bytes
    db.executemany(
        "INSERT INTO activity VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (scale, tick, camera, segment)"
        " DO UPDATE SET frames = frames + excluded.frames, bytes = bytes + excluded.bytes",
        [(*key, number, *sums) for key, sums in activity.items()],
    )
    before = db.execute(
        "SELECT settled, start_ms, end_ms FROM segments WHERE number = ?", (number,)
    ).fetchone()
    if before:
        settled = max(settled, before[0])
        times += (time for time in before[1:] if time is not None)
    row = number, settled, min(times, default=None), max(times, default=None)
    db.execute("REPLACE INTO segments VALUES (?, ?, ?, ?)", row)


def _by_tick(record: Record, scale: int) -> Iterator[tuple[int, int, int]]:
    """Frames and bytes. A record of held video spans several ticks, and its bytes are shared out evenly."""
    count, size, done = len(record.times_ms), len(record.payload), 0
    for tick, times in groupby(record.times_ms, lambda time_ms: time_ms // scale):
        before, done = done, done + len(list(times))
        yield tick, done - before, size * done // count - size * before // count


def _extend_run(db: sqlite3.Connection, number: int, record: Record, mode: int) -> None:
    camera, stream, sequence = record.id
    start, end = record.times_ms[0], record.times_ms[-1]
    extended = db.execute(
        "UPDATE OR REPLACE runs SET last = ?, end_ms = ? WHERE segment = ? AND camera = ? AND stream = ?"
        " AND last = ? AND mode = ? AND ? - end_ms BETWEEN 0 AND ?",
        (sequence, end, number, camera, stream, sequence - 1, mode, start, longest_pause_ms(mode)),
    )
    if not extended.rowcount:
        row = number, camera, stream, sequence, sequence, mode, start, end
        db.execute("INSERT OR IGNORE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)


def _unlist(db: sqlite3.Connection, number: int, offset: int) -> None:
    bounds = position_of(number, offset), position_of(number + 1, 0)
    for table in _TABLES_BY_POSITION:
        db.execute(f"DELETE FROM {table} WHERE position >= ? AND position < ?", bounds)


def drop_segment(db: sqlite3.Connection, number: int) -> None:
    _unlist(db, number, 0)
    times = db.execute("SELECT start_ms, end_ms FROM segments WHERE number = ?", (number,)).fetchone()
    for scale in ACTIVITY_SCALES_MS if times and times[0] is not None else ():
        db.execute(
            "DELETE FROM activity WHERE scale = ? AND tick BETWEEN ? AND ? AND segment = ?",
            (scale, times[0] // scale, times[1] // scale, number),
        )
    db.execute("DELETE FROM runs WHERE segment = ?", (number,))
    db.execute("DELETE FROM segments WHERE number = ?", (number,))


def settled_sizes(db: sqlite3.Connection) -> dict[int, int]:
    return dict(db.execute("SELECT number, settled FROM segments"))


def is_current(db: sqlite3.Connection, folder: Path) -> bool:
    """Whether it covers exactly what the segments hold."""
    settled = {number: max(size, len(segments.HEADER)) for number, size in settled_sizes(db).items()}
    return settled == segments.sizes_in(folder)


def catch_up(db: sqlite3.Connection, folder: Path, *, repair: bool) -> None:
    """Make the index agree with the segments. With `repair`, also cut off torn tails."""
    settled = settled_sizes(db)
    sizes = segments.sizes_in(folder)
    gone = [number for number in settled if sizes.get(number, -1) < settled[number]]
    for number in gone:
        with db:
            drop_segment(db, number)
        del settled[number]
    for number, size in sizes.items():
        path, end = segments.path_of(folder, number), settled.get(number, 0)
        with db:
            _unlist(db, number, end)  # after a power cut, the index may list what never reached the disk
            if size == end and number in settled:
                continue
            if repair:
                segments.sync_path(path)  # a killed base leaves entries that only the kernel holds
            end = take_in(db, path, number, end)
        # Only the newest segment, or one that the index knows, can have been open. The rest is evidence.
        if repair and end < size and (number in settled or number == max(sizes)):
            os.truncate(path, end)
    if gone:
        with db:
            lacks.reassess(db, folder)


def take_in(db: sqlite3.Connection, path: Path, number: int, end: int = 0) -> int:
    """List and settle a segment's entries after `end`. Returns where the last sound one ends."""

    def listed() -> Iterable[Found]:
        nonlocal end
        for found in segments.scan(path, end):
            list_entry(db, position_of(number, found.offset), found.entry)
            end = found.end
            yield found

    settle(db, number, listed())
    return end
