"""Lets some of a segment's video outlive the rest, by copying it into a new segment before the old one goes.

The copy holds all that its records depend on, as support. So it stands alone, and is not touched again until
its own time has come.
"""

import bisect
import sqlite3
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from basestation.recording.store import index
from basestation.recording.store.entries import Entry, Support
from basestation.recording.store.segments import position_of
from shared_proto.wire.record import Mode, RecordId

_JUDGE_AGAIN_MS = 3_600_000


class Protection(NamedTuple):
    event_ms: int | None  # until this age the video of all events stays, and after it that of kept ones
    # From a start, an end and "kept ones only", each camera's sorted intervals, with both ends included.
    wanted: Callable[[int, int, bool], Mapping[int, Sequence[tuple[int, int]]]]
    revision: object  # it differs when less may be wanted


UNPROTECTED = Protection(None, lambda *_: {}, None)


class Thinning:
    """Tells what must stay of a segment, and remembers those of which all must."""

    def __init__(self) -> None:
        self._whole: dict[int, tuple[bool, int]] = {}  # whether only kept events counted, and when
        self._revision: object = None

    def survivors(
        self, db: sqlite3.Connection, protection: Protection, now_ms: int, number: int, age_ms: int | None
    ) -> list[RecordId] | None:
        """None if the whole segment stays. Without an age its room is needed, and only kept events stay."""
        kept_only = age_ms is None or age_ms > (protection.event_ms or 0)
        if protection.revision != self._revision:
            self._whole, self._revision = {}, protection.revision
        judged = self._whole.pop(number, None)
        if judged and judged[0] >= kept_only and abs(now_ms - judged[1]) < _JUDGE_AGAIN_MS:
            self._whole[number] = judged
            return None
        times = db.execute("SELECT start_ms, end_ms FROM segments WHERE number = ?", (number,)).fetchone()
        if not (wanted := protection.wanted(times[0], times[1], kept_only)):
            return []
        rows = db.execute(
            "SELECT camera, stream, sequence, start_ms, end_ms FROM records"
            f" WHERE position >= ? AND position < ? AND mode > {Mode.GAP:d} ORDER BY position",
            (position_of(number, 0), position_of(number + 1, 0)),
        ).fetchall()
        staying = [RecordId(*row[:3]) for row in rows if _touches(wanted.get(row[0], ()), *row[3:])]
        if staying and len(staying) == len(rows):
            self._whole[number] = kept_only, now_ms
            return None
        return staying

    def spare(self, number: int, now_ms: int) -> None:
        """There is no room for its copy, so others go first."""
        self._whole[number] = True, now_ms


def _touches(intervals: Sequence[tuple[int, int]], start_ms: int, end_ms: int) -> bool:
    at = bisect.bisect_left(intervals, start_ms, key=lambda interval: interval[1])
    return at < len(intervals) and intervals[at][0] <= end_ms


def uncopied(db: sqlite3.Connection, records: list[RecordId], doomed: Collection[int]) -> list[RecordId]:
    """A base that was killed may have made the copy already."""
    query = f"SELECT position FROM records WHERE {index.BY_ID} AND mode > {Mode.GAP:d}"
    going = set(doomed)
    return [each for each in records if all(at >> 32 in going for (at,) in db.execute(query, each))]


def entries(db: sqlite3.Connection, folder: Path, records: list[RecordId]) -> Iterator[Entry]:
    """Those records, after what they depend on."""
    needed, seen = list(records), set(records)
    while needed:
        if record := index.find_record(db, folder, needed.pop()):
            continues = record.follows and index.find_checkpoint(db, folder, record.id) is None
            new = set(record.dependencies if continues else record.references) - seen
            seen |= new
            needed += new
    shown = set(records)
    for record_id in (*sorted(seen - shown), *records):
        if record := index.find_record(db, folder, record_id):
            if checkpoint := index.find_checkpoint(db, folder, record_id):
                yield checkpoint
            yield record if record_id in shown else Support(record)
