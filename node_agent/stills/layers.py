"""Codes a residual in a given number of bytes."""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from node_agent.stills import av1
from node_agent.stills.spectrum import Spectrum
from shared_proto.picture import Picture, from_planes, luma, planes, size_of
from shared_proto.stills.format import MAX_HALVINGS, UNIT_STEP, Layer
from shared_proto.stills.layer import coded_size

NO_LAYER = Layer(0, 0, b"")
SMALLEST_LAYER = 40  # bytes: AV1's headers, and next to nothing else

_HALF_BAND = np.float32([0.019, 0, -0.07, 0, 0.301, 0.5, 0.301, 0, -0.07, 0, 0.019])
_CLOSE_ENOUGH = 0.01
_MAX_TRIES = 6
# SVT-AV1's presets, and the CPU that each takes for a pixel, relative to the fastest.
_THOROUGH, _QUICK = (6, 5), (8, 1)
_WORK = 8_200_000  # for all tries at one layer: three quick ones at two megapixels


def _residual(original: Picture, prediction: Picture, halvings: int) -> list[NDArray[np.int16]]:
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


def code_layer(original: Picture, prediction: Picture, size: int) -> Layer:
    """The layer that comes nearest to `size` bytes, preferring to stay under."""
    if size < SMALLEST_LAYER:
        return NO_LAYER
    spectrum = Spectrum(luma(original), luma(prediction))
    threshold = spectrum.threshold(size)
    halvings = spectrum.halvings(threshold)
    while True:
        layer = _fitted(_residual(original, prediction, halvings), halvings, spectrum, size)
        # Even a blank picture has a price for each block, which only a smaller picture avoids.
        if len(layer.data) < 1.5 * size or halvings == MAX_HALVINGS:
            return layer
        halvings += 1


def _fitted(residual: list[NDArray[np.int16]], halvings: int, spectrum: Spectrum, size: int) -> Layer:
    """The quantiser moves the size in jumps of 7 %. Scaling the residual reaches the sizes in between."""
    pixels = residual[0].size
    preset, effort = _THOROUGH if 2 * pixels * _THOROUGH[1] <= _WORK else _QUICK
    # The finest scale at which the residual fits in eight bits, but for a few samples.
    peak = max(float(np.percentile(np.abs(plane[::3, ::3]), 99.98)) for plane in residual) / 16
    finest = min(max(peak / 120, 0.5), 2.0)
    coarseness = math.sqrt(spectrum.threshold(size))
    tries: list[tuple[float, Layer]] = []
    qp = 0
    for _ in range(min(max(_WORK // (pixels * effort), 2), _MAX_TRIES)):
        wanted = coarseness / 2**halvings
        if not qp or not 0.92 < wanted / av1.quantiser_step(qp) / finest < 1.25:
            fitting = (q for q in range(av1.MIN_QP, av1.MAX_QP + 1) if av1.quantiser_step(q) * finest <= wanted)
            qp = max(fitting, default=av1.MIN_QP)
        step = round(UNIT_STEP * min(max(wanted / av1.quantiser_step(qp), 0.92 * finest), 32))
        layer = Layer(halvings, step, av1.encode(_levels(residual, step), qp, preset))
        tries.append((coarseness, layer))
        at_finest = qp == av1.MIN_QP and wanted < av1.quantiser_step(qp) * finest
        if abs(len(layer.data) / size - 1) <= _CLOSE_ENOUGH or (at_finest and len(layer.data) < size):
            break
        coarseness = _next_coarseness(tries, spectrum, size)
    misses = [(len(layer.data) - size) * (2 if len(layer.data) > size else -1) for _, layer in tries]
    return tries[misses.index(min(misses))][1]


def _next_coarseness(tries: list[tuple[float, Layer]], spectrum: Spectrum, size: int) -> float:
    over = [(len(layer.data), coarseness) for coarseness, layer in tries if len(layer.data) > size]
    under = [(len(layer.data), coarseness) for coarseness, layer in tries if len(layer.data) < size]
    if over and under:
        (large, fine), (small, coarse) = min(over), max(under)
        return float(fine * (coarse / fine) ** (math.log(large / size) / math.log(large / small)))
    got, coarseness = min(over) if over else max(under)
    # The model is wrong by much the same factor nearby.
    return math.sqrt(spectrum.threshold(spectrum.size(coarseness**2) * (size / got) ** 1.1))
