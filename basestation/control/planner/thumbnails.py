"""Picks the decoded pictures that the planner compares: each camera's first from the same instants on."""

from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

from shared_proto.media import features
from shared_proto.media.decoding import Decoded
from shared_proto.modes.registry import spec_of

PERIOD_MS = 10_000
_URGENT_PERIOD_MS = 1000


class Thumbnail(NamedTuple):
    time_ms: int
    data: bytes


class Thumbnails:
    """Calls for different cameras may come from different threads."""

    def __init__(self) -> None:
        self.urgent: Collection[int] = ()  # cameras whose overlap with some other is not known
        self._latest_ms: dict[int, int] = {}  # of the last frame of video, or the last still picked

    def pick(self, decoded: Decoded) -> Thumbnail | None:
        record = decoded.record
        stage_of = spec_of(record.mode).stage_of
        index = self._still(decoded, stage_of(record.payload)) if stage_of else self._frame(decoded)
        if index is None or index >= len(decoded.pictures):
            return None
        return Thumbnail(record.times_ms[index], features.thumbnail(decoded.pictures[index]))

    def _frame(self, decoded: Decoded) -> int | None:
        camera, times = decoded.record.id.camera, decoded.record.times_ms
        period = _URGENT_PERIOD_MS if camera in self.urgent else PERIOD_MS
        before, self._latest_ms[camera] = self._latest_ms.get(camera, times[0]), times[-1]
        steps = enumerate(pairwise(time_ms // period for time_ms in (before, *times)))
        firsts = {tick: at for at, (earlier, tick) in steps if tick != earlier}
        # Held video spans several instants. The roundest is the one that other cameras choose too.
        return firsts[max(firsts, key=lambda tick: tick & -tick)] if firsts else None

    def _still(self, decoded: Decoded, stage: int) -> int | None:
        """Such a camera sends no thumbnail of its own, and each stage gives a better one."""
        record = decoded.record
        camera, time_ms = record.id.camera, record.times_ms[0]
        latest = self._latest_ms.setdefault(camera, time_ms)
        is_new = time_ms // PERIOD_MS != latest // PERIOD_MS and stage == 0
        if time_ms != latest and not is_new:
            return None
        self._latest_ms[camera] = time_ms
        return 0
