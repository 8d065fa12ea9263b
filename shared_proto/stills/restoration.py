"""The filter that ends a stage. Part of the format: integers only.

AV1's own filters see only the residual, so they leave the ringing that shows once the prediction is added.
This one pulls each sample towards its neighbours. Clipped differences let it smooth without crossing edges.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from shared_proto.picture import Picture, Plane, from_planes, planes
from shared_proto.stills.format import FILTER_OFFSETS, Filter

UNIT_TAP = 256
_REACH = 3
_STRIP = 1 << 16


def differences(plane: Plane, limit: int, every: int = 1) -> Iterator[tuple[slice, list[NDArray[np.int16]]]]:
    """For each strip of rows, two terms for each pair of opposite neighbours: clipped and whole."""
    padded = np.pad(plane, _REACH, mode="edge")
    height, width = plane.shape
    step = max(1, _STRIP // width) * every
    low, high = np.int16(-limit), np.int16(limit)
    for top in range(0, height, step):
        strip = padded[top : top + step + 2 * _REACH].astype(np.int16)
        count = len(strip) - 2 * _REACH
        centre = strip[_REACH : _REACH + count : every, _REACH:-_REACH]
        terms = []
        for down, right in FILTER_OFFSETS:
            ahead, behind = (
                strip[y : y + count : every, x : x + width] - centre
                for y, x in ((_REACH + down, _REACH + right), (_REACH - down, _REACH - right))
            )
            whole = ahead + behind
            ahead.clip(low, high, out=ahead)
            ahead += behind.clip(low, high, out=behind)
            terms += [ahead, whole]
        yield slice(top, top + count, every), terms


def _restored(plane: Plane, taken: Filter) -> Plane:
    result = np.empty_like(plane)
    for rows, terms in differences(plane, taken.limit):
        total = np.full_like(terms[0], UNIT_TAP // 2)  # the sum is defined modulo 2¹⁶
        for tap, term in zip(taken.taps, terms, strict=True):
            term *= np.int16(tap)
            total += term
        total >>= 8
        total += plane[rows]
        result[rows] = total.clip(np.int16(0), np.int16(255))
    return result


def filtered(picture: Picture, filters: Sequence[Filter | None]) -> Picture:
    pairs = zip(planes(picture), filters, strict=True)
    return from_planes(*(_restored(plane, taken) if taken else plane for plane, taken in pairs))
