"""What a camera sees when nothing happens, and where a picture differs from that.

Light multiplies a scene and varies smoothly across it, whereas things have outlines. So the background is
first relit to match the picture, and only what is left over counts.
"""

import math
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from basestation.activity.detection.shake import Grey, Stabiliser
from shared_proto.media.picture import Plane

Flags: TypeAlias = NDArray[np.uint8]  # 0 or 255 for each pixel
Window: TypeAlias = tuple[slice, slice]

_PIXELS = 160 * 90  # so 0.1 % of the picture is 14 pixels
_BLACK = 8  # below video's black, so that ratios stay finite in the dark
_WHITE = 232 - _BLACK  # brighter pixels may be clipped, and then do not follow the light
_LIGHT_CELL = 2
_LEARN_S = 4.0
_NOISE_S = 30.0
_CORNERS_S = 10.0
_LEAST_LEVELS, _LEAST_CONTRAST = 2.5, 0.045
_NOISE_FACTOR = 5.0  # times the mean absolute noise
_MOST_NOISE = 8.0  # however restless a place, a strong contrast still shows there
_SQUARE = np.ones((3, 3), np.uint8)


class Deviation(NamedTuple):
    foreground: Flags
    solid: Flags  # the same, with the insides of what is held
    moved: Flags  # the difference is not what it was
    light_step: float  # the logarithm of the whole picture's change in brightness
    relit: float  # the share of the picture whose light has jumped otherwise


def working_size(width: int, height: int) -> tuple[int, int]:
    scale = min(1.0, math.sqrt(_PIXELS / (width * height)))
    return max(16, round(width * scale)), max(16, round(height * scale))


def halved(plane: Plane, size: tuple[int, int]) -> Plane:
    """As often as leaves it no smaller than that."""
    while plane.shape[1] >= 2 * size[0] and plane.shape[0] >= 2 * size[1]:  # OpenCV halves fastest
        even = plane[: plane.shape[0] & ~1, : plane.shape[1] & ~1]
        plane = np.asarray(cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
    return plane


def reduced(plane: Plane, size: tuple[int, int]) -> Grey:
    grey = np.maximum(plane, _BLACK + 4).astype(np.float32)
    grey -= _BLACK
    if grey.shape != size[::-1]:
        grey = _grey(cv2.resize(cv2.GaussianBlur(grey, (3, 3), 0.6), size))
    return _grey(cv2.GaussianBlur(grey, (3, 3), 0.7))


class Background:
    """Call `compare` and then `learn` for each picture."""

    def __init__(self, picture: Grey) -> None:
        self._size = picture.shape[1], picture.shape[0]
        self._coarse = self._size[0] // _LIGHT_CELL, self._size[1] // _LIGHT_CELL
        self._noise = np.zeros_like(picture)
        self._age_s = 0.0
        self.replace(picture)

    def replace(self, picture: Grey) -> None:
        self._mean, self._stabiliser, self._corners_s = picture.copy(), Stabiliser(picture), 0.0
        self._anchor, self._last = np.zeros_like(picture), np.zeros_like(picture)
        self._light = np.ones(self._coarse[::-1], np.float32)
        self._held: Flags | None = None

    def compare(self, picture: Grey, strictness: float) -> Deviation:
        step = _median(picture[::5, ::5] / self._mean[::5, ::5])
        self._mean *= step
        picture, shift = self._stabiliser.steady(picture, self._mean)
        ratio = picture / self._mean
        light = _grey(cv2.GaussianBlur(cv2.medianBlur(cv2.resize(ratio, self._coarse), 5), (3, 3), 0))
        change = light[::3, ::3] / self._light[::3, ::3]
        relit = np.count_nonzero((change > 1.25) | (change < 0.8)) / change.size
        lit = self._enlarge(light)
        expected = self._mean * lit
        residual = picture - expected
        size = np.abs(residual)

        # Edges are never quite where they were, nor is the light quite as estimated where it varies.
        edges, ripple = _steepness(self._mean) * lit, _steepness(residual)
        probes = self._stabiliser.probes  # if most edges differ, the contrast or the focus has changed
        mismatch = _median(ripple.take(probes) / (edges.take(probes) + 10))
        edge_error = 0.15 + min(shift, 0.1) + mismatch
        self._gamma = 1.0
        if mismatch > 0.05 and not shift:
            self._gamma = _median((_steepness(picture).take(probes) + 1) / (edges.take(probes) + 1))
        unsure = np.minimum(_steepness(light) * 0.35, 0.07)
        limit = expected * self._enlarge(unsure + (_LEAST_CONTRAST + 0.15 * abs(math.log(step))))
        limit += edges * edge_error + _LEAST_LEVELS
        self._grain = 1.2 * _median(size[::5, ::5])
        noise = np.maximum(self._noise, self._grain)
        limit = _grey(np.maximum(limit, noise * _NOISE_FACTOR) * strictness)
        rim = 2 + math.ceil(shift)
        limit[:rim] = limit[-rim:] = limit[:, :rim] = limit[:, -rim:] = 255

        if abs(step - 1) > 0.02:
            clipped = ((picture > _WHITE) & (residual < 0)) | ((self._mean > _WHITE * step) & (residual > 0))
            np.copyto(self._mean, picture / lit, where=clipped)
            residual[clipped] = size[clipped] = 0
            self._anchor *= step
        foreground = solid = _exceeds(size, limit)
        # Against the value at its last move, so that slow movement adds up and a single jump counts once.
        slack = limit
        if self._held is not None:  # the edges of what stands there are no steadier than the background's
            slack = limit + ripple * edge_error
        moved = _exceeds(cv2.absdiff(residual, self._anchor), slack)
        cv2.copyTo(residual, moved, self._anchor)
        self._behind = expected
        if self._held is not None:  # the inside of a large, plain thing looks like a change of light
            self._behind = self._mean * self._enlarge(self._from_around(light, self._held))
            solid = foreground | _exceeds(cv2.absdiff(picture, self._behind), limit)
        self._picture, self._ratio, self._light, self._residual = picture, ratio, light, residual
        self._limit = limit
        return Deviation(foreground, solid, moved, math.log(step), relit)

    def learn(self, changed: Flags | None, held: Flags | None, seconds: float) -> None:
        """What has `changed` is not learnt. Behind what is also `held`, the light cannot be measured."""
        self._age_s += seconds
        self._corners_s += seconds
        flicker = cv2.min(cv2.absdiff(self._residual, self._last), np.minimum(self._limit, 2 * _MOST_NOISE))
        self._last, self._held = self._residual, held
        cv2.accumulateWeighted(flicker, self._noise, min(0.1, seconds / min(_NOISE_S, 2 + self._age_s)))
        np.minimum(self._noise, _MOST_NOISE, out=self._noise)
        target = self._picture if changed is None else cv2.copyTo(self._behind, changed, self._picture.copy())
        # Slowly while something is about, since its fainter parts would leave a trail.
        cv2.accumulateWeighted(target, self._mean, min(0.5 if changed is None else 0.05, seconds / _LEARN_S))
        if 0.03 < abs(self._gamma - 1) < 0.5:  # the camera has changed its tone curve
            middle = _median(self._mean[::5, ::5])
            self._mean = _grey(cv2.pow(self._mean / middle, self._gamma) * middle).clip(1, 1000)
        if self._corners_s > _CORNERS_S:
            self._stabiliser, self._corners_s = Stabiliser(self._mean), 0.0

    def absorb(self, window: Window, where: NDArray[np.bool_]) -> None:
        """Takes that part of the picture as background. Call it before `learn`."""
        ratio = self._ratio[window]
        around = _median(np.concatenate((ratio[0], ratio[-1], ratio[:, 0], ratio[:, -1])))
        np.copyto(self._mean[window], self._picture[window] / around, where=where)
        np.copyto(self._behind[window], self._picture[window], where=where)
        for plane in self._residual, self._anchor, self._last:
            np.copyto(plane[window], 0, where=where)

    def is_sharp(self, window: Window, shape: Flags) -> bool:
        """Whether a difference has an outline or a texture of its own, as a cloud's shadow has not."""
        ratio = self._ratio[window]
        detail = np.abs(ratio - cv2.blur(ratio, (3, 3))) * self._mean[window]
        height = cv2.minMaxLoc(np.abs(self._residual[window]), shape)[1]
        least = np.maximum(self._limit[window] * 0.2, height * 0.09)
        sharp = np.count_nonzero((detail > least) & (shape > 0))
        return int(sharp) >= math.sqrt(cv2.countNonZero(shape))

    def is_restless(self, window: Window, shape: Flags) -> bool:
        """Whether that place has often changed of late, as leaves and water do."""
        return cv2.mean(self._noise[window], shape)[0] > 0.5 + 1.5 * self._grain

    def is_ghost(self, window: Window, shape: Flags) -> bool:
        """Whether the outline of a difference lies in the background: then something has left, not come."""
        outline = np.asarray(cv2.morphologyEx(shape, cv2.MORPH_GRADIENT, _SQUARE), np.uint8)
        now, before = (
            cv2.mean(_steepness(plane[window]), outline)[0] for plane in (self._picture, self._behind)
        )
        return now < 0.75 * before

    def _from_around(self, light: Grey, held: Flags) -> Grey:
        """Behind something the light cannot be measured, so it is taken from the surroundings."""
        clear = (cv2.resize(held, self._coarse, interpolation=cv2.INTER_NEAREST) == 0).astype(np.float32)
        around = (cv2.blur(light * clear, (15, 15)) + 1e-3) / (cv2.blur(clear, (15, 15)) + 1e-3)
        return _grey(np.where(clear, light, around))

    def _enlarge(self, plane: NDArray[np.generic]) -> Grey:
        return _grey(cv2.resize(_grey(plane), self._size))


def _grey(plane: object) -> Grey:
    return np.asarray(plane, np.float32)


def _steepness(plane: Grey) -> Grey:
    return _grey(cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, _SQUARE))


def _median(values: Grey) -> float:
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


def _exceeds(values: object, limit: Grey) -> Flags:
    return np.asarray(cv2.compare(_grey(values), limit, cv2.CMP_GT), np.uint8)
