"""Fits the warp that lays a neighbour's picture over ours. Only its result is part of the format."""

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.codecs.h264.warp import UNIT_GAIN, Warp, Warper
from shared_proto.errors import MalformedError
from shared_proto.media.features import shrink
from shared_proto.media.picture import Picture, Plane, luma, planes, size_of

_WORK_PIXELS = 80_000
_MIN_MATCHES = 12
_MAX_SHIFT = 0.8  # of the picture's side, at any corner
_Matrix = NDArray[np.float64]


def register(own: Picture, view: Picture, start: Warp | None = None) -> Warper | None:
    """Both pictures have one size. Features find the first fit; with `start`, tracking it is far cheaper."""
    size = size_of(own)
    scale = min(1.0, (_WORK_PIXELS / (size[0] * size[1])) ** 0.5)
    small = max(16, round(size[0] * scale)), max(16, round(size[1] * scale))
    ours, theirs = shrink(luma(own), small), shrink(luma(view), small)
    # Corners lie on the picture's edge, half a pixel outside the outermost pixel centres.
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32) * small - 0.5
    to_quarters = 4 * np.array(size) / small
    matrix: _Matrix | None
    if start is None:
        matrix = _match(ours, theirs)
    else:
        moved = corners + np.reshape(start.corners, (4, 2)) / to_quarters
        matrix = np.asarray(cv2.getPerspectiveTransform(corners.astype(np.float32), moved.astype(np.float32)))
    if matrix is None or (matrix := _track(ours, theirs, matrix)) is None:
        return None
    shifts = cv2.perspectiveTransform(corners[None], matrix)[0] - corners
    if not np.all(np.abs(shifts) < _MAX_SHIFT * np.array(small)):
        return None
    quarters = tuple(int(value) for value in np.rint(shifts * to_quarters).reshape(-1))
    try:
        return Warper(Warp(quarters, *_tone(own, view, matrix, small)), size)
    except MalformedError:
        return None


def _match(ours: Plane, theirs: Plane) -> _Matrix | None:
    orb = cv2.ORB.create(600, nlevels=4, edgeThreshold=15, patchSize=21, fastThreshold=8)
    (points, described), (others, others_described) = (orb.detectAndCompute(p, None) for p in (ours, theirs))
    if min(len(points), len(others)) < _MIN_MATCHES:
        return None
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(described, others_described)
    here = np.array([points[match.queryIdx].pt for match in matches], np.float32)
    there = np.array([others[match.trainIdx].pt for match in matches], np.float32)
    return _fit(here, there, 3.0)


def _track(ours: Plane, theirs: Plane, matrix: _Matrix) -> _Matrix | None:
    """Corrects a rough fit by following corners into the warped view."""
    points = cv2.goodFeaturesToTrack(ours, 200, 0.01, 8)
    if points is None:
        return None
    warped = _warped(theirs, matrix).astype(np.float32)
    level = (warped - warped.mean()) * (ours.std() / np.maximum(warped.std(), np.float32(1))) + ours.mean()
    target = level.clip(0, 255).astype(np.uint8)
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        ours, target, points, points.copy(), winSize=(15, 15), maxLevel=2
    )
    there = cv2.perspectiveTransform(found.reshape(1, -1, 2), matrix)[0]
    kept = status.reshape(-1).astype(bool) & np.all((there > 0) & (there < ours.shape[::-1]), 1)
    return _fit(points.reshape(-1, 2)[kept], there[kept], 1.0)


def _fit(here: NDArray[np.generic], there: NDArray[np.generic], tolerance: float) -> _Matrix | None:
    if len(here) < _MIN_MATCHES:
        return None
    matrix, inliers = cv2.findHomography(
        np.asarray(here, np.float32), np.asarray(there, np.float32), cv2.RANSAC, tolerance, maxIters=500
    )
    enough = matrix is not None and inliers.sum() >= max(_MIN_MATCHES, len(here) / 8)
    return np.asarray(matrix, np.float64) if enough else None


def _warped(plane: Plane, matrix: _Matrix, border: int = cv2.BORDER_REPLICATE) -> Plane:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return np.asarray(cv2.warpPerspective(plane, matrix, plane.shape[::-1], flags=flags, borderMode=border))


def _tone(
    own: Picture, view: Picture, matrix: _Matrix, small: tuple[int, int]
) -> tuple[int, tuple[int, ...]]:
    """Gain and offsets that match mean and spread over the overlap. Regression would be biased by misfit."""
    inside = _warped(np.ones(small[::-1], np.uint8), matrix, cv2.BORDER_CONSTANT)
    gain, offsets = 1.0, []
    for index, (mine, other) in enumerate(zip(planes(own), planes(view), strict=True)):
        mean, spread = (float(v[0, 0]) for v in cv2.meanStdDev(shrink(mine, small), mask=inside))
        warped = _warped(shrink(other, small), matrix)
        other_mean, other_spread = (float(v[0, 0]) for v in cv2.meanStdDev(warped, mask=inside))
        if index == 0:
            gain = round(UNIT_GAIN * min(2.0, max(0.5, (spread + 1) / (other_spread + 1)))) / UNIT_GAIN
            other_mean = (other_mean - 128) * gain + 128
        offsets.append(max(-255, min(255, round(mean - other_mean))))
    return round(gain * UNIT_GAIN), tuple(offsets)
