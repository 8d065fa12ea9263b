"""A filter that the camera fits to undo some of the coding error. It shapes what is shown, not references.

This is part of the recording format. It is integer arithmetic throughout, and tests pin its output.
"""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from shared_proto.media.picture import Picture, Plane, luma
from shared_proto.wire.primitives import Reader, Writer

TAPS = ((0, 1), (0, 2), (1, -1), (1, 0), (1, 1), (2, 0))  # down and across; each stands for its mirror too
REACH = 2
SHIFT = 7
MAX_WEIGHT, MAX_BOUND = 63, 32
_STRIPE_PIXELS = 60_000  # keeps the working arrays in the processor's cache


@dataclass(frozen=True)
class Restoration:
    """Adds to each luma sample its weighted differences from its neighbours, in 128ths.

    The first six weights take differences as they are. The other six take them limited to ±`bound`,
    which smooths coding noise and leaves edges alone.
    """

    bound: int = 0  # 0 turns the filter off
    weights: tuple[int, ...] = ()

    def write(self, writer: Writer) -> None:
        writer.uint(self.bound).sint(*self.weights)

    @classmethod
    def read(cls, reader: Reader) -> Self:
        bound = reader.uint(MAX_BOUND)
        return cls(bound, tuple(reader.sint(MAX_WEIGHT) for _ in range(2 * len(TAPS) * bool(bound))))

    def apply(self, picture: Picture) -> Picture:
        if not self.bound:
            return picture
        result = picture.copy()
        target = luma(result)
        padded = np.asarray(cv2.copyMakeBorder(target, *(REACH,) * 4, cv2.BORDER_REPLICATE), np.uint8)
        kernel = np.zeros((2 * REACH + 1,) * 2, np.float32)
        for (down, across), weight in zip(TAPS, self.weights, strict=False):
            kernel[REACH + down, REACH + across] = kernel[REACH - down, REACH - across] = weight
        kernel[REACH, REACH] = -kernel.sum()
        rows = max(8, _STRIPE_PIXELS // target.shape[1])
        for top in range(0, len(target), rows):
            target[top : top + rows] = self._stripe(padded[top : top + rows + 2 * REACH], kernel)
        return result

    def _stripe(self, padded: Plane, kernel: np.ndarray[tuple[int, ...], np.dtype[np.float32]]) -> Plane:
        centre = shifted(padded, 0, 0)
        low, high = (cv2.add(centre, (float(step),) * 4) for step in (-self.bound, self.bound))
        # Sums may wrap on the way, but the limits on weights and bound keep the total within 16 bits.
        bounded = centre * np.int16(-2 * sum(self.weights[len(TAPS) :])) + np.int16(1 << SHIFT - 1)
        for (down, across), weight in zip(TAPS, self.weights[len(TAPS) :], strict=True):
            if weight:
                one, other = (
                    cv2.min(cv2.max(shifted(padded, side * down, side * across), low), high)
                    for side in (1, -1)
                )
                bounded += cv2.add(one, other, dtype=cv2.CV_16S).astype(np.int16, copy=False) * np.int16(
                    weight
                )
        # Whole numbers this small are exact in the floats that OpenCV sums in.
        plain = cv2.filter2D(padded, cv2.CV_16S, kernel)[REACH:-REACH, REACH:-REACH]
        change = cv2.add(plain, bounded).astype(np.int16, copy=False) >> SHIFT
        return np.asarray(cv2.add(centre, change, dtype=cv2.CV_8U), np.uint8)


def shifted(padded: Plane, down: int, across: int) -> Plane:
    """Each inner sample's neighbour at that offset."""
    height, width = padded.shape
    return padded[REACH + down : height - REACH + down, REACH + across : width - REACH + across]
