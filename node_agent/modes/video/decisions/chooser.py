"""Chooses which of the neighbour's pictures to offer. Estimates decide, and a rare trial checks them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from shared_proto.modes.video.batch import ReferenceSource


class Layout(NamedTuple):
    views: tuple[ReferenceSource, ...] = ()  # offered for each frame
    sparse: bool = False  # only the last frame has views: in a group, the B frames then copy from it


ALONE = Layout()
PLAIN, WARPED = (ReferenceSource.VIEW,), (ReferenceSource.WARPED,)

# Gives a picture's bytes with these views, as the key of its group or else as a frame next to its reference.
Estimator = Callable[[tuple[ReferenceSource, ...], bool], int]

WORTH_IT = 0.015  # less does not repay the wait for the neighbour, nor the CPU
REFERRING_BYTES = 40  # the reference's id, a new warp or shading, and the restart that leads back
_PRIMER_PRICE = 0.03  # of a picture's bytes. With a fast preset, a primer weighs twice as much
_WARP_PRICE = 0.03  # warping costs every receiver more than decoding does
_DENSE_PRICE = 0.15  # B frames have two references of their own, so they gain less than the estimate
_INTERVALS_MS = 1500, 12_000  # between estimates: it doubles while they agree
_TRIAL_FRAMES = 40, 360  # between trials, likewise
_WARP_RESTS = 3  # estimates
_SURPRISE = 2.0  # frames this much dearer than at the last estimate may show another scene


class Chooser:
    def __init__(self) -> None:
        self.layout = ALONE
        self.saving = 0.0  # of the bytes needed alone: estimated at first, and then measured by trials
        self._tried_bytes = 0.0  # behind that figure
        self._estimated_ms: int | None = None
        self._interval_ms = _INTERVALS_MS[0]
        self._until_trial, self._trial_frames = 0, _TRIAL_FRAMES[0]
        self._usual: float | None = None
        self._is_vetoed, self._warp_rests = False, 0

    def is_due(self, time_ms: int) -> bool:
        return self._estimated_ms is None or time_ms >= self._estimated_ms + self._interval_ms

    @property
    def wants_warp(self) -> bool:
        """Whether to fit one for the next estimate. Where the plain view does as well, that is seldom."""
        return self._warp_rests <= 0

    @property
    def wants_trial(self) -> bool:
        return self.layout != ALONE and self._until_trial <= 0

    def choose(
        self,
        estimate: Estimator,
        offers: Sequence[tuple[ReferenceSource, ...]],
        time_ms: int,
        *,
        frames: int,
        is_fast: bool,
    ) -> None:
        alone, price = estimate((), True), _PRIMER_PRICE * (1 + is_fast)

        savings = {views: 1 - (estimate(views, True) + REFERRING_BYTES) / alone for views in offers}
        best, views = max(
            (saving - price - _WARP_PRICE * (views == WARPED) * (1 + is_fast), views)
            for views, saving in savings.items()
        )
        self._warp_rests = _WARP_RESTS if WARPED in offers and views != WARPED else self._warp_rests - 1
        layout = ALONE
        if best > 0:
            is_dense = frames > 1 and 1 - estimate(views, False) / estimate((), False) > _DENSE_PRICE + price
            layout = Layout(views, sparse=frames > 1 and not is_dense)
        agrees = self._estimated_ms is not None and (layout == self.layout or self._is_vetoed)
        self._interval_ms = min(2 * self._interval_ms, _INTERVALS_MS[1]) if agrees else _INTERVALS_MS[0]
        if layout != ALONE and self.layout == ALONE:
            self.saving, self._until_trial, self._tried_bytes = savings[views], 0, 0
        self.layout, self._estimated_ms, self._usual, self._is_vetoed = layout, time_ms, None, False

    def learn(self, saving: float, size: int) -> None:
        """A trial counts by its `size` alone, since a large share of a few bytes says little."""
        before = self._tried_bytes
        self.saving = (before * self.saving + size * saving) / (before + size)
        self._tried_bytes = (before + size) / 2 if before else size
        self._trial_frames = min(3 * self._trial_frames, _TRIAL_FRAMES[1])
        self._until_trial = self._trial_frames
        if self.saving < WORTH_IT:
            self.layout, self._is_vetoed = ALONE, True

    def note(self, complexities: Sequence[float]) -> None:
        """Of the frames of each segment, as it was sent."""
        self._until_trial -= len(complexities)
        mean = sum(complexities) / len(complexities)
        self._usual = mean if self._usual is None else (3 * self._usual + mean) / 4
        if mean > _SURPRISE * self._usual and self.layout != ALONE:
            self._interval_ms, self._until_trial = _INTERVALS_MS[0], min(self._until_trial, _TRIAL_FRAMES[0])
