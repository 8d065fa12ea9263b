"""Runs the analysis beside a base, or beside a view of a recording. None of its faults reaches them."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from basestation.activity import spans
from basestation.activity.analysis.backlog import Backlog, Holes, unanalysed
from basestation.activity.analysis.live import LiveAnalysis
from basestation.activity.retention import RetentionPolicy
from basestation.activity.settings import DetectionSettings
from basestation.activity.spans import FOREVER_MS
from basestation.activity.store import queries
from basestation.activity.store.archive import ActivityStore
from basestation.activity.store.database import ActivityStoreError
from basestation.activity.store.preferences import Preferences
from basestation.modes.registry import DECODERS
from basestation.recording import Recording
from basestation.recording.writing.retention import Limits
from basestation.status import SiteStatus
from shared_proto.errors import OverhearError

log = logging.getLogger(__name__)

BACKLOG_SHARE = 0.25  # of one core, at most, beside a running base

_TURN_S = 0.25
_SCAN_S = 3.0
_FULL_SCAN_S = 600.0
_RETRY_S = 5.0
_OVERLAPS_S = 2.0
_OVERLAP_NOTE_MS = 600_000
_LIVE_MS = 15_000  # newer video than this may yet be analysed live
_SEAM_MS = 5000  # new video also closes the pause before it
_WINDOW_MS = 600_000
_EDITING_S = 300.0  # drawing a zone saves it many times, and is logged once
_IDLE_S = 120.0
_NO_LIMITS = Limits()


class RunningBase(Protocol):
    def now_ms(self) -> int: ...
    def status(self) -> SiteStatus: ...
    def report(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> object: ...
    def resolve(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> object: ...
    def log(self, kind: str, text: str, camera: int | None = None) -> object: ...


class ActivityMonitor:
    """Thread-safe. A base calls `live.offer` with what it decodes, and `stored` with what it stores.

    Without a base, it only works through the recording. With `scratch`, it writes nothing there.
    """

    def __init__(
        self,
        folder: Path,
        base: RunningBase | None = None,
        limits: Limits = _NO_LIMITS,
        scratch: Path | None = None,
    ) -> None:
        self._base = base
        self._recording = Recording(folder, DECODERS, missing_ok=base is not None)
        self.store = ActivityStore(folder, scratch)
        self.live = LiveAnalysis(self.store.journal, self._preferences)
        self.retention = RetentionPolicy(self._recording, self.store, limits)
        self._stopping, self._lock = threading.Event(), threading.Lock()
        self._threads: list[threading.Thread] = []
        self._faults: set[str] = set()
        self._holes: Holes | None = None  # what is yet to be analysed
        self._backlog: Backlog | None = None
        self._changed_ms = FOREVER_MS  # video has been stored from this time on since the last scan
        self._full_scan_at = self._worked_at = self._overlaps_at = -math.inf
        self._openings = 0
        self._logged: dict[int, tuple[str, float]] = {}  # who last changed a camera's settings, and when
        self._noted: dict[tuple[int, int], int] = {}  # when each overlap was last stored

    def start(self) -> None:
        for job in (self._follow, self._catch_up) if self._base else (self._catch_up,):
            self._threads.append(
                threading.Thread(target=self._repeat, args=(job,), name="activity", daemon=True)
            )
            self._threads[-1].start()

    def close(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join(10)
        if not any(thread.is_alive() for thread in self._threads):  # or the disk hangs
            if self._base and self._threads:
                try:
                    self.live.work(0)
                    self.live.pause(math.inf)
                except Exception as error:
                    log.warning("The last activity is left for the next start: %s", error)
            self.store.close()
            self._recording.close()

    def configure(self, camera: int, settings: DetectionSettings, by: str) -> None:
        if settings == self.store.preferences.get().of(camera):
            return
        self.store.preferences.change(lambda before: {"cameras": before.cameras | {camera: settings}})
        last_by, last_at = self._logged.get(camera, ("", -math.inf))
        if self._base and (by != last_by or time.monotonic() > last_at + _EDITING_S):
            self._logged[camera] = by, time.monotonic()
            self._base.log("detection", f"had its activity settings changed by {by}", camera)

    def stored(self, start_ms: int) -> None:
        with self._lock:
            self._changed_ms = min(self._changed_ms, start_ms)

    def pending_ms(self, may_see: Callable[[int], bool]) -> int:
        """How much recorded video waits to be analysed, over all those cameras."""
        holes = self._scan(0) if self._holes is None else self._holes
        return sum(spans.length_ms(own) + len(own) for camera, own in holes.items() if may_see(camera))

    def _repeat(self, job: Callable[[], float]) -> None:
        pause_s, has_failed = 0.0, False
        while not self._stopping.wait(pause_s):
            began = time.thread_time()
            try:
                if has_failed:
                    self.store.journal.end_all()
                pause_s, has_failed = job(), False
            except Exception as error:
                is_expected = isinstance(error, OverhearError)
                if not is_expected and not has_failed:
                    log.exception("the search for activity failed")
                if has_failed or not is_expected:  # a disk that comes and goes has an alert of its own
                    self._report(job.__name__, f"Activity is not being detected: {error}")
                if job == self._follow:
                    self.live.restart()
                else:
                    self._backlog = None
                    self.stored(0 if is_expected else FOREVER_MS)  # video that trips a bug waits for longer
                pause_s, has_failed = max(_RETRY_S, _rest_s(began)), True
            else:
                self._resolve(job.__name__)

    def _report(self, part: str, text: str) -> None:
        self._faults.add(part)
        if self._base is None:
            log.warning("%s", text)
        elif not any(alert.kind == "disk_full" for alert in self._base.status().alerts):  # it names the cause
            self._base.report("activity", text)

    def _resolve(self, part: str) -> None:
        self._faults.discard(part)
        if self._base and not self._faults and self._holes is not None:
            self._base.resolve("activity", "Activity is being detected again")

    def _preferences(self) -> Preferences:
        try:
            preferences = self.store.preferences.get()
        except ActivityStoreError as error:
            self._report("settings", f"Activity is detected without its zones and masks: {error}")
            return Preferences()
        self._faults.discard("settings")
        return preferences

    def _follow(self) -> float:
        assert self._base is not None
        now = time.monotonic()
        if now >= self._overlaps_at:
            self._overlaps_at = now + _OVERLAPS_S
            status = self._base.status()
            self._note_overlaps(status.overlap, status.now_ms)
        self.live.work(now)
        return _TURN_S

    def _note_overlaps(self, overlap: Mapping[tuple[int, int], float], now_ms: int) -> None:
        pairs = (pair for pair, share in overlap.items() if share)
        if due := [pair for pair in pairs if abs(now_ms - self._noted.get(pair, 0)) > _OVERLAP_NOTE_MS]:
            self.store.journal.note_overlaps(due, now_ms)
            self._noted |= dict.fromkeys(due, now_ms)

    def _catch_up(self) -> float:
        now, database = time.monotonic(), self.store.database
        self.store.ask(queries.size_bytes)  # which opens it, also where nothing happens
        if self._openings != database.openings:
            self._openings, self._full_scan_at, self._noted = database.openings, -math.inf, {}
        if database.damage and self._base:
            self._base.log(
                "activity", f"The file of events was damaged, and is being made again: {database.damage}"
            )
            database.damage = ""
        with self._lock:
            since_ms, self._changed_ms = self._changed_ms, FOREVER_MS
        if now >= self._full_scan_at:
            since_ms, self._full_scan_at = 0, now + (_FULL_SCAN_S if self._base else 10 * _SCAN_S)
        holes = self._holes or {}
        if since_ms < FOREVER_MS:
            since_ms = max(0, since_ms - _SEAM_MS)
            holes, found = _without(holes, since_ms, FOREVER_MS), self._scan(since_ms)
            holes = {
                c: spans.joined(holes.get(c, []) + found.get(c, [])) for c in holes.keys() | found.keys()
            }
        self._holes = holes
        if self._base:
            with suppress(ActivityStoreError):
                self.retention.tidy(self._base.now_ms(), now)
        if not holes:
            self._backlog = (
                self._backlog if now < self._worked_at + _IDLE_S else None
            )  # it holds many pictures
            return _SCAN_S
        self._work(holes)
        self._worked_at = time.monotonic()
        return _TURN_S if self._base else 0

    def _scan(self, since_ms: int) -> Holes:
        holes = unanalysed(self._recording, self.store, since_ms)
        if self._base is None:
            return holes
        live_ms = self._base.now_ms() - _LIVE_MS
        for camera, own in holes.items():
            # The live analysis never goes back, so a hole before what it has done is there to stay.
            done = self.store.ask(queries.analysed, camera, live_ms, live_ms + _LIVE_MS)
            if (limit_ms := done[-1][1] if done else live_ms) < own[-1][1]:
                self.stored(max(limit_ms, own[0][0]))
            holes[camera] = spans.without(own, [(limit_ms + 1, FOREVER_MS)])
        return {camera: own for camera, own in holes.items() if own}

    def _work(self, holes: Holes) -> None:
        """On the newest ten minutes that have any, so that an old recording does not hold up backfill."""
        end_ms = max(own[-1][1] for own in holes.values())
        start_ms = end_ms - _WINDOW_MS
        self._backlog = self._backlog or Backlog(self._recording, self.store, self._preferences)
        began = time.thread_time()
        try:
            for _ in self._backlog.analyse(_without(holes, 0, start_ms - 1)):
                if self._stopping.wait(_rest_s(began) if self._base else 0):
                    return
                began = time.thread_time()
        finally:
            self._holes = _without(holes, start_ms, end_ms)


def _rest_s(began: float) -> float:
    return (time.thread_time() - began) * (1 / BACKLOG_SHARE - 1)


def _without(holes: Holes, start_ms: int, end_ms: int) -> Holes:
    return {
        camera: left for camera, own in holes.items() if (left := spans.without(own, [(start_ms, end_ms)]))
    }
