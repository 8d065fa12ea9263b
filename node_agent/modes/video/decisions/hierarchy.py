"""How frames are cut into groups of B frames and a key picture, and how finely each is quantised.

Bits spent on a key picture pay off in every picture that copies from it. What moves is copied by its own
group and little more; what stands still, for seconds. So each macroblock of a key gets its own QP.
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from node_agent.encoders.libx264 import SliceType
from shared_proto.media.picture import Picture, luma
from shared_proto.settings import MAX_QP

STILL = 0.8  # the stillness from which a scene counts as still
_SHORT, _USUAL, _LONG = 2, 6, 8  # frames in a group
# What a B frame costs as a share of its key, at equal QP. Dear ones find little in the key: the motion is
# too fast to follow, or the picture is mostly noise. Then groups are short, and keys hardly favoured.
_CHEAP, _DEAR = 0.4, 0.65
_UNRULY = 0.48, 0.56  # to leave, and to enter
_DEEP, _SHALLOW = (-3, 1, 3), (0, 1, 2)  # QP offsets of a key, the middle B frame and the others
_FIXED = 0.35, 0.55  # stillness below which the camera moves, and above which it does not
_STILL_OFFSETS = -2, 2, 4
_QP_PER_DOUBLING, _MAX_BOOST = 2.5, 6.5  # of the pictures that inherit from a macroblock
_GIVEN_BACK = 0.7  # of the mean boost, to all frames, so that `qp` means one quality on any scene


class Target(NamedTuple):
    kind: SliceType
    qp: int
    offsets: NDArray[np.float32] | None = None  # for each macroblock


def split(count: int, longest: int) -> list[int]:
    """The lengths of the fewest groups, as even as can be, and the longer ones first."""
    groups = -(-count // longest)
    return [count // groups + (at < count % groups) for at in range(groups)]


def b_frames(length: int, middle_qp: int, qp: int) -> list[Target]:
    """Those of a group of this length. The middle one is a reference for the others."""
    middle = (length - 1) // 2 - (length == 3) if length > 2 else None
    return [
        Target(SliceType.B_REFERENCE, _allowed(middle_qp))
        if at == middle
        else Target(SliceType.B, _allowed(qp))
        for at in range(length - 1)
    ]


def boosts(key: Picture, before: Picture | None, after: Picture | None, qp: int) -> NDArray[np.float32]:
    """In QP, for each macroblock. One lasts while it changes by less than the quantiser's own error."""
    error = 2 ** ((qp - 4) / 3) / 12
    past, future = (
        None if other is None else _QP_PER_DOUBLING * np.log2(1 + error / (_change(key, other) + 0.01))
        for other in (before, after)
    )
    if past is None or future is None:
        boost = np.zeros_like(_change(key, key)) if past is future else future if past is None else past
    else:  # what has only just come to rest may soon move again
        future = np.minimum(future, _MAX_BOOST)
        boost = (3 * future + np.minimum(past, future + 2)) / 4
    return np.asarray(np.minimum(np.asarray(boost), _MAX_BOOST), np.float32)


class Hierarchy:
    def __init__(self) -> None:
        self._b_cost = self._key_cost = 0.0
        self._is_unruly, self._boost = False, 0.0

    def longest(self, stillness: float) -> int:
        if stillness < STILL and self._is_unruly:
            return _SHORT
        return _LONG if stillness >= STILL else _USUAL

    def targets(
        self, length: int, qp: int, stillness: float, boost: NDArray[np.float32], lasting: float
    ) -> list[Target]:
        """For a group. `lasting` is 1, and falls to 0 for the last key before an anchor."""
        dear = min(max((self._share - _CHEAP) / (_DEAR - _CHEAP), 0), 1)
        key, middle, other = _STILL_OFFSETS
        if stillness < STILL:
            key, middle, other = (round(a + dear * (b - a)) for a, b in zip(_DEEP, _SHALLOW, strict=True))
        # When the camera itself moves, blocks that seem to stand still are merely flat.
        boost = boost * np.float32(lasting * np.interp(stillness, _FIXED, (0, 1)))
        mean = self._boost = float(boost.mean())
        qp += round(_GIVEN_BACK * mean)
        key_qp = _allowed(qp + round(key + (1 - lasting) * (middle - 1 - key) - mean))
        offsets = np.maximum(round(mean) - boost, 4 - key_qp) if boost.max() >= 1 else None
        return [*b_frames(length, qp + middle, qp + other), Target(SliceType.P, key_qp, offsets)]

    def learn(self, complexities: Sequence[float], key_saving: float) -> None:
        """From a group's frames, in the order of capture. A neighbour may have made its key cheaper."""
        if len(complexities) > 1:
            kept = math.exp(-len(complexities) / 12)
            self._b_cost = kept * self._b_cost + fmean(complexities[:-1])
            self._key_cost = kept * self._key_cost + complexities[-1] * 2 ** (self._boost / 6) / (
                1 - key_saving
            )
            self._is_unruly = self._share > _UNRULY[not self._is_unruly]

    @property
    def _share(self) -> float:
        return self._b_cost / self._key_cost if self._key_cost else _CHEAP


def _change(one: Picture, other: Picture) -> NDArray[np.float32]:
    """The mean squared difference in each macroblock, from every second row."""
    change = cv2.absdiff(luma(one)[::2], luma(other)[::2])
    rows, columns = change.shape
    change = cv2.copyMakeBorder(change, 0, -rows % 8, 0, -columns % 16, cv2.BORDER_REFLECT)
    squares = cv2.multiply(change, change, dtype=cv2.CV_32F)
    grid = squares.shape[1] // 16, len(squares) // 8
    return np.asarray(cv2.resize(squares, grid, interpolation=cv2.INTER_AREA), np.float32)


def _allowed(qp: int) -> int:
    return min(max(qp, 4), MAX_QP)
