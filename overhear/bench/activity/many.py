"""A store with very many events, and how long the Review page's questions take on it."""

import json
import random
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from basestation.activity.detection.regions import cells_in
from basestation.activity.events import EventFilter, Reviewer
from basestation.activity.store import queries, traces
from basestation.activity.store.archive import ActivityStore
from overhear.bench.tables import Row

SPACING_MS = 30_000
_END_MS = 1_800_000_000_000


def fill(folder: Path, count: int, end_ms: int, cameras: int = 4) -> None:
    """Made-up events without pictures, SPACING_MS apart. Every other one is of two cameras."""
    chance, sightings, details = random.Random(0), [], []
    for number in range(count):
        start_ms, event = end_ms - (count - number) * SPACING_MS, chance.getrandbits(52)
        first, left, top = chance.randrange(cameras), chance.uniform(0, 0.8), chance.uniform(0.3, 0.8)
        box = round(left, 3), round(top, 3), round(left + 0.2, 3), round(top + 0.2, 3)
        zones = queries.pack_tags(["Gate"] * (chance.random() < 0.2))
        labels = queries.pack_tags(chance.choices(["person", "vehicle", "animal"], (700, 299, 1)))
        cells, glimpses = cells_in(box), json.dumps([(start_ms, box)] * 9)
        for view in range(min(cameras, 1 + number % 2)):
            own, camera = event + view, 1 + (first + view) % cameras
            sightings.append(
                (
                    own,
                    event,
                    camera,
                    start_ms + view,
                    start_ms + chance.randrange(2000, 20_000),
                    zones,
                    labels,
                )
            )
            details.append((own, traces.pack_cells(cells), glimpses, traces.pack({start_ms // 1000: cells})))
    with closing(ActivityStore(folder)) as store, store.database.transaction() as db:
        db.executemany(
            "INSERT INTO sightings (id, event, camera, start_ms, end_ms, zones, labels, ongoing, kept, merit)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, 0, 0, 0)",
            sorted(sightings),
        )
        db.executemany("INSERT INTO details VALUES (?, 0, ?, ?, ?)", sorted(details))


def questions(count: int) -> list[Row]:
    everyone, limited, anything = Reviewer(None, "a"), Reviewer((2,), "b"), EventFilter()
    day, whole = (
        EventFilter(_END_MS - 86_400_000, _END_MS),
        EventFilter(_END_MS - count * SPACING_MS, _END_MS),
    )
    with TemporaryDirectory(prefix="overhear-bench-") as name, closing(ActivityStore(Path(name))) as store:
        (Path(name) / "segments").mkdir()
        fill(Path(name), count, _END_MS)
        ask, sky = store.ask, cells_in((0, 0, 1, 0.2))
        asked: dict[str, Callable[[], object]] = {
            "The newest 50": lambda: ask(queries.page, everyone, anything, 50),
            "50 for a viewer of one camera": lambda: ask(queries.page, limited, anything, 50),
            "50 with a rare label": lambda: ask(queries.page, everyone, EventFilter(label="animal"), 50),
            "50 of the oldest day": lambda: ask(
                queries.page, everyone, EventFilter(to_ms=_END_MS - (count - 2880) * SPACING_MS), 50
            ),
            "Counts of a day": lambda: ask(queries.counts, everyone, day),
            "Counts of all": lambda: ask(queries.counts, everyone, anything),
            "Timeline of a day": lambda: ask(queries.lanes, everyone, day, 86_400_000 // 400),
            "Timeline of all": lambda: ask(queries.lanes, everyone, whole, count * SPACING_MS // 400),
            "A box in which nothing ever moved": lambda: ask(
                lambda db: list(queries.movements(db, 1, sky, 0, _END_MS))
            ),
            "Marking all as seen": lambda: store.journal.set_seen(everyone, anything, True),
            "Unseen ones, when there are none": lambda: ask(
                queries.page, everyone, EventFilter(seen=False), 50
            ),
        }
        ask(queries.size_bytes)
        rows: list[Row] = []
        for title, question in asked.items():
            began = time.process_time()
            question()
            rows.append({"question": title, "cpu_ms": 1000 * (time.process_time() - began)})
        return rows
