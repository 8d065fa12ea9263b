"""Fits the restoration filter by least squares, on a few rows of a frame now and then."""

import numpy as np
from numpy.typing import NDArray

from shared_proto.codecs.h264.restoration import (
    MAX_BOUND,
    MAX_WEIGHT,
    REACH,
    SHIFT,
    TAPS,
    Restoration,
    shifted,
)
from shared_proto.media.picture import Picture, luma

_SAMPLES = 20_000
_INTERVAL_MS, _LONGEST_INTERVAL_MS = 700, 2800  # it doubles while fits bring nothing new
_FIRST_FITS = 3
_MEMORY = 0.6  # of the sums, at each fit
_WORTH_SENDING = 0.004  # share of the squared error


class Restorer:
    def __init__(self) -> None:
        self.current = Restoration()
        self._moments = np.zeros((2 * len(TAPS) + 1,) * 2)
        self._fits, self._due_ms, self._interval_ms = 0, 0, _INTERVAL_MS

    def is_due(self, time_ms: int) -> bool:
        return time_ms >= self._due_ms

    def learn(self, original: Picture, decoded: Picture, qp: int, time_ms: int) -> None:
        self._fits += 1
        bound = min(max(round(0.3 * 2 ** ((qp - 4) / 6)), 1), MAX_BOUND)
        samples = self._samples(original, decoded, bound)
        self._moments = _MEMORY * self._moments + samples @ samples.T
        solved = np.linalg.solve(
            self._moments[:-1, :-1] + 100 * np.eye(len(samples) - 1), self._moments[:-1, -1]
        )
        weights = np.rint(solved * (1 << SHIFT)).clip(-MAX_WEIGHT, MAX_WEIGHT)
        fitted = Restoration(bound, tuple(int(weight) for weight in weights))
        best = min((Restoration(), fitted), key=lambda candidate: _error(candidate, samples))
        if _error(best, samples) < _error(self.current, samples) * (1 - _WORTH_SENDING):
            self.current, self._interval_ms = best, _INTERVAL_MS
        elif self._fits > _FIRST_FITS:
            self._interval_ms = min(2 * self._interval_ms, _LONGEST_INTERVAL_MS)
        self._due_ms = time_ms + self._interval_ms

    def _samples(self, original: Picture, decoded: Picture, bound: int) -> NDArray[np.float32]:
        """A row for each weight's input, and a last one for the error to be undone."""
        plane = luma(decoded)
        step = max(1, plane.size // _SAMPLES) | 1  # odd, so as to meet every row of the block grid
        rows = slice(self._fits % step if step < len(plane) - 2 * REACH else 0, None, step)
        centre = shifted(plane, 0, 0)[rows].astype(np.int16)
        samples = np.empty((2 * len(TAPS) + 1, *centre.shape), np.float32)
        for index, (down, across) in enumerate(TAPS):
            one, other = (shifted(plane, side * down, side * across)[rows] - centre for side in (1, -1))
            samples[index] = one + other
            samples[len(TAPS) + index] = one.clip(-bound, bound) + other.clip(-bound, bound)
        samples[-1] = shifted(luma(original), 0, 0)[rows] - centre
        return samples.reshape(len(samples), -1)


def _error(restoration: Restoration, samples: NDArray[np.float32]) -> float:
    left = samples[-1]
    if restoration.bound:
        left = left - np.rint(np.array(restoration.weights, np.float32) / (1 << SHIFT) @ samples[:-1])
    return float(left @ left)
