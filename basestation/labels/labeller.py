"""Chooses the pictures that the model looks at, and stores its labels with the sightings."""

import json
import logging
import threading
import time
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from sqlite3 import Connection
from typing import Literal, NamedTuple, Self, TypeAlias

from basestation.activity.detection.sightings import LONGEST_MS
from basestation.activity.events import Glimpse
from basestation.activity.monitor import RunningBase
from basestation.activity.store import pictures
from basestation.activity.store.archive import ActivityStore
from basestation.activity.store.database import ActivityStoreError
from basestation.labels.worker import ModelProcess
from shared_proto.errors import OverhearError

log = logging.getLogger(__name__)

LabelState: TypeAlias = Literal["off", "loading", "working", "failed"]

OLDEST_MS = 7 * 86_400_000
RETRY_S = 10.0, 60.0, 600.0  # the last repeats

_MISSING = "the labels extra is not installed; install overhear-cam[base,labels], and restart the base"
_FIRST_PAUSE_MS, _LONGEST_PAUSE_MS = 2000, 30_000  # of activity, between looks at a sighting that goes on


class Unlabelled(NamedTuple):
    id: int
    end_ms: int
    ongoing: bool


class _Progress(NamedTuple):
    looked: frozenset[int] = frozenset()  # the times of pictures
    due_ms: int = 0


def is_installed() -> bool:
    return find_spec("onnxruntime") is not None


def _unlabelled(db: Connection, since_ms: int) -> list[Unlabelled]:
    """Those that go on come first, since somebody may be waiting to be told."""
    query = (
        "SELECT id, end_ms, ongoing FROM sightings WHERE NOT labelled AND start_ms > ?"
        " ORDER BY start_ms DESC LIMIT 256"
    )
    return sorted(map(Unlabelled._make, db.execute(query, (since_ms,))), key=lambda each: not each.ongoing)


class Labeller:
    """Runs while it is entered. `model` is a path, or a name on the hub. Its faults become one alert."""

    def __init__(
        self, store: ActivityStore, base: RunningBase, model: str | Path, cache: Path, confidence: float = 0.6
    ) -> None:
        self._store, self._base, self._model, self._cache = store, base, model, cache
        self._confidence = confidence
        self.name = model.name if isinstance(model, Path) else model.partition("@")[0]
        self.state: LabelState = "loading"
        self.fault = ""
        self._process: ModelProcess | None = None
        self._progress: dict[int, _Progress] = {}
        self._failures = 0
        self._stopping, self._changed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="labels", daemon=True)

    def __enter__(self) -> Self:
        self._unsubscribe = self._store.subscribe(lambda _: self._changed.set())
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._unsubscribe()
        self._stopping.set()
        self._changed.set()
        if process := self._process:
            process.kill()
        self._thread.join(10)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._work()
            except Exception as error:
                if self._stopping.is_set():
                    return
                if not isinstance(error, OverhearError):
                    log.exception("labelling failed")
                self.state, self.fault = "failed", str(error)
                self._base.report("labels", f"Events are not being labelled: {error}")
                self._stopping.wait(RETRY_S[min(self._failures, len(RETRY_S) - 1)])
                self._failures += 1

    def _work(self) -> None:
        if not is_installed():
            raise OverhearError(_MISSING)
        with closing(ModelProcess()) as process:
            self._process = process
            if self._stopping.is_set():
                return
            process.load(self._model, self._cache)
            self.state, self.fault = "working", ""
            self._base.resolve("labels", "Events are being labelled again")
            while not self._stopping.is_set():
                self._changed.clear()
                try:
                    if not self._label_next(process):
                        self._changed.wait(60)
                except ActivityStoreError:  # which has its own alert
                    self._stopping.wait(5)

    def _label_next(self, process: ModelProcess) -> bool:
        now_ms, began = self._base.now_ms(), time.monotonic()
        waiting = self._store.ask(_unlabelled, now_ms - OLDEST_MS)
        self._progress = {each.id: self._progress.get(each.id, _Progress()) for each in waiting}
        due = (each for each in waiting if not each.ongoing or each.end_ms >= self._progress[each.id].due_ms)
        if (sighting := next(due, None)) is None:
            return False
        looked, labels = self._progress[sighting.id].looked, set[str]()
        for glimpse, jpeg in self._chosen(sighting, looked):
            scores = process.look(jpeg, glimpse.box)
            labels |= {label for label, score in scores.items() if score >= self._confidence}
            looked |= {glimpse.time_ms}
        pause_ms = min(_FIRST_PAUSE_MS << max(0, len(looked) - 1), _LONGEST_PAUSE_MS)
        self._progress[sighting.id] = _Progress(looked, sighting.end_ms + pause_ms)
        self._store.journal.add_labels(sighting.id, labels, is_final=not sighting.ongoing)
        self._failures = 0
        if (
            sighting.end_ms < now_ms - LONGEST_MS
        ):  # old events may take half of a core, but news ends the rest
            self._changed.clear()
            self._changed.wait(0 if self._stopping.is_set() else time.monotonic() - began)
        return True

    def _chosen(self, sighting: Unlabelled, looked: frozenset[int]) -> list[tuple[Glimpse, bytes]]:
        """While it goes on, one new picture. At its end, the best and two from along the way."""
        with self._store.database.transaction() as db:  # so that the boxes are those of the pictures
            row = db.execute("SELECT glimpses FROM details WHERE id = ?", (sighting.id,)).fetchone()
            found = pictures.read(self._store.database, sighting.id)
        if row is None or found is None:
            return []
        glimpses = (Glimpse(time_ms, tuple(box)) for time_ms, box in json.loads(row[0]))
        best, *small = zip(glimpses, [found[0], *found[1]], strict=False)
        if sighting.ongoing:
            wanted = [best, *small[-1:]]
        else:
            wanted = [best, *(small[len(small) * third // 3] for third in (1, 2) if small)]
        new: dict[int, tuple[Glimpse, bytes]] = {}
        for glimpse, jpeg in wanted:
            if glimpse.time_ms not in looked:
                new.setdefault(glimpse.time_ms, (glimpse, jpeg))
        return list(new.values())[: 1 if sighting.ongoing else None]
