"""Keeps track, in the index, of the records that are stored but cannot be decoded.

Such a record *lacks* another, which is missing or lacks one itself. When that one arrives after all, or a
checkpoint makes it needless, the rows go, and so do those of every record that waited behind them.
"""

import sqlite3
from pathlib import Path

from basestation.recording.store import segments
from basestation.recording.store.entries import Support
from shared_proto.wire.record import Record, RecordId

_BY_ID = "camera = ? AND stream = ? AND sequence = ?"
_DECODABLE = "position NOT IN (SELECT position FROM lacks)"


def add_table(db: sqlite3.Connection, *, temporary: bool = False) -> None:
    """An older index does without it. Adding it spares that a rebuild, which reads every segment."""
    if db.execute("SELECT 1 FROM sqlite_master WHERE name = 'lacks_by_id'").fetchone():
        return
    if temporary:
        db.execute("PRAGMA temp_store = MEMORY")
    db.executescript(
        f"CREATE {'TEMP' * temporary} TABLE IF NOT EXISTS lacks ("
        " position INT, camera INT, stream INT, sequence INT, follows INT,"
        " PRIMARY KEY (position, camera, stream, sequence, follows)) WITHOUT ROWID;"
        "CREATE INDEX lacks_by_id ON lacks (camera, stream, sequence);"
    )


def note_record(db: sqlite3.Connection, position: int, record: Record) -> None:
    if not _mark(db, position, record):
        _supply(db, record.id)


def note_checkpoint(db: sqlite3.Connection, record: RecordId) -> None:
    own = f"position IN (SELECT position FROM records WHERE {_BY_ID})"
    if db.execute(f"DELETE FROM lacks WHERE follows AND {own}", record).rowcount and _decodable(db, record):
        _supply(db, record)


def reassess(db: sqlite3.Connection, folder: Path) -> None:
    """Segments have gone. Only those that depended on them are read again."""
    done: set[tuple[int, ...]] = set()
    while True:
        needs = db.execute("SELECT * FROM needs EXCEPT SELECT * FROM lacks").fetchall()
        unmet = {row for row in needs if row not in done and not _is_met(db, RecordId(*row[1:4]), row[4])}
        if not unmet:
            return
        done |= unmet
        for number in sorted({row[0] >> 32 for row in unmet}):
            before = None
            while before != db.total_changes:  # a record may lie before one that it depends on
                before = db.total_changes
                for offset, _, entry in segments.scan(segments.path_of(folder, number)):
                    record = entry.record if isinstance(entry, Support) else entry
                    if isinstance(record, Record):
                        _mark(db, segments.position_of(number, offset), record)


def _mark(db: sqlite3.Connection, position: int, record: Record) -> bool:
    needs = [(needed, record.follows and place == 0) for place, needed in enumerate(record.dependencies)]
    rows = [(position, *needed, follows) for needed, follows in needs if not _is_met(db, needed, follows)]
    db.executemany("INSERT OR IGNORE INTO lacks VALUES (?, ?, ?, ?, ?)", rows)
    return bool(rows)


def _is_met(db: sqlite3.Connection, needed: RecordId, follows: bool) -> bool:
    checkpoint = f"SELECT 1 FROM checkpoints WHERE {_BY_ID}"
    return _decodable(db, needed) or bool(follows and db.execute(checkpoint, needed.step(1)).fetchone())


def _decodable(db: sqlite3.Connection, record: RecordId) -> bool:
    return bool(db.execute(f"SELECT 1 FROM records WHERE {_BY_ID} AND {_DECODABLE}", record).fetchone())


def _supply(db: sqlite3.Connection, record: RecordId) -> None:
    supplied = [record]
    while supplied:
        needed = supplied.pop()
        for waiting in db.execute(f"SELECT position FROM lacks WHERE {_BY_ID}", needed).fetchall():
            db.execute(f"DELETE FROM lacks WHERE position = ? AND {_BY_ID}", (*waiting, *needed))
            query = f"SELECT camera, stream, sequence FROM records WHERE position = ? AND {_DECODABLE}"
            supplied += db.execute(query, waiting)
