"""Analyses recorded video that has not been: backfill, what a busy base skipped, and old recordings."""

import heapq
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

from basestation.activity import spans
from basestation.activity.analysis.camera import CameraAnalysis
from basestation.activity.spans import FOREVER_MS, Interval
from basestation.activity.store import queries
from basestation.activity.store.archive import ActivityStore
from basestation.activity.store.preferences import Preferences
from basestation.control.planner.scenes import Moment, Scenes
from basestation.recording import Recording
from shared_proto.media import features
from shared_proto.media.decoding import Decoded, DecoderPool
from shared_proto.modes.registry import spec_of

Holes: TypeAlias = dict[int, list[Interval]]  # by camera

_LEAD_MS = 6000  # of earlier video, from which the background is learnt
_COMPARE_MS = 30_000


def unanalysed(
    recording: Recording, store: ActivityStore, start_ms: int = 0, end_ms: int = FOREVER_MS
) -> Holes:
    found = {}
    for camera, own in recording.spans(start_ms, end_ms).items():
        recorded = spans.joined((span.start_ms, span.end_ms) for span in own if span.kind == "recorded")
        if holes := spans.without(recorded, store.ask(queries.analysed, camera, start_ms, end_ms)):
            found[camera] = holes
    return found


class Backlog:
    """Not thread-safe. It keeps its decoders and backgrounds, since backfill comes piece by piece."""

    def __init__(
        self, recording: Recording, store: ActivityStore, preferences: Callable[[], Preferences]
    ) -> None:
        self._recording, self._journal, self._preferences = recording, store.journal, preferences
        self._analyses: dict[int, CameraAnalysis] = {}
        self._pool: DecoderPool | None = None
        self._scenes = Scenes()
        self._compared: dict[int, int] = {}  # by camera: the period of its last thumbnail

    def analyse(self, holes: Mapping[int, list[Interval]]) -> Iterator[int]:
        """Gives the time reached after each record. Cameras go side by side, to share their decoding."""
        pool = self._pool = self._pool or self._recording.pool()
        return heapq.merge(*(self._camera(camera, own, pool) for camera, own in holes.items()))

    def _camera(self, camera: int, holes: list[Interval], pool: DecoderPool) -> Iterator[int]:
        for start_ms, end_ms in holes:
            if self._preferences().of(camera).enabled:
                yield from self._hole(camera, start_ms, end_ms, pool)
            self._journal.mark_analysed(camera, start_ms, end_ms)  # with whatever cannot be decoded

    def _hole(self, camera: int, start_ms: int, end_ms: int, pool: DecoderPool) -> Iterator[int]:
        analysis = self._analyses.get(camera)
        if analysis is None or not 0 < start_ms - analysis.last_ms <= _LEAD_MS:
            analysis = self._analyses[camera] = CameraAnalysis(camera, self._journal)
        records = self._recording.records(camera, max(analysis.last_ms + 1, start_ms - _LEAD_MS), end_ms + 1)
        wanted = (record for record in records if spec_of(record.mode).chained or analysis.wants(record))
        for record, decoded in self._recording.decode(wanted, pool):
            if decoded and decoded.pictures:
                self._compare(decoded)
                analysis.add(decoded, self._preferences(), (start_ms, end_ms))
            yield record.times_ms[-1]
        analysis.pause()

    def _compare(self, decoded: Decoded) -> None:
        """Finds which views overlap as the planner does, which never saw this video."""
        camera, times = decoded.record.id.camera, decoded.record.times_ms
        period = times[-1] // _COMPARE_MS
        if self._compared.get(camera) == period:
            return
        at = next(at for at, time_ms in enumerate(times) if time_ms // _COMPARE_MS == period)
        self._compared[camera] = period
        self._scenes.see(camera, features.thumbnail(decoded.pictures[at]), Moment(times[at], 100))
        others = [other for other, area in self._scenes.overlap[camera].items() if area.alpha]
        self._journal.note_overlaps([(camera, other) for other in others], times[at])
