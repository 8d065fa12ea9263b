"""Every change to the stored events. Joining sightings into events happens here, as they are saved."""

import json
import sqlite3
from collections.abc import Callable, Iterable
from functools import reduce
from operator import or_

from basestation.activity import spans
from basestation.activity.detection.sightings import LONGEST_MS, Sighting
from basestation.activity.events import ActivityNews, Change, EventFilter, Reviewer
from basestation.activity.spans import FOREVER_MS, Interval
from basestation.activity.store import pictures, queries, traces
from basestation.activity.store.database import EventDatabase
from basestation.activity.store.preferences import KeptSpan, Preferences, PreferencesFile

_OVERLAP_MS = 86_400_000  # views that matched by day still overlap in the dark


class Journal:
    """Thread-safe. Methods may raise ActivityStoreError. `tell` is called once a change is stored."""

    def __init__(
        self, database: EventDatabase, preferences: PreferencesFile, tell: Callable[[ActivityNews], None]
    ) -> None:
        self._database, self._preferences, self._tell = database, preferences, tell

    def save(self, sighting: Sighting, preferences: Preferences) -> None:
        glimpses = json.dumps([sighting.best, *(glimpse for glimpse, _ in sighting.previews)])
        with self._database.transaction() as db:
            before = db.execute("SELECT bytes, glimpses FROM details WHERE id = ?", (sighting.id,)).fetchone()
            size = before[0] if before and before[1] == glimpses else pictures.write(self._database, sighting)
            db.execute("UPDATE totals SET picture_bytes = picture_bytes + ?", (size - (before or [0])[0],))
            cells = traces.pack_cells(reduce(or_, sighting.trace.values(), 0))
            row = sighting.id, size, cells, glimpses, traces.pack(sighting.trace)
            db.execute("REPLACE INTO details VALUES (?, ?, ?, ?, ?)", row)
            db.execute(
                "INSERT INTO sightings"
                " VALUES (:id, :id, :camera, :start_ms, :end_ms, :ongoing, 0, :zones, '', :merit, 0)"
                " ON CONFLICT (id) DO UPDATE SET start_ms = :start_ms, end_ms = :end_ms, ongoing = :ongoing,"
                " zones = :zones, merit = :merit",
                vars(sighting) | {"zones": queries.pack_tags(sighting.zones)},
            )
            event, replaced = _join(db, sighting, preferences, is_new=before is None)
        change: Change = "started" if before is None else "grew" if sighting.ongoing else "ended"
        self._tell(ActivityNews(event, change, sighting.camera, replaced))
        if before is None and not sighting.ongoing:
            self._tell(ActivityNews(event, "ended", sighting.camera))

    def end_all(self) -> None:
        """After a fault, which may have left sightings open. One that does go on is soon saved again."""
        with self._database.transaction() as db:
            ended = db.execute("SELECT event, camera FROM sightings WHERE ongoing").fetchall()
            db.execute("UPDATE sightings SET ongoing = 0 WHERE ongoing")
        for event, camera in ended:
            self._tell(ActivityNews(event, "ended", camera))

    def mark_analysed(self, camera: int, start_ms: int, end_ms: int) -> None:
        with self._database.transaction() as db:
            near = queries.analysed(db, camera, start_ms - 1, end_ms + 1)
            _replace_analysed(db, camera, near, spans.joined([*near, (start_ms, end_ms)]))

    def note_overlaps(self, pairs: Iterable[tuple[int, int]], time_ms: int) -> None:
        with self._database.transaction() as db:
            db.executemany(
                "INSERT INTO overlaps VALUES (?, ?, ?) ON CONFLICT (camera, other)"
                " DO UPDATE SET time_ms = max(time_ms, excluded.time_ms)",
                [(*pair[::order], time_ms) for pair in pairs for order in (1, -1)],
            )

    def set_labels(self, event: int, labels: Iterable[str], camera: int | None = None) -> None:
        """With a camera, they are those of its view, and are hidden from whoever may not see that."""
        with self._database.transaction() as db:
            event = queries.resolve(db, event) or event
            db.execute(
                "UPDATE sightings SET labels = ?, labelled = 1"
                " WHERE event = ? AND camera = coalesce(?, camera)",
                (queries.pack_tags(labels), event, camera),
            )
        self._tell(ActivityNews(event, "changed", camera))

    def add_labels(self, sighting: int, labels: Iterable[str], *, is_final: bool) -> None:
        """A model's, which never change those that somebody has set."""
        with self._database.transaction() as db:
            query = "SELECT event, camera, labels FROM sightings WHERE id = ? AND NOT labelled"
            if (row := db.execute(query, (sighting,)).fetchone()) is None:
                return
            packed = queries.pack_tags([*filter(None, row[2].split("\n")), *labels])
            db.execute(
                "UPDATE sightings SET labels = ?, labelled = ? WHERE id = ?", (packed, is_final, sighting)
            )
        if packed != row[2]:
            self._tell(ActivityNews(row[0], "changed", row[1]))

    def set_kept(self, event: int, kept: bool) -> None:
        with self._database.transaction() as db:
            event = queries.resolve(db, event) or event
            rows = db.execute("SELECT camera, start_ms, end_ms FROM sightings WHERE event = ?", (event,))
            own = [KeptSpan(*row) for row in rows]

            def changes(before: Preferences) -> dict[str, object]:
                others = [span for span in before.kept if not any(_meet(span, part) for part in own)]
                return {"kept": others + own * kept}

            self._preferences.change(changes)
            db.execute("UPDATE sightings SET kept = ? WHERE event = ?", (kept, event))
        self._tell(ActivityNews(event, "changed"))

    def set_seen(self, reviewer: Reviewer, which: Iterable[int] | EventFilter, seen: bool) -> None:
        with self._database.transaction() as db:
            if isinstance(which, EventFilter):
                events = queries.ids(db, reviewer, which)
            else:
                events = [event for each in which if (event := queries.resolve(db, each))]
            change = (
                "INSERT OR IGNORE INTO seen VALUES (?, ?)"
                if seen
                else "DELETE FROM seen WHERE (who, event) = (?, ?)"
            )
            db.executemany(change, [(reviewer.name, event) for event in sorted(events)])

    def forget(self, sightings: Iterable[int]) -> None:
        with self._database.transaction() as db:
            for sighting in sightings:
                event = queries.resolve(db, sighting)
                size = "coalesce((SELECT bytes FROM details WHERE id = ?), 0)"
                db.execute(f"UPDATE totals SET picture_bytes = picture_bytes - {size}", (sighting,))
                for table in "sightings", "details":
                    db.execute(f"DELETE FROM {table} WHERE id = ?", (sighting,))
                if not db.execute("SELECT 1 FROM sightings WHERE event = ?", (event,)).fetchone():
                    db.execute("DELETE FROM seen WHERE event = ?", (event,))
                pictures.remove(self._database, sighting)

    def mark_unanalysed(self, camera: int, intervals: list[Interval]) -> None:
        """Their video has gone. If a backup brings it back, it is analysed again."""
        if intervals:
            with self._database.transaction() as db:
                near = queries.analysed(db, camera, intervals[0][0], intervals[-1][1])
                _replace_analysed(db, camera, near, spans.without(near, intervals))


def _replace_analysed(db: sqlite3.Connection, camera: int, old: list[Interval], new: list[Interval]) -> None:
    db.executemany("DELETE FROM analysed WHERE camera = ? AND end_ms = ?", [(camera, end) for _, end in old])
    db.executemany("INSERT INTO analysed VALUES (?, ?, ?)", [(camera, end, start) for start, end in new])


def _meet(one: KeptSpan, other: KeptSpan | Sighting) -> bool:
    return one.camera == other.camera and one.start_ms <= other.end_ms and other.start_ms <= one.end_ms


def _join(
    db: sqlite3.Connection, sighting: Sighting, preferences: Preferences, *, is_new: bool
) -> tuple[int, tuple[tuple[int, int], ...]]:
    """Returns the sighting's event, and those that have merged into it. The earliest keeps its id."""
    camera, settings = sighting.camera, preferences.of(sighting.camera)
    rows = db.execute(
        "SELECT other FROM overlaps WHERE camera = ? AND time_ms > ?",
        (camera, sighting.start_ms - _OVERLAP_MS),
    )
    place = {camera, *settings.same_place, *(other for (other,) in rows)}
    place |= {other for other, own in preferences.cameras.items() if camera in own.same_place}
    quiet_ms = round(1000 * settings.quiet_s)
    start_ms, end_ms = sighting.start_ms - quiet_ms, min(sighting.end_ms + quiet_ms, FOREVER_MS)
    near = db.execute(
        "SELECT event, camera, kept, id FROM sightings WHERE start_ms BETWEEN ? AND ? AND end_ms > ?"
        f" AND camera IN ({queries.listed(place)}) ORDER BY start_ms",
        (start_ms - LONGEST_MS, end_ms - 1, start_ms),
    ).fetchall()
    announced = [row[:2] for row in near if not (is_new and row[3] == sighting.id)]
    event = announced[0][0] if announced else sighting.id
    if others := {row[0] for row in near} - {event}:
        db.execute(f"UPDATE sightings SET event = ? WHERE event IN ({queries.listed(others)})", (event,))
        db.execute(f"DELETE FROM seen WHERE event IN ({queries.listed(others)})")
    if any(row[2] for row in near) or any(_meet(span, sighting) for span in preferences.kept):
        db.execute("UPDATE sightings SET kept = 1 WHERE event = ? AND NOT kept", (event,))
    return event, tuple(sorted({pair for pair in announced if pair[0] != event}))
