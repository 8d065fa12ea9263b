"""Codes a residual in a given number of bytes."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from node_agent.encoders import av1
from node_agent.modes.stills.fitting.spectrum import Spectrum
from shared_proto.media.picture import Picture, from_planes, luma, planes, size_of
from shared_proto.modes.stills.format import MAX_HALVINGS, UNIT_STEP, Layer
from shared_proto.modes.stills.reconstruction.layer import coded_size

NO_LAYER = Layer(0, 0, b"")
SMALLEST_LAYER = 40  # bytes: AV1's headers, and next to nothing else

_HALF_BAND = np.array([0.019, 0, -0.07, 0, 0.301, 0.5, 0.301, 0, -0.07, 0, 0.019], np.float32)
_CLOSE_ENOUGH = 0.007
_MAX_TRIES = 4
_LARGE = 1_500_000  # pixels
# The work for the thorough tries at one layer. The rest of a stage grows with the picture, and leaves less.
_WORK_BY_PIXELS = (800_000, 2_000_000), (22_000_000, 7_000_000)
_TOO_FAR = 0.05  # an excess that is worth one try more than the work allows


class _Preset(NamedTuple):
    number: int  # SVT-AV1's
    work: int  # CPU for each pixel, relative to the draft's
    size: float  # relative to the draft's, at the same quantiser


_DRAFT = _Preset(9, 1, 1.0)
# The first is 1.2 dB over the last.
_PRESETS = _Preset(4, 24, 0.87), _Preset(6, 8, 0.93), _Preset(7, 3, 0.98)


def _difference(original: Picture, prediction: Picture, halvings: int) -> list[NDArray[np.int16]]:
    """Reduced, padded, and in sixteenths of a level."""
    width, height = coded_size(size_of(original), halvings)
    result = []
    for wanted, predicted, n in zip(planes(original), planes(prediction), (1, 2, 2), strict=True):
        plane = wanted.astype(np.int16)
        plane -= predicted
        plane *= 16
        for _ in range(halvings):
            plane = np.asarray(cv2.sepFilter2D(plane, -1, _HALF_BAND, _HALF_BAND)[::2, ::2], np.int16)
        padding = (0, height // n - plane.shape[0]), (0, width // n - plane.shape[1])
        result.append(np.pad(plane, padding, mode="edge"))
    return result


def _levels(residual: list[NDArray[np.int16]], step: int) -> Picture:
    scale = UNIT_STEP / step / 16
    y, u, v = (np.asarray(cv2.addWeighted(p, scale, p, 0, 128, dtype=cv2.CV_8U), np.uint8) for p in residual)
    return from_planes(y, u, v)


def code_layer(original: Picture, prediction: Picture, size: int, *, may_halve: bool = True) -> Layer:
    """The layer that comes nearest to `size` bytes, preferring to stay under."""
    if size < SMALLEST_LAYER:
        return NO_LAYER
    spectrum = Spectrum(luma(original), luma(prediction))
    coarseness = math.sqrt(spectrum.threshold(size))
    work = int(np.interp(luma(original).size, *_WORK_BY_PIXELS))
    for halvings in range(spectrum.halvings(coarseness**2) if may_halve else 0, MAX_HALVINGS + 1):
        residual = _Residual(original, prediction, halvings)
        preset, tries = _effort(residual.pixels, work)
        drafts = residual.search(
            _DRAFT, 3 if residual.pixels < _LARGE else 2, spectrum, size / preset.size, coarseness
        )
        # Even a blank picture has a price for each block, which only a smaller picture avoids.
        if min(len(layer.data) for _, layer in drafts) < 1.5 * size:
            break
    coarseness = _next_coarseness(drafts, spectrum, size / preset.size)
    layers = [layer for _, layer in residual.search(preset, tries, spectrum, size, coarseness)]
    return min(layers, key=lambda layer: (len(layer.data) - size) * (2 if len(layer.data) > size else -1))


def _effort(pixels: int, work: int) -> tuple[_Preset, int]:
    """The best preset that the work allows, and how many tries. With one, the size is a few percent out."""
    best, usual, quick = _PRESETS
    preset = best if 3 * pixels * best.work <= work else usual if pixels * usual.work <= work else quick
    return preset, min(max(work // (pixels * preset.work), 1), _MAX_TRIES)


class _Residual:
    def __init__(self, original: Picture, prediction: Picture, halvings: int) -> None:
        self._planes, self._halvings = _difference(original, prediction, halvings), halvings
        self.pixels = self._planes[0].size
        # The finest scale at which it fits in eight bits, but for a few samples.
        peak = max(float(np.percentile(np.abs(plane[::3, ::3]), 99.98)) for plane in self._planes) / 16
        self._finest = min(max(peak / 120, 0.5), 2.0)
        self._qp = 0

    def search(
        self, preset: _Preset, count: int, spectrum: Spectrum, size: float, coarseness: float
    ) -> list[tuple[float, Layer]]:
        """Up to `count` tries at `size` bytes, each with its coarseness."""
        tries = []
        while True:
            tries.append((coarseness, layer := self._code(coarseness / 2**self._halvings, preset)))
            miss = len(layer.data) / size - 1
            at_finest = miss < 0 and coarseness / 2**self._halvings < self._step(av1.MIN_QP)
            is_spent = len(tries) >= count + (preset is not _DRAFT and miss > _TOO_FAR)
            if is_spent or at_finest or abs(miss) <= (0.1 if preset is _DRAFT else _CLOSE_ENOUGH):
                return tries
            coarseness = _next_coarseness(tries, spectrum, size)

    def _step(self, qp: int) -> float:
        return av1.quantiser_step(qp) * self._finest

    def _code(self, wanted: float, preset: _Preset) -> Layer:
        """The quantiser moves the size in jumps of 7 %. Scaling the residual reaches the sizes in between."""
        # A new quantiser misleads the search, so the thorough tries hold on to theirs for longer.
        if not self._qp or not 0.92 < wanted / self._step(self._qp) < (1.25 if preset is _DRAFT else 1.45):
            fitting = (qp for qp in range(av1.MIN_QP, av1.MAX_QP + 1) if self._step(qp) <= wanted)
            self._qp = max(fitting, default=av1.MIN_QP)
        step = round(UNIT_STEP * min(max(wanted / av1.quantiser_step(self._qp), 0.92 * self._finest), 32))
        return Layer(self._halvings, step, av1.encode(_levels(self._planes, step), self._qp, preset.number))


def _next_coarseness(tries: list[tuple[float, Layer]], spectrum: Spectrum, size: float) -> float:
    over = [(len(layer.data), coarseness) for coarseness, layer in tries if len(layer.data) > size]
    under = [(len(layer.data), coarseness) for coarseness, layer in tries if len(layer.data) <= size]
    if over and under:
        (large, fine), (small, coarse) = min(over), max(under)
        return float(fine * (coarse / fine) ** (math.log(large / size) / math.log(large / small)))
    got, coarseness = min(over) if over else max(under)
    # The model is wrong by much the same factor nearby.
    return math.sqrt(spectrum.threshold(spectrum.size(coarseness**2) * (size / got) ** 1.1))
