"""A QP for each frame. Bits spent on a frame pay off for as long as later frames copy from it."""

import math
from functools import cache
from itertools import cycle, islice

import cv2
import numpy as np

from shared_proto.media.picture import Picture, luma
from shared_proto.settings import MAX_QP

# By how still the scene is. After the anchor's offset come those of odd frames, every 2nd, every 4th …
_STRENGTHS = (
    (-2, (0,)),
    (-5, (1, 0, -1, -2)),
    (-8, (3, 1, -1, -4)),
    (-9, (3, 2, 0, -3, -6)),
)
_STEADY = 1
_THRESHOLDS = (0.25, 0.55, 0.85)
_WORTH = {left: round(3 * math.log2(left)) for left in range(1, 17)}  # in QP; 12 is the deepest boost
_FADE_GAIN, _FADE_STILLNESS = 0.004, 0.05
_HYSTERESIS = 0.05
_SAMPLED_BLOCKS = 1200


def stillness(before: Picture, after: Picture, qp: int) -> float:
    """The share of a picture's information, at this QP, that the picture before holds in the same place."""
    height, width = luma(after).shape[0] // 8, after.shape[1] // 8
    step = max(1, height * width // _SAMPLED_BLOCKS)
    old, new = (
        luma(picture)[: 8 * height].reshape(height, 8, -1)[::step, :, : 8 * width].reshape(-1, 8 * width)
        for picture in (before, after)
    )
    values, change = new.astype(np.float32), cv2.absdiff(old, new).astype(np.float32)
    square, mean, moved = (
        cv2.resize(plane, (width, len(new) // 8), interpolation=cv2.INTER_AREA).astype(np.float64)
        for plane in (values * values, values, change * change)
    )
    noise = 2 ** ((qp - 4) / 3) / 12
    alone = np.log1p(np.maximum(square - mean * mean, 0) / noise)
    return float(1 - np.minimum(alone, np.log1p(moved / noise)).sum() / (alone.sum() + 1e-6))


def stillness_in_fade(before: Picture, after: Picture, qp: int, plain: float) -> float | None:
    """If the exposure changed between these: the stillness without that change. `plain` is with it."""
    gain = (cv2.mean(luma(after)[::4])[0] + 1) / (cv2.mean(luma(before)[::4])[0] + 1)
    if abs(gain - 1) < _FADE_GAIN:
        return None
    matched = stillness(np.asarray(cv2.convertScaleAbs(before, alpha=gain), np.uint8), after, qp)
    return matched if matched > plain + _FADE_STILLNESS else None


class Cascade:
    def __init__(self) -> None:
        self.strength = 1
        self.stillness: float | None = None

    def observe(self, value: float, *, steady: bool = False) -> None:
        """With `steady`, no frame is boosted so far that it would break a share of the air."""
        first = self.stillness is None
        self.stillness = value if self.stillness is None else (self.stillness + value) / 2
        low, high = (
            sum(self.stillness + shift > t for t in _THRESHOLDS) for shift in (-_HYSTERESIS, _HYSTERESIS)
        )
        self.strength = sum(value > t for t in _THRESHOLDS) if first else min(max(self.strength, low), high)
        self.strength = min(self.strength, _STEADY) if steady else self.strength

    def qps(self, qp: int, position: int, count: int, to_key: int | None) -> list[int]:
        """For `count` frames from `position` after the last anchor, of which `to_key` precede the next."""
        anchor, levels = _STRENGTHS[self.strength]
        offsets = [*islice(cycle(_pattern(levels)), start := position % len(_pattern(levels)), start + count)]
        if position == 0:
            offsets[0] = anchor
        # A frame can be worth no more than the frames left to copy from it.
        if to_key is not None:
            for at in range(max(0, to_key - 16), min(to_key, count)):
                offsets[at] = max(offsets[at], levels[0] - _WORTH[to_key - at])
            offsets[to_key:] = [levels[0]] * (count - to_key)
        allowed = {offset: min(max(qp + offset, 4), MAX_QP) for offset in set(offsets)}
        return [allowed[offset] for offset in offsets]


@cache
def _pattern(levels: tuple[int, ...]) -> list[int]:
    """One period, from its most boosted frame on."""
    return [levels[(index & -index).bit_length() - 1] for index in range(1 << len(levels) - 1)]
