"""A quick model of a transform coder, for the choices that cannot each afford a real encode.

Its one parameter, the threshold, is the square of the quantiser's step.
"""

import numpy as np
from numpy.typing import NDArray

from shared_proto.media.picture import Plane
from shared_proto.modes.stills.format import MAX_HALVINGS

BITS_PER_THRESHOLD = 7.0  # a coder gives up a threshold of squared error to save this many bits

_SIDE = 16
_MAX_BLOCKS = 2048
_ORDER = np.arange(_SIDE)
_DCT = np.cos(np.pi * _ORDER[:, None] * (_ORDER + 0.5) / _SIDE).astype(np.float32)
_DCT /= np.linalg.norm(_DCT, axis=1, keepdims=True)
_FREQUENCY = np.maximum(_ORDER[:, None], _ORDER)
_LEVELS = np.exp2(np.arange(-24, 100) / 4)  # of the histogram of energies
_TOLERATED_LOSS = 0.003  # from reducing a layer, as a share of its size


def blocks(plane: NDArray[np.generic], side: int) -> NDArray[np.generic]:
    """A view of the whole blocks: rows × columns × side × side."""
    rows, columns = plane.shape[0] // side, plane.shape[1] // side
    return plane[: rows * side, : columns * side].reshape(rows, side, columns, side).swapaxes(1, 2)


class Spectrum:
    """The energies of a sample of the luma residual's coefficients."""

    def __init__(self, original: Plane, prediction: Plane) -> None:
        wanted, predicted = blocks(original, _SIDE), blocks(prediction, _SIDE)
        rows, columns = wanted.shape[:2]
        chosen = np.divmod(np.random.default_rng(0).permutation(rows * columns)[:_MAX_BLOCKS], columns)
        residual = np.subtract(wanted[chosen], predicted[chosen], dtype=np.float32)
        self._energies = np.square(_DCT @ (residual.reshape(-1, _SIDE) @ _DCT.T).reshape(residual.shape))
        # A coder predicts each block's mean from its neighbours, so little of that is paid for.
        self._energies[:, 0, 0] /= 16
        self._share = self._energies.size / original.size
        bins = (4 * np.log2(self._energies.reshape(-1) / float(_LEVELS[0]) + 1) + 0.5).astype(int)
        self._counts = np.bincount(bins, minlength=len(_LEVELS)) / self._share

    def size(self, threshold: float) -> float:
        """In bytes. Fitted to SVT-AV1, which it predicts to about a quarter."""
        return float(self._counts @ np.log2(1 + (_LEVELS / (0.15 * threshold)) ** 2)) * 0.77 / 8

    def threshold(self, size: float) -> float:
        low, high = 0.25, 2.0**24
        for _ in range(16):
            middle = (low * high) ** 0.5
            low, high = (middle, high) if self.size(middle) > size else (low, middle)
        return float(high)

    def cost(self, threshold: float) -> float:
        """The bits spent, plus the error left at its worth in bits."""
        return float(self._counts @ (2 * np.log1p(_LEVELS * BITS_PER_THRESHOLD / threshold / 2)))

    def halvings(self, threshold: float) -> int:
        """How far the layer can be reduced before that drops coefficients which were worth keeping."""
        surplus = np.maximum(self._energies - 0.5 * threshold, 0).sum(axis=0) / self._share
        allowed = _TOLERATED_LOSS * 8 * self.size(threshold) * threshold / BITS_PER_THRESHOLD
        return sum(
            bool(surplus[_SIDE >> n <= _FREQUENCY].sum() < allowed) for n in range(1, MAX_HALVINGS + 1)
        )
