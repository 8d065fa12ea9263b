"""After the site's time was set back, two *epochs* of a camera may cover the same times. One is shown."""

import sqlite3

from basestation.recording.store import index
from basestation.recording.writing.removals import RecordRun
from shared_proto.modes.registry import declared_modes
from shared_proto.wire.record import RecordId


def hidden(db: sqlite3.Connection, camera: int, start_ms: int, end_ms: int, *, earlier: bool) -> set[int]:
    """The positions of the records that start in the interval, and give way to another take."""
    # In other modes, records overlap in time by design: a still's stages do, for one.
    in_order = ", ".join(f"{mode.number:d}" for mode in declared_modes() if mode.in_order)
    rows = db.execute(
        "SELECT camera, stream, first, last, mode, runs.start_ms, runs.end_ms"
        " FROM segments CROSS JOIN runs ON segment = number"
        " WHERE segments.end_ms >= :start AND segments.start_ms <= :end AND camera = :camera"
        f" AND runs.end_ms >= :start AND runs.start_ms <= :end AND mode IN ({in_order})"
        " ORDER BY runs.start_ms",
        {"camera": camera, "start": start_ms, "end": end_ms},
    )
    runs = [RecordRun(*row) for row in rows]
    found: set[int] = set()
    for at, one in enumerate(runs):
        for other in map(runs.__getitem__, range(at + 1, len(runs))):
            if other.start_ms > one.end_ms:
                break
            if one.stream == other.stream and other.first <= one.last and one.first <= other.last:
                continue  # two copies of the same records, as from a backup
            first, last = sorted((one, other), key=lambda run: _written(db, run))
            shown, other_take = (first, last) if earlier else (last, first)
            rows = db.execute(
                "SELECT position FROM records INDEXED BY records_by_time WHERE camera = ?"
                " AND start_ms BETWEEN ? AND ? AND end_ms >= ? AND stream = ? AND sequence BETWEEN ? AND ?",
                (camera, start_ms, min(end_ms, shown.end_ms), shown.start_ms, *other_take[1:4]),
            )
            found.update(position for (position,) in rows)
    return found


def _written(db: sqlite3.Connection, run: RecordRun) -> int:
    return min(index.positions(db, "records", RecordId(run.camera, run.stream, run.first)), default=0)
