"""One camera's records, on their way through the detector and into the store."""

import secrets
from collections import deque
from functools import partial

from basestation.activity.detection.detector import SAMPLE_MS, Detection, MotionDetector
from basestation.activity.detection.sightings import Sighting, SightingBuilder
from basestation.activity.settings import DetectionSettings
from basestation.activity.spans import FOREVER_MS, Interval
from basestation.activity.store.journal import Journal
from basestation.activity.store.preferences import Preferences
from shared_proto.codecs.h264.stream import unrestored, unrestored_luma
from shared_proto.media.decoding import Decoded
from shared_proto.modes.registry import spec_of
from shared_proto.wire.record import Record, RecordId

_MARK_MS = 5000  # of video, between saves of what has been analysed and of a sighting that grows
_SEAM_MS = 2 * SAMPLE_MS
_RESTART_MS = 5000
_RECENT = 12


class CameraAnalysis:
    """Not thread-safe, except for reading `recent`. After an error, begin a new one."""

    def __init__(self, camera: int, journal: Journal) -> None:
        self._camera, self._journal = camera, journal
        # Random ids say nothing of other cameras' events, and a link never leads to a different one.
        self._builder = SightingBuilder(camera, lambda: 1 + secrets.randbits(52))
        self._detector: MotionDetector | None = None
        self._size, self._settings, self._preferences = (0, 0), DetectionSettings(), Preferences()
        self._previous: RecordId | None = None
        self.last_ms = -FOREVER_MS
        self._unmarked: Interval | None = None
        self._saved: tuple[object, ...] = ()
        self.recent: deque[Detection] = deque(maxlen=_RECENT)

    def wants(self, record: Record) -> bool:
        """Whether any of its pictures would be looked at."""
        return record.times_ms[-1] // SAMPLE_MS > self.last_ms // SAMPLE_MS

    def add(self, decoded: Decoded, preferences: Preferences, within: Interval = (0, FOREVER_MS)) -> None:
        """Pictures before that interval only teach the background."""
        record, settings = decoded.record, preferences.of(self._camera)
        gap_ms = record.times_ms[0] - self.last_ms
        follows = self._previous is not None and record.id == self._previous.step(1)
        self._previous, self._preferences = record.id, preferences
        is_still = not spec_of(record.mode).continuous
        if is_still and gap_ms <= 0:  # a later stage
            return
        is_far = gap_ms < -_RESTART_MS or (gap_ms > _RESTART_MS and not follows and not is_still)
        if is_far or decoded.size != self._size or not settings.enabled:
            self._end()
            self._detector, self._size = None, decoded.size
        if is_far:
            self.last_ms = -FOREVER_MS
        if is_far or not (follows or gap_ms <= _SEAM_MS):
            self._mark()
            self._unmarked = None
        if self._detector and settings is not self._settings:
            self._detector.configure(settings)
        self._settings = settings
        for at, time_ms in enumerate(record.times_ms):
            if time_ms > within[1]:
                break
            if settings.enabled and time_ms > self.last_ms:
                self._look(decoded, at, counts=time_ms >= within[0])
            self.last_ms = max(self.last_ms, time_ms)
        self._progress(max(record.times_ms[0], within[0]))

    def pause(self) -> None:
        """No more video is coming for now. If some does, its activity joins the same event."""
        self._end()
        self._mark()

    def _look(self, decoded: Decoded, at: int, *, counts: bool) -> None:
        self._detector = self._detector or MotionDetector(decoded.size, self._settings)
        # Without the restoring filter, which would cost more than all of this.
        found = self._detector.see(
            decoded.record.times_ms[at], partial(unrestored_luma, decoded.pictures, at)
        )
        if found is None:
            return
        self.recent.append(found)
        if counts:
            picture = partial(unrestored, decoded.pictures, at)
            ended = self._builder.add(found, picture, round(1000 * self._settings.quiet_s))
            if ended:
                self._save(self._builder.open)  # first, so that an event that goes on never seems to end
                self._save(ended)

    def _progress(self, start_ms: int) -> None:
        if (sighting := self._builder.open) and (sighting.id, sighting.zones) != self._saved[:2]:
            self._save(sighting)
        if start_ms <= self.last_ms:
            before = self._unmarked
            self._unmarked = (before[0] if before else start_ms), self.last_ms
            if before is None or self.last_ms - before[0] >= _MARK_MS:
                self._mark()

    def _mark(self) -> None:
        if self._unmarked:
            if (sighting := self._builder.open) and _state(sighting) != self._saved:
                self._save(sighting)
            self._journal.mark_analysed(self._camera, *self._unmarked)
            self._unmarked = self._unmarked[1], self._unmarked[1]

    def _end(self) -> None:
        self._save(self._builder.close(self.last_ms))

    def _save(self, sighting: Sighting | None) -> None:
        if sighting:
            self._journal.save(sighting, self._preferences)
            if sighting.ongoing:
                self._saved = _state(sighting)


def _state(sighting: Sighting) -> tuple[object, ...]:
    return sighting.id, sighting.zones, sighting.end_ms
