"""Chooses which segments expire, and saves from them what the remaining video depends on.

Cameras send no periodic key frames and predict from each other, so no cut through a recording is clean.
What lies behind the cut, back to the last checkpoints, is copied into a *support* segment. Each pass
replaces that segment, so it never holds more than the kept video needs.
"""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from basestation.recording import index
from basestation.recording.entries import Checkpoint, Entry, Support
from basestation.recording.segments import position_of
from shared_proto.record import RecordId

_IN_FLIGHT_MS = 30_000  # records that are still on their way may refer to video this recent
_AWAITED_MS = 86_400_000  # a silent camera may come back with records that follow its last one
_RESERVE_NAME = "reserve"


def choose(
    db: sqlite3.Connection, open_segment: int | None, now_ms: int, keep_ms: int | None, max_bytes: int | None
) -> list[int]:
    """Segments to delete, each before any that it may depend on, so that stopping halfway breaks nothing."""
    rows = db.execute("SELECT number, settled, end_ms FROM segments ORDER BY number").fetchall()
    excess = 0 if max_bytes is None else sum(size for _, size, _ in rows) + index.size_bytes(db) - max_bytes
    expired, timeless = [], []
    for number, size, end_ms in rows:
        if number == open_segment:
            continue
        if end_ms is None:
            timeless.append(number)
        elif abs(now_ms - end_ms) > _IN_FLIGHT_MS and (
            excess > 0 or (keep_ms is not None and end_ms < now_ms - keep_ms)
        ):
            expired.append(number)
            excess -= size
    return expired[::-1] + timeless if expired else []


class Rescue:
    """Finds the entries of doomed segments that must stay."""

    def __init__(self, folder: Path, doomed: list[int], now_ms: int) -> None:
        self._folder, self._doomed, self._now_ms = folder, set(doomed), now_ms
        self._seen: set[RecordId] = set()
        self._seen_checkpoints: set[RecordId] = set()

    def entries(self, db: sqlite3.Connection) -> Iterator[Entry]:
        """A later call gives only what has become needed since."""
        wanted = list(self._roots(db))
        for number in self._doomed:
            for record_id in self._checkpoints_in(db, number):
                if self._stays(db, "records", record_id) and (checkpoint := self._checkpoint(db, record_id)):
                    yield from self._save(db, checkpoint)
        while wanted:
            record_id = wanted.pop()
            if record_id in self._seen or self._stays(db, "records", record_id):
                continue
            if (record := index.find_record(db, self._folder, record_id)) is None:
                continue
            self._seen.add(record_id)
            yield Support(record)
            wanted += record.references
            if checkpoint := self._checkpoint(db, record_id):
                yield from self._save(db, checkpoint)
            elif record.follows:
                wanted.append(record_id.step(-1))

    def _roots(self, db: sqlite3.Connection) -> Iterator[RecordId]:
        for number in self._doomed:
            runs = db.execute(
                "SELECT camera, stream, first, last, end_ms FROM runs WHERE segment = ?", (number,)
            )
            for camera, stream, first, last, end_ms in runs.fetchall():
                needs = db.execute(
                    "SELECT position, sequence, follows FROM needs"
                    " WHERE camera = ? AND stream = ? AND sequence BETWEEN ? AND ?",
                    (camera, stream, first, last),
                )
                for position, sequence, follows in needs.fetchall():
                    needed = RecordId(camera, stream, sequence)
                    if position >> 32 not in self._doomed and not (
                        follows and self._checkpoint(db, needed.step(1))
                    ):
                        yield needed
                tail = RecordId(camera, stream, last)
                if end_ms > self._now_ms - _AWAITED_MS and self._is_awaited(db, tail):
                    yield tail

    def _is_awaited(self, db: sqlite3.Connection, tail: RecordId) -> bool:
        if index.positions(db, "records", tail.step(1)):
            return False
        # After support, the next record has usually expired too, and is not to come.
        (mode,) = db.execute(f"SELECT max(mode) FROM records WHERE {index.BY_ID}", tail).fetchone()
        later = "SELECT 1 FROM records WHERE camera = ? AND stream = ? AND sequence > ? LIMIT 1"
        return mode != index.SUPPORT or db.execute(later, tail).fetchone() is None

    def _save(self, db: sqlite3.Connection, checkpoint: Checkpoint) -> Iterator[Checkpoint]:
        if checkpoint.id not in self._seen_checkpoints and not self._stays(db, "checkpoints", checkpoint.id):
            self._seen_checkpoints.add(checkpoint.id)
            yield checkpoint

    def _checkpoint(self, db: sqlite3.Connection, record_id: RecordId) -> Checkpoint | None:
        return index.find_checkpoint(db, self._folder, record_id)

    def _stays(self, db: sqlite3.Connection, table: str, record_id: RecordId) -> bool:
        return any(position >> 32 not in self._doomed for position in index.positions(db, table, record_id))

    @staticmethod
    def _checkpoints_in(db: sqlite3.Connection, number: int) -> list[RecordId]:
        query = "SELECT camera, stream, sequence FROM checkpoints WHERE position >= ? AND position < ?"
        return [
            RecordId(*row) for row in db.execute(query, (position_of(number, 0), position_of(number + 1, 0)))
        ]


def hold_reserve(folder: Path, size: int) -> None:
    """Deleting begins with writing a support segment. This keeps room for that on a disk that fills up."""
    path = folder / _RESERVE_NAME
    with contextlib.suppress(OSError), path.open("ab") as file:
        if file.tell() != size and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
            file.truncate(size)


def release_reserve(folder: Path) -> None:
    (folder / _RESERVE_NAME).unlink(missing_ok=True)
