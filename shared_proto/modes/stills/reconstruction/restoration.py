"""The filter that ends a stage. Part of the format: integers only.

AV1's own filters see only the residual, so they leave the ringing that shows once the prediction is added.
This one pulls each sample towards its neighbours. Clipped differences let it smooth without crossing edges.
"""

from collections.abc import Sequence

import numpy as np

from shared_proto.media.picture import Picture, Plane, from_planes, planes
from shared_proto.modes.stills.format import FILTER_OFFSETS, Filter

UNIT_TAP = 256
REACH = 3
_STRIP = 1 << 15


def _restored(plane: Plane, taken: Filter) -> Plane:
    """A clipped and a whole term for each pair of opposite neighbours. A difference serves both its ends."""
    padded = np.pad(plane, ((REACH + 1, REACH + 1), (REACH, REACH)), mode="edge")
    result, width = np.empty_like(plane), padded.shape[1]
    step, start = max(1, _STRIP // width), (REACH + 1) * width
    low, high = np.int16(-taken.limit), np.int16(taken.limit)
    taps = np.array(taken.taps, np.int16).reshape(-1, 2)
    for top in range(0, len(plane), step):
        # As one long row, which numpy runs through far faster. Only the padding sees the wrong neighbours.
        strip = padded[top : top + step + 2 * REACH + 2].astype(np.int16).reshape(-1)
        end = len(strip) - start
        total = np.full(end - start, UNIT_TAP // 2, np.int16)  # the sum is defined modulo 2¹⁶
        for (down, right), (clipped_tap, whole_tap) in zip(FILTER_OFFSETS, taps, strict=True):
            apart = abs(down * width + right)
            whole = strip[start : end + apart] - strip[start - apart : end]
            pull = whole.clip(low, high)
            pull *= clipped_tap
            whole *= whole_tap
            pull += whole
            total += pull[apart:]
            total -= pull[:-apart]
        total >>= 8
        total += strip[start:end]
        result[top : top + step] = total.clip(np.int16(0), np.int16(255)).reshape(-1, width)[:, REACH:-REACH]
    return result


def filtered(picture: Picture, filters: Sequence[Filter | None]) -> Picture:
    pairs = zip(planes(picture), filters, strict=True)
    return from_planes(*(_restored(plane, taken) if taken else plane for plane, taken in pairs))
