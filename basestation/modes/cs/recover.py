"""Sparse recovery of one plane by turbo message passing (Ma, Yuan and Ping's Turbo-CS, with a denoiser).

Each pass corrects the estimate by the measurements that it misses, which leaves an error much like white
noise of a known power, and then removes that noise. It settles in about ten passes.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import sqrt

import cv2
import numpy as np
from numpy.typing import NDArray

from basestation.modes.cs.denoise import denoise
from shared_proto.modes.cs.payload import MeasuredFrame
from shared_proto.modes.cs.sampling import BLOCK, SIGNS, Floats, pixel_order

_STRENGTH = 1.8  # the threshold, in standard deviations of the noise
_DAMPING = np.float32(0.85)
_STIFFENING = 0.025
_OUTLIER = 2.5  # standard deviations
_MAX_SLOPE = 0.99
_LEAST_RATE = 0.03  # the blocks' means alone take half of these measurements


@lru_cache(maxsize=8)
def _places(pixels: int) -> NDArray[np.intp]:
    """The inverse of `pixel_order`. Pixels that are never measured point just past its end."""
    order = pixel_order(pixels).reshape(-1)
    places = np.full(pixels, order.size)
    places[order] = np.arange(order.size)
    return places


class Measurements:
    """Those of one plane that are in the chosen slices, scaled so that the sampling is orthonormal."""

    def __init__(self, frame: MeasuredFrame, plane: int, slices: NDArray[np.bool_]) -> None:
        width, height = frame.header.size
        self.shape = (height // 2, width // 2) if plane else (height, width)
        self.level = frame.header.block_means[plane] / BLOCK
        self._order = pixel_order(self.shape[0] * self.shape[1])
        used = int(np.flatnonzero(slices).max(initial=0)) + 1
        values = frame.values[plane][:used]
        rows = -(-values.size // self._order.shape[1])
        self._signs = SIGNS[:rows] / np.float32(sqrt(BLOCK))
        self._values, self._known = np.zeros((2, rows, self._order.shape[1]), np.float32)
        self._values.reshape(-1)[: values.size] = values.reshape(-1) / sqrt(BLOCK)
        self._known.reshape(-1)[: values.size] = np.repeat(slices[:used], values.shape[1])
        self.count = int(slices.sum()) * values.shape[1] if frame.header.bits[plane] else 0
        self.rate = self.count / self._order.size
        self.rounding = frame.header.step**2 / 12 / BLOCK  # the quantiser's noise power

    def missed_by(self, estimate: Floats) -> tuple[Floats, float]:
        """The measurements less those of `estimate`, and their mean square."""
        missed = self._values - self._signs @ estimate.reshape(-1).take(self._order, mode="wrap")
        missed *= self._known
        return missed, float(np.vdot(missed, missed)) / max(1, self.count)

    def spread(self, missed: Floats) -> Floats:
        """The smallest picture that has these measurements."""
        mixed = np.zeros(self._order.size + 1, np.float32)
        np.matmul(self._signs.T, missed, out=mixed[:-1].reshape(BLOCK, -1))
        return mixed.take(_places(self.shape[0] * self.shape[1]), mode="wrap").reshape(self.shape)


@dataclass(frozen=True, slots=True)
class Recovery:
    plane: Floats  # less the measurements' level
    error: float  # its mean square error, as far as the measurements tell
    unfitted: Floats  # the estimate without what it owes to chance agreement with the measurements


def recover(
    measurements: Measurements,
    passes: int,
    *,
    grids: int = 2,
    side: Floats | None = None,
    start: Recovery | None = None,
) -> Recovery:
    """More `grids` cost time in proportion, and gain less and less."""
    estimate = start.unfitted if start else np.zeros(measurements.shape, np.float32)
    if not measurements.count:
        return Recovery(estimate, 0.0, estimate)
    if (rate := measurements.rate) < _LEAST_RATE:
        return sketch(measurements)
    # The passes diverge if the denoiser lets more through than was measured, so low rates shrink harder.
    strength = _STRENGTH + _STIFFENING / rate
    missed, misfit = measurements.missed_by(estimate)
    for index in range(passes):
        noise = misfit * (1 / rate - 1) + measurements.rounding
        # Scaling up stands in for what was not measured. An outlier, as from a lamp in the dark, would come
        # back as spikes that the denoiser keeps, and grow with every pass.
        limit = np.float32(_OUTLIER * sqrt(misfit))
        noisy = estimate + measurements.spread(missed + np.float32(1 / rate - 1) * missed.clip(-limit, limit))
        clean, slope = denoise(noisy, sqrt(noise), strength, range(index * grids, (index + 1) * grids), side)
        if slope > _MAX_SLOPE:  # on a picture like noise, the denoiser has nothing to add
            break
        # Take out what merely echoes the input, so that the next pass's error is fresh noise again.
        fresh = np.asarray((clean - np.float32(slope) * noisy) / np.float32(1 - slope), np.float32)
        estimate = estimate + _DAMPING * (fresh - estimate) if index or start else fresh
        missed, misfit = measurements.missed_by(estimate)
    error = max(misfit - measurements.rounding, measurements.rounding / 4)
    missed, _ = measurements.missed_by(clean)
    clean += measurements.spread(missed * np.float32(error / (error + measurements.rounding)))
    return Recovery(clean, error * (1 - rate * error / (error + measurements.rounding)), estimate)


def sketch(measurements: Measurements) -> Recovery:
    """A blurred estimate in a twentieth of the time, for previews and for very few measurements."""
    estimate = np.zeros(measurements.shape, np.float32)
    missed, misfit = measurements.missed_by(estimate)
    if not measurements.count:
        return Recovery(estimate, misfit, estimate)
    rate = measurements.rate
    for width in (3.0, 1.6, 1.2, 1.0):
        noisy = estimate + measurements.spread(missed / np.float32(rate))
        sigma = width * 0.55 / sqrt(rate)
        slope = float(cv2.getGaussianKernel(round(sigma * 8 + 1) | 1, sigma).max()) ** 2
        clean = np.asarray(cv2.GaussianBlur(noisy, (0, 0), sigma), np.float32)
        estimate = (clean - np.float32(slope) * noisy) / np.float32(1 - slope)
        missed, misfit = measurements.missed_by(estimate)
    return Recovery(clean, misfit * (1 - slope), estimate)
