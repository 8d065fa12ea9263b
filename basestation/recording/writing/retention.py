"""Chooses which segments expire, and saves from them what the remaining video depends on.

Cameras send no periodic key frames and predict from each other, so no cut through a recording is clean.
What lies behind the cut, back to the last checkpoints, is copied into a *support* segment. Each pass
replaces that segment, so it never holds more than the kept video needs.
"""

import contextlib
import math
import os
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from basestation.recording.store import index, segments
from basestation.recording.store.entries import Checkpoint, Entry, Support
from basestation.recording.store.segments import position_of
from shared_proto.wire.record import Mode, RecordId

_IN_FLIGHT_MS = 30_000  # records that are still on their way may refer to video this recent
_AWAITED_MS = 86_400_000  # a silent camera may come back with records that follow its last one
_YIELD_S = 3600.0
_RESERVE_NAME = "reserve"


class Limits(NamedTuple):
    keep_ms: int | None = None
    max_bytes: int | None = None
    min_free: int | None = None


def floor_on(disk_bytes: int, min_free: int) -> int:
    """A floor that was meant for a larger disk must not leave a small one without video."""
    return min(min_free, disk_bytes // 4)


class Floor:
    """Turns the free space to keep into a size for the recording."""

    def __init__(self) -> None:
        self._peak, self._since = 0, -math.inf

    def room(self, size: int, free: int, min_free: int, now: float) -> int:
        """It shrinks by at most `min_free` an hour, or a runaway program would soon have it all."""
        if now >= self._since + _YIELD_S:
            self._peak, self._since = 0, now
        self._peak = max(self._peak, size)
        return max(size + free, self._peak) - min_free


def size_bytes(db: sqlite3.Connection) -> int:
    return sum(index.settled_sizes(db).values()) + index.size_bytes(db)


def choose(
    db: sqlite3.Connection,
    closed: Callable[[int], bool],
    now_ms: int,
    limits: Limits,
    survivors: Callable[[int, int | None], list[RecordId] | None],
) -> dict[int, list[RecordId]]:
    """Segments to delete, each before any that it may depend on, so that stopping halfway breaks nothing.

    With each come its records that must stay. `survivors` names them, or spares the segment with None. It is
    told the segment's age, or None if its room is needed.
    """
    rows = db.execute("SELECT number, settled, start_ms, end_ms FROM segments ORDER BY number").fetchall()
    modes = db.execute("SELECT segment, min(mode), max(mode) FROM runs GROUP BY segment").fetchall()
    gaps = {number for number, least, most in modes if least == most == Mode.GAP}
    copies = {number for number, least, _ in modes if least == index.SUPPORT}
    ages = _ages([(number, end_ms) for number, _, _, end_ms in rows if number not in gaps | copies], now_ms)
    rows = [row for row in rows if closed(row[0])]
    settled = [row for row in rows if row[3] is not None and abs(now_ms - row[3]) > _IN_FLIGHT_MS]
    ages |= {number: now_ms - end_ms for number, _, _, end_ms in settled if number not in ages}
    keep_ms = math.inf if limits.keep_ms is None else limits.keep_ms
    excess = 0 if limits.max_bytes is None else size_bytes(db) - limits.max_bytes
    expired: dict[int, list[RecordId]] = {}
    for number, size, _, _ in settled:
        if ages[number] > keep_ms and (staying := survivors(number, ages[number])) is not None:
            expired[number], excess = staying, excess - size
    # What has been thinned out lies in late segments, but is the oldest video.
    for number, size, _, _ in sorted(settled, key=lambda row: -ages[row[0]] * (ages[row[0]] > keep_ms)):
        if excess > 0 and number not in expired and (staying := survivors(number, None)) is not None:
            expired[number], excess = staying, excess - size
    if not expired:
        return {}
    reached_ms = now_ms - max(0, min(ages[number] for number in expired))
    for number, _, start_ms, _ in rows:
        if number in gaps and start_ms <= reached_ms:  # the video around them is going
            expired[number] = []
    timeless = [number for number, _, _, end_ms in rows if end_ms is None]
    return {number: expired.get(number, []) for number in (*sorted(expired, reverse=True), *timeless)}


def _ages(ends: list[tuple[int, int | None]], now_ms: int) -> dict[int, int]:
    """A segment that is dated in the future is at least as old as the next one that is not."""
    ages, age_ms = {}, 0
    for number, end_ms in reversed(ends):
        if end_ms is not None and end_ms <= now_ms + _IN_FLIGHT_MS:
            age_ms = now_ms - end_ms
        ages[number] = age_ms
    return ages


def finish_deleting(db: sqlite3.Connection, folder: Path) -> None:
    for number in segments.expired_in(folder):
        with db:
            index.drop_segment(db, number)
        segments.path_of(folder, number).with_suffix(segments.EXPIRED).unlink()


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
