"""Undoes a camera's shake, by following corners of the background."""

import itertools
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

Grey: TypeAlias = NDArray[np.float32]

_TILES = 6, 4  # a corner from each, so that no one object holds most of them
_MARGIN = 5
_LEAST_CORNERS = 6
_MOST_SHIFT = 0.08  # of the longer side; more than that is a camera that has been turned
_STOP = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.02


class Stabiliser:
    def __init__(self, background: Grey) -> None:
        height, width = background.shape
        strength = cv2.cornerMinEigenVal(background, 5)
        xs = np.linspace(_MARGIN, width - _MARGIN, _TILES[0] + 1).astype(int)
        ys = np.linspace(_MARGIN, height - _MARGIN, _TILES[1] + 1).astype(int)
        corners = []
        for left, right in itertools.pairwise(xs):
            for top, bottom in itertools.pairwise(ys):
                if right > left and bottom > top:
                    _, best, _, (x, y) = cv2.minMaxLoc(strength[top:bottom, left:right])
                    corners += [(left + x, top + y)] * (best > 0.25)
        self._corners = np.array(corners, np.float32).reshape(-1, 2)
        # Shake shows first where the picture is steepest.
        steepness = cv2.morphologyEx(background, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)).reshape(-1)
        rows = steepness[: steepness.size // 64 * 64].reshape(64, -1)
        self.probes = rows.argmax(1) + np.arange(64) * rows.shape[1]
        self._tolerance = 1 + 0.04 * steepness[self.probes]

    def steady(self, picture: Grey, background: Grey) -> tuple[Grey, float]:
        """The picture as the background's camera would see it, and how many pixels it had moved."""
        differences = abs(picture.take(self.probes) - background.take(self.probes))
        if len(self._corners) < _LEAST_CORNERS or np.count_nonzero(differences > self._tolerance) < 20:
            return picture, 0.0
        before, after = _detail(background), _detail(picture)
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            before, after, self._corners, self._corners.copy(), winSize=(9, 9), maxLevel=2, criteria=_STOP
        )
        found_at = np.flatnonzero(found)
        if len(found_at) < _LEAST_CORNERS:
            return picture, 0.0
        matrix, agreeing = cv2.estimateAffinePartial2D(
            self._corners[found_at], moved[found_at], ransacReprojThreshold=0.4, maxIters=40, refineIters=3
        )
        if matrix is None or agreeing.sum() < max(_LEAST_CORNERS, 0.4 * len(self._corners)):
            return picture, 0.0
        shift = float(abs(self._corners @ matrix[:, :2].T + matrix[:, 2] - self._corners).max())
        if not 0.1 < shift < _MOST_SHIFT * max(picture.shape):
            return picture, 0.0
        # What has swung out of view is taken to be as it was.
        steadied = background.copy()
        flags, border = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, cv2.BORDER_TRANSPARENT
        cv2.warpAffine(picture, matrix, picture.shape[::-1], steadied, flags, border)
        return steadied, shift


def _detail(picture: Grey) -> NDArray[np.uint8]:
    """Without the lighting, which optical flow would take for movement."""
    return np.asarray(cv2.divide(picture, cv2.blur(picture, (9, 9)), scale=128, dtype=cv2.CV_8U), np.uint8)
