"""Learns which way of offering the neighbour's pictures pays, by now and then coding frames several ways."""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from node_agent.encoders.h264 import FAST_PRESETS
from shared_proto.modes.video.batch import ReferenceSource
from shared_proto.settings import PRESETS


class Layout(NamedTuple):
    views: tuple[ReferenceSource, ...] = ()  # offered for each frame
    # H.264 skips blocks only from the latest reference. Normally that is the camera's own picture;
    # where the neighbour's predicts better, it is worth putting that last.
    view_last: bool = False
    sparse: bool = False  # only the last frame has views: in a group, the B frames then copy from it


ALONE = Layout()
_PLAIN, _WARPED = (ReferenceSource.VIEW,), (ReferenceSource.WARPED,)


class BatchKind(Enum):
    """What a neighbour is worth differs greatly between these."""

    ANCHOR = (Layout(_PLAIN, True), Layout(_WARPED, True), Layout(_PLAIN + _WARPED, True))
    BOOSTED = (Layout(_PLAIN), Layout(_WARPED), Layout(_PLAIN, True), Layout(_WARPED, True))
    ORDINARY = (Layout(_PLAIN), Layout(_WARPED), Layout(_PLAIN, True))
    GROUP = (Layout(_PLAIN, sparse=True), Layout(_WARPED, sparse=True), Layout(_PLAIN), Layout(_WARPED))


WORTH_IT = 0.015  # less does not repay the wait for the neighbour, nor the CPU
_WARP_PRICE = 0.04  # with a fast preset: warping each frame costs every receiver more than decoding it
_CLOSE = 0.06
_CLEAR_FACTOR = 5
_SURPRISE = 2.0  # frames this much dearer than at the last trial may show another scene
_SURPRISED_MS = 1000
_COLLAPSE = 0.3  # a saving that falls by this much, and to nothing, was that of another scene


class Chooser:
    def __init__(self, kind: BatchKind) -> None:
        self._kind, self._layouts = kind, kind.value
        self._savings: dict[Layout, float] = {}
        self._sizes: dict[Layout, float] = {}  # the bytes behind each saving
        self._trials = 0
        self._tried_ms = 0
        self._usual: float | None = None
        self._is_surprised = False

    def saving(self, layout: Layout) -> float:
        """The share of the bytes needed alone."""
        return self._savings.get(layout, 0.0)

    def contenders(self, time_ms: int, preset: str) -> list[Layout]:
        """One layout to use, or several to try. A slower preset buys more trials."""
        if not self._trials:
            return [ALONE, *self._layouts]
        ranked = sorted(self._layouts, key=lambda k: self._price(k, preset) - self._savings.get(k, -1))
        interval_ms = 4000 >> max(0, 2 * (PRESETS.index(preset) - PRESETS.index("veryfast")))
        profit = self.saving(ranked[0]) - self._price(ranked[0], preset)
        if self._is_surprised and profit > 0:
            interval_ms = min(interval_ms, _SURPRISED_MS)
        elif abs(profit) > _CLOSE:
            interval_ms = max(interval_ms, 200) * _CLEAR_FACTOR
        # The first trials follow each other more closely, since one alone may mislead.
        interval_ms = min(interval_ms, 400 << self._trials * (3 if preset in FAST_PRESETS else 1))
        if time_ms < self._tried_ms + interval_ms:
            return [ranked[0] if profit > 0 else ALONE]
        return [ALONE, ranked[0], ranked[1 + self._trials % (len(ranked) - 1)]]

    def learn(self, savings: Mapping[Layout, float], size: int, time_ms: int) -> None:
        """A trial counts by its `size` alone, since a large share of a few bytes says little."""
        self._trials, self._tried_ms = self._trials % 600 + 1, time_ms
        self._usual, self._is_surprised = None, False
        if max(savings.values(), default=1) < WORTH_IT and max(map(self.saving, savings)) > _COLLAPSE:
            self._savings, self._sizes, self._trials = {}, {}, 1
        for layout, saving in savings.items():
            before = self._sizes.get(layout, 0)
            self._savings[layout] = (before * self.saving(layout) + size * saving) / (before + size)
            self._sizes[layout] = (before + size) / 2 if before else size

    def note(self, complexity: float) -> None:
        """Of each segment as it was sent, for one frame."""
        self._usual = self._usual or complexity
        self._is_surprised |= complexity > _SURPRISE * self._usual

    def _price(self, layout: Layout, preset: str) -> float:
        """The saving below which a layout is not worth its CPU time."""
        is_dear = (
            ReferenceSource.WARPED in layout.views
            and preset in FAST_PRESETS
            and self._kind is not BatchKind.ANCHOR
        )
        return WORTH_IT * len(layout.views) + _WARP_PRICE * is_dear
