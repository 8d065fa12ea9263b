"""Which video outlives the rest, how long the disk will hold it, and which events go with their video."""

import math
import shutil
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from basestation.activity import spans
from basestation.activity.analysis.backlog import unanalysed
from basestation.activity.events import ActivityEvent, EventFilter
from basestation.activity.settings import RetentionDays
from basestation.activity.spans import Interval
from basestation.activity.store import queries
from basestation.activity.store.archive import ActivityStore
from basestation.recording import Recording
from basestation.recording.writing.retention import Limits, floor_on
from basestation.recording.writing.thinning import Protection
from shared_proto.errors import OverhearError

DAY_MS = 86_400_000
PADDING_MS = 5000  # of video that is kept before and after an event

_LEAST_BYTES = 10 << 20  # beside less video than this, an empty file of events would count for much
_MEASURE_AGAIN_S = 60.0
_TIDY_S = 30.0
_TIDY_BATCH = 500
_MEASURED_MS = 7 * DAY_MS
_LONGEST_LEAD_MS = 360_000


class Forecast(NamedTuple):
    bytes_per_day: int | None
    event_share: float | None  # of those bytes, what events need
    kept_bytes: int
    used_bytes: int
    capacity_bytes: int
    days_everything: float | None
    days_events: float | None
    fits: bool
    deletes_when_full: bool


class RetentionPolicy:
    """`file_limits` are those of the settings file."""

    def __init__(self, recording: Recording, store: ActivityStore, file_limits: Limits) -> None:
        self._recording, self._store, self.file_limits = recording, store, file_limits
        self._tidy_at, self._tidied_ms = -math.inf, -1
        self._measured: tuple[float, tuple[float, float] | None] = -math.inf, None

    def periods_ms(self, days: RetentionDays) -> tuple[int | None, int | None]:
        """For all video, and for events."""
        keep_ms = round(days.keep_days * DAY_MS) if days.keep_days else self.file_limits.keep_ms
        return keep_ms, keep_ms and max(keep_ms, round((days.event_days or 0) * DAY_MS))

    def current(self) -> tuple[Limits, Protection]:
        """It raises nothing, since the disk must not fill for a fault here."""
        _, max_bytes, min_free = self.file_limits
        with suppress(Exception):
            if max_bytes is not None:
                max_bytes -= min(self._store.ask(queries.size_bytes), max_bytes // 2)
        try:
            preferences = self._store.preferences.get()
        except Exception:  # nobody knows how long video is wanted for, so only room decides
            return Limits(None, max_bytes, min_free), Protection(None, self.wanted, None)
        keep_ms, event_ms = self.periods_ms(preferences.retention)
        return Limits(keep_ms, max_bytes, min_free), Protection(event_ms, self.wanted, preferences.kept)

    def wanted(self, start_ms: int, end_ms: int, kept_only: bool) -> dict[int, list[Interval]]:
        """The video of events in that interval. What has not been analysed may yet prove to be one."""
        found: list[tuple[int, int, int]] = []
        with suppress(Exception):
            found += self._store.preferences.get().kept
        start_ms, end_ms = start_ms - PADDING_MS, end_ms + PADDING_MS + 1
        try:
            among = EventFilter(start_ms, end_ms, kept=kept_only or None)
            found += self._store.ask(queries.active, among)
            holes = {} if kept_only else unanalysed(self._recording, self._store, start_ms, end_ms)
        except Exception:  # the monitor meets the same fault, and reports it
            holes = {} if kept_only else {camera: [(start_ms, end_ms)] for camera in range(256)}
        return _padded(chain(found, ((camera, *hole) for camera, own in holes.items() for hole in own)))

    def tidy(self, now_ms: int, now: float) -> None:
        """Forgets events whose video has gone. Each call looks at a few, and begins where the last ended."""
        if now < self._tidy_at:
            return
        self._tidy_at = now + _TIDY_S
        oldest = self._store.ask(queries.oldest, self._tidied_ms, now_ms - 60_000, _TIDY_BATCH)
        if not oldest:
            self._tidied_ms = -1
            return
        start_ms, end_ms = oldest[0][2], max(row[3] for row in oldest)
        recorded = {
            camera: spans.joined(span[:2] for span in own if span.kind == "recorded")
            for camera, own in self._recording.spans(start_ms, end_ms + 1).items()
        }
        gone = [row for row in oldest if not spans.touches(recorded.get(row[1], []), *row[2:])]
        for camera in {row[1] for row in gone}:
            missing = spans.without([(start_ms, end_ms)], recorded.get(camera, []))
            self._store.journal.mark_unanalysed(camera, missing)
        self._store.journal.forget(row[0] for row in gone)
        self._tidied_ms = oldest[-1][2] if gone else -1
        self._tidy_at = now if gone else self._tidy_at

    def check_room(self, event: ActivityEvent) -> None:
        """Kept video is never deleted, so without a limit it could leave no room for any other."""
        kept = [*self._store.preferences.get().kept, *((v.camera, v.start_ms, v.end_ms) for v in event.views)]
        if self._bytes_in(_padded(kept, self._lead_ms(kept))) > self._capacity()[1] / 2:
            raise OverhearError(
                "kept events may take at most half of the room for video; export and release some"
            )

    def forecast(self, days: RetentionDays) -> Forecast:
        """From the last week, or as much of it as still has all its video."""
        used, capacity = self._capacity()
        kept = self._store.preferences.get().kept
        kept_bytes = self._bytes_in(_padded(kept, self._lead_ms(kept)))
        deletes = self.file_limits.max_bytes is not None or self.file_limits.min_free is not None
        if time.monotonic() > self._measured[0] + _MEASURE_AGAIN_S or self._measured[1] is None:
            self._measured = time.monotonic(), self._measure()
        if (measured := self._measured[1]) is None:
            return Forecast(None, None, kept_bytes, used, capacity, None, None, True, deletes)
        rate, share = measured
        keep, events = ((period or math.inf) / DAY_MS for period in self.periods_ms(days))
        room = max(0, capacity - kept_bytes) / rate  # in days of everything
        everything = min(keep, room)
        of_events = everything if room <= keep else min(events, keep + (room - keep) / max(share, 1e-9))
        fits = keep == math.inf or of_events >= events
        return Forecast(round(rate), share, kept_bytes, used, capacity, everything, of_events, fits, deletes)

    def _capacity(self) -> tuple[int, int]:
        used = self._recording.size_bytes() + self._store.ask(queries.size_bytes)
        try:
            total, _, free = shutil.disk_usage(self._recording.folder)
        except OSError as error:
            raise OverhearError(f"cannot measure {self._recording.folder}: {error.strerror}") from error
        room = max(0, used + free - floor_on(total, self.file_limits.min_free or 0))
        return used, min(room, self.file_limits.max_bytes or room)

    def _measure(self) -> tuple[float, float] | None:
        """Bytes a day, and the share of them that events need."""
        end_ms = max((camera.end_ms or 0 for camera in self._recording.cameras()), default=0) + 1
        keep_ms, _ = self.periods_ms(self._store.preferences.get().retention)
        start_ms = end_ms - min(keep_ms or _MEASURED_MS, _MEASURED_MS)
        recorded = [span[:2] for own in self._recording.spans(start_ms, end_ms).values() for span in own]
        if (length_ms := spans.length_ms(spans.joined(recorded))) < 5000:
            return None
        start_ms = min(recorded)[0]
        active = self._store.ask(queries.active, EventFilter(start_ms, end_ms))
        wanted = _padded(active, self._lead_ms(active))
        bucket_ms = 1000 if length_ms < 3_600_000 else 10_000
        total = of_events = 0
        for camera, buckets in self._recording.activity(start_ms, end_ms, bucket_ms).items():
            for at_ms, _, size in buckets:
                total += size
                of_events += size * spans.touches(wanted.get(camera, []), *[at_ms + bucket_ms // 2] * 2)
        return (total * self._overhead() * DAY_MS / length_ms, of_events / total) if total else None

    def _overhead(self) -> float:
        pictures = self._store.ask(queries.size_bytes) / max(self._recording.size_bytes(), _LEAST_BYTES)
        return self._recording.overhead() * (1 + pictures)

    def _bytes_in(self, intervals: dict[int, list[Interval]]) -> int:
        buckets = (
            bucket
            for camera, own in intervals.items()
            for start_ms, end_ms in own
            for bucket in self._recording.activity(start_ms, end_ms, 1000).get(camera, ())
        )
        return round(sum(bucket.bytes for bucket in buckets) * self._overhead()) if intervals else 0

    def _lead_ms(self, sightings: Iterable[tuple[int, int, int]]) -> int:
        """How much earlier video an event needs for decoding, judged by the last few."""
        leads = []
        for camera, start_ms, _ in list(sightings)[-8:]:
            at_ms = start_ms - PADDING_MS
            record = next(self._recording.records(camera, at_ms), None)
            while record and record.follows and self._recording.checkpoint(record.id) is None:
                if record.times_ms[0] < at_ms - _LONGEST_LEAD_MS:
                    break
                record = self._recording.record(record.id.step(-1))
            leads += [max(0, at_ms - record.times_ms[0])] if record else []
        return sum(leads) // len(leads) if leads else 0


def _padded(sightings: Iterable[tuple[int, int, int]], lead_ms: int = 0) -> dict[int, list[Interval]]:
    found = defaultdict(list)
    for camera, start_ms, end_ms in sightings:
        found[camera].append((start_ms - PADDING_MS - lead_ms, end_ms + PADDING_MS))
    return {camera: spans.joined(own) for camera, own in found.items()}
