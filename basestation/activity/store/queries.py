"""Questions about events. Each sees only its reviewer's cameras, so that nothing of the others shows."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from sqlite3 import Connection
from typing import Any, NamedTuple

from basestation.activity import spans
from basestation.activity.detection.regions import Cells
from basestation.activity.detection.sightings import LONGEST_MS
from basestation.activity.events import ActivityEvent, CameraView, EventFilter, Glimpse, Reviewer
from basestation.activity.spans import FOREVER_MS, Interval
from basestation.activity.store import traces

_PAUSE_MS = 2000  # shorter pauses within a box make one match


class EventCursor(NamedTuple):
    """In the order of events."""

    start_ms: int
    sighting: int


class EventCounts(NamedTuple):
    events: int
    unseen: int
    zones: list[str]
    labels: list[str]


def listed(numbers: Iterable[int]) -> str:
    return ", ".join(f"{number:d}" for number in numbers)


def pack_tags(tags: Iterable[str]) -> str:
    return "".join(f"\n{tag}\n" for tag in sorted(set(tags)))


def _tags(packed: Iterable[str]) -> list[str]:
    return sorted({tag for each in packed for tag in each.split("\n") if tag})


def resolve(db: Connection, event: int) -> int | None:
    """An event that has merged into another is found under its old id too."""
    row = db.execute("SELECT event FROM sightings WHERE id = ?1 OR event = ?1 LIMIT 1", (event,)).fetchone()
    return row[0] if row else None


def one(db: Connection, reviewer: Reviewer, event: int) -> ActivityEvent | None:
    found = resolve(db, event)
    return None if found is None else _event(db, reviewer, found)


def page(
    db: Connection,
    reviewer: Reviewer,
    wanted: EventFilter,
    limit: int,
    after: EventCursor | None = None,
    *,
    oldest_first: bool = False,
) -> list[tuple[EventCursor, ActivityEvent]]:
    """By their start, the newest first unless told otherwise."""
    order, beyond = ("ASC", ">") if oldest_first else ("DESC", "<")
    after = after or EventCursor(-1 if oldest_first else FOREVER_MS, 0)
    passes = "1"
    if wanted._replace(seen=None, cameras=()) != EventFilter():
        own = _conditions(reviewer, wanted._replace(seen=None))
        passes = f"+s.event IN (SELECT event FROM sightings WHERE {own})"
    elif wanted.cameras:
        own = _conditions(reviewer, EventFilter(cameras=wanted.cameras))
        passes = f"EXISTS (SELECT 1 FROM sightings WHERE event = s.event AND {own})"
    rows = db.execute(
        "SELECT start_ms, id, event FROM sightings s INDEXED BY sightings_by_time"
        f" WHERE (start_ms, id) {beyond} (:start, :sighting) AND {_visible(reviewer)} AND {passes}"
        f" AND {_seen(wanted.seen, 's.event')} AND id = (SELECT id FROM sightings WHERE event = s.event"
        f" AND {_visible(reviewer)} ORDER BY start_ms, id LIMIT 1)"
        f" ORDER BY start_ms {order}, id {order} LIMIT :limit",
        _values(reviewer, wanted) | {"start": after.start_ms, "sighting": after.sighting, "limit": limit},
    ).fetchall()
    return [(EventCursor(*row[:2]), event) for row in rows if (event := _event(db, reviewer, row[2]))]


def ids(db: Connection, reviewer: Reviewer, wanted: EventFilter) -> list[int]:
    query = f"SELECT DISTINCT +event FROM sightings s WHERE {_conditions(reviewer, wanted)}"
    return [event for (event,) in db.execute(query, _values(reviewer, wanted))]


def counts(db: Connection, reviewer: Reviewer, wanted: EventFilter) -> EventCounts:
    """The zones and labels are all those of the interval, whatever else is asked for."""
    passing = set(ids(db, reviewer, wanted._replace(seen=None)))
    seen = (event for (event,) in db.execute("SELECT event FROM seen WHERE who = ?", (reviewer.name,)))
    unseen = len(passing.difference(seen))
    interval = _conditions(reviewer, EventFilter(wanted.from_ms, wanted.to_ms))
    tags = db.execute(
        f"SELECT DISTINCT zones, labels FROM sightings WHERE {interval} AND (zones != '' OR labels != '')",
        _values(reviewer, wanted),
    ).fetchall()
    total = {None: len(passing), False: unseen, True: len(passing) - unseen}[wanted.seen]
    zones, labels = (_tags(row[column] for row in tags) for column in (0, 1))
    return EventCounts(total, 0 if wanted.seen else unseen, zones, labels)


def lanes(
    db: Connection, reviewer: Reviewer, wanted: EventFilter, bucket_ms: int
) -> dict[int, list[tuple[int, int, int]]]:
    """For each camera: start, end and number of events, joined where they are less than a bucket apart."""
    rows = db.execute(
        "SELECT camera, min(start_ms), max(end_ms), count(DISTINCT event) FROM sightings s"
        f" WHERE {_conditions(reviewer, wanted)} GROUP BY start_ms / :bucket, camera",
        _values(reviewer, wanted) | {"bucket": bucket_ms},
    )
    found: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
    for camera, start_ms, end_ms, events in sorted(rows):
        own = found[camera]
        if own and start_ms <= own[-1][1]:  # one long event, in several sightings
            own[-1] = own[-1][0], max(end_ms, own[-1][1]), own[-1][2] + events - 1
        else:
            own.append((start_ms, end_ms, events))
    return dict(found)


def movements(
    db: Connection, camera: int, cells: Cells, from_ms: int, to_ms: int
) -> Iterator[tuple[int, int, int]]:
    """Start, end and event of each time that something moved in those cells, the newest first."""
    wanted = EventFilter(from_ms, to_ms, (camera,))
    rows = db.execute(
        "SELECT s.id, event, start_ms, end_ms, cells FROM sightings s CROSS JOIN details USING (id)"
        f" WHERE {_conditions(Reviewer(), wanted)} ORDER BY start_ms DESC",
        _values(Reviewer(), wanted),
    )
    for sighting, event, start_ms, end_ms, everywhere in rows:
        if traces.unpack_cells(everywhere) & cells:
            (packed,) = db.execute("SELECT trace FROM details WHERE id = ?", (sighting,)).fetchone()
            seconds = [(1000 * at, 1000 * at + 999) for at, own in traces.unpack(packed) if own & cells]
            for first_ms, last_ms in reversed(spans.joined(seconds, _PAUSE_MS)):
                if last_ms >= from_ms and first_ms < to_ms:
                    yield max(first_ms, start_ms), min(last_ms, end_ms), event


def active(db: Connection, wanted: EventFilter) -> list[tuple[int, int, int]]:
    """Camera, start and end of each sighting."""
    query = f"SELECT camera, start_ms, end_ms FROM sightings s WHERE {_conditions(Reviewer(), wanted)}"
    return db.execute(query, _values(Reviewer(), wanted)).fetchall()


def oldest(db: Connection, after_ms: int, before_ms: int, limit: int) -> list[tuple[int, int, int, int]]:
    """Id, camera, start and end of the first sightings that are neither kept nor going on."""
    return db.execute(
        "SELECT id, camera, start_ms, end_ms FROM sightings WHERE start_ms > ? AND end_ms < ?"
        " AND NOT kept AND NOT ongoing ORDER BY start_ms LIMIT ?",
        (after_ms, before_ms, limit),
    ).fetchall()


def analysed(db: Connection, camera: int, start_ms: int, end_ms: int) -> list[Interval]:
    found = []
    query = "SELECT start_ms, end_ms FROM analysed WHERE camera = ? AND end_ms >= ? ORDER BY end_ms"
    for interval in db.execute(query, (camera, start_ms)):
        if interval[0] > end_ms:
            break
        found.append(interval)
    return found


def size_bytes(db: Connection) -> int:
    used = "(page_count - freelist_count) * page_size"
    pragmas = "pragma_page_count, pragma_freelist_count, pragma_page_size"
    return int(db.execute(f"SELECT picture_bytes + {used} FROM totals, {pragmas}").fetchone()[0])


def _visible(reviewer: Reviewer) -> str:
    return "1" if reviewer.cameras is None else f"camera IN ({listed(reviewer.cameras)})"


def _seen(seen: bool | None, event: str) -> str:
    marked = f"EXISTS (SELECT 1 FROM seen WHERE seen.event = {event} AND who = :who)"
    return {None: "1", True: marked, False: f"NOT {marked}"}[seen]


def _conditions(reviewer: Reviewer, wanted: EventFilter) -> str:
    conditions = {
        f"start_ms >= :from_ms - {LONGEST_MS} AND end_ms >= :from_ms": wanted.from_ms is not None,
        "start_ms < :to_ms": wanted.to_ms is not None,
        f"camera IN ({listed(wanted.cameras)})": bool(wanted.cameras),
        "instr(zones, :zone)": wanted.zone is not None,
        "instr(labels, :label)": wanted.label is not None,
        "kept" if wanted.kept else "NOT kept": wanted.kept is not None,
    }
    chosen = [condition for condition, applies in conditions.items() if applies]
    return " AND ".join([_visible(reviewer), *chosen, _seen(wanted.seen, "s.event")])


def _values(reviewer: Reviewer, wanted: EventFilter) -> dict[str, Any]:
    tags = {"zone": pack_tags([wanted.zone or ""]), "label": pack_tags([wanted.label or ""])}
    return {"from_ms": wanted.from_ms, "to_ms": wanted.to_ms, "who": reviewer.name, **tags}


def _event(db: Connection, reviewer: Reviewer, event: int) -> ActivityEvent | None:
    rows = db.execute(
        "SELECT id, camera, start_ms, end_ms, ongoing, kept, zones, labels FROM sightings"
        f" WHERE event = ? AND {_visible(reviewer)} ORDER BY merit DESC, id",
        (event,),
    ).fetchall()
    if not rows:
        return None
    by_camera = defaultdict(list)
    for row in rows:
        by_camera[row[1]].append(row)
    views = []
    for camera, own in by_camera.items():
        (stored,) = db.execute("SELECT glimpses FROM details WHERE id = ?", own[0][:1]).fetchone()
        best, *glimpses = (Glimpse(time_ms, tuple(box)) for time_ms, box in json.loads(stored))
        times = min(row[2] for row in own), max(row[3] for row in own)
        views.append(CameraView(camera, *times, own[0][0], best, tuple(glimpses)))
    _, _, starts, ends, ongoing, kept, zones, labels = zip(*rows, strict=True)
    seen = db.execute("SELECT 1 FROM seen WHERE event = ? AND who = ?", (event, reviewer.name)).fetchone()
    tags = tuple(_tags(zones)), tuple(_tags(labels))
    return ActivityEvent(
        event, min(starts), max(ends), any(ongoing), any(kept), bool(seen), *tags, tuple(views), len(rows)
    )
