"""Common sensed area: the share of two thumbnails that overlaps where they correlate best."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.media.features import THUMBNAIL_SIZE, thumbnail_pixels

MIN_OVERLAP = 0.25  # a few pixels correlate with anything
_RELATED = 6.0  # standard errors; unrelated pictures reach about 5 at their best displacement

_WIDTH, _HEIGHT = THUMBNAIL_SIZE
_PADDED = (2 * _HEIGHT, 2 * _WIDTH + 4)
_ONES = np.fft.rfft2(np.ones((_HEIGHT, _WIDTH)), _PADDED)
_ALL_COUNTS = np.rint(np.fft.irfft2(_ONES * _ONES.conj(), _PADDED))
_COUNTS = np.maximum(_ALL_COUNTS, 1)
# Fisher's z, with about a third of the pixels independent: a large overlap is stronger evidence.
_WEIGHTS = np.sqrt(_COUNTS / 3) * (_COUNTS >= MIN_OVERLAP * _WIDTH * _HEIGHT)


class CommonArea(NamedTuple):
    alpha: float  # 0 for unrelated views
    correlation: float


class PreparedThumbnail:
    """A thumbnail, with everything about it that does not depend on the other one."""

    def __init__(self, thumbnail: bytes) -> None:
        pixels = thumbnail_pixels(thumbnail)
        # Any two outdoor views agree on a bright sky over dark ground. Only detail tells scenes apart.
        detail = (pixels - cv2.GaussianBlur(pixels, (0, 0), 2.0)).astype(np.float64)
        self.spectrum = np.fft.rfft2(detail, _PADDED)
        spectra = np.stack((self.spectrum, np.fft.rfft2(detail**2, _PADDED))) * _ONES.conj()
        self.as_first = _moments(spectra)
        self.as_second = _moments(spectra.conj())


def _moments(spectra: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The sum, and the root of the summed squared deviation, over the overlap at each displacement."""
    sums, squares = np.fft.irfft2(spectra, _PADDED)
    return np.stack((sums, np.sqrt(np.maximum(squares - sums**2 / _COUNTS, 0) + 0.02 * _COUNTS)))


def overlaps(view: PreparedThumbnail, others: Sequence[PreparedThumbnail]) -> list[CommonArea]:
    """Zero-mean normalised correlation over the overlap, at every displacement at once."""
    if not others:
        return []
    products = np.fft.irfft2(view.spectrum * np.stack([other.spectrum for other in others]).conj(), _PADDED)
    sums, spreads = np.stack([other.as_second for other in others], 1)
    correlations = (products - view.as_first[0] * sums / _COUNTS) / (view.as_first[1] * spreads)
    evidence = (np.arctanh(correlations.clip(-0.99, 0.99)) * _WEIGHTS).reshape(len(others), -1)
    return [
        _peak(surface, *divmod(best, _PADDED[1])) if evidence[i, best] > _RELATED else CommonArea(0.0, 0.0)
        for i, (surface, best) in enumerate(zip(correlations, evidence.argmax(1).tolist(), strict=True))
    ]


def _peak(surface: NDArray[np.float64], row: int, column: int) -> CommonArea:
    """A parabola through the peak on each axis, since close cameras are less than a thumbnail pixel apart."""
    alpha, correlation = 1.0, float(surface[row, column])
    for line, at, side in ((surface[:, column], row, _HEIGHT), (surface[row], column, _WIDTH)):
        before, top, after = (float(line[(at + step) % len(line)]) for step in (-1, 0, 1))
        shift = max(-0.5, min(0.5, (after - before) / max(2 * (2 * top - before - after), 1e-6)))
        correlation += (after - before) * shift / 4
        alpha *= 1 - abs((at if at < side else at - len(line)) + shift) / side
    return CommonArea(alpha, min(correlation, 1.0))
