"""Finds roughly where another camera's picture lies in this camera's."""

from typing import NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.media.picture import Plane
from shared_proto.modes.stills.format import Region
from shared_proto.modes.stills.reconstruction.resample import HOMOGRAPHY_BITS, Homography

Matrix: TypeAlias = NDArray[np.float64]  # 3 × 3, from this camera's samples to the other's

_WORKING_PIXELS = 120_000
_MIN_MATCHES = 10
_SHIFT_TOLERANCE = 0.03  # of scale and rotation: block vectors follow less than this without a warp


def reduced(plane: Plane) -> tuple[Plane, Matrix]:
    """A small copy, and the matrix from the plane's samples to the copy's."""
    height, width = plane.shape
    scale = min(1.0, (_WORKING_PIXELS / plane.size) ** 0.5)
    size = max(16, round(width * scale)), max(16, round(height * scale))
    across, down = size[0] / width, size[1] / height
    matrix = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])
    return np.asarray(cv2.resize(plane, size, interpolation=cv2.INTER_AREA), np.uint8), matrix


def shift(x: float, y: float) -> Matrix:
    return np.array([[1.0, 0, x], [0, 1, y], [0, 0, 1]])


def is_shift(matrix: Matrix) -> bool:
    return np.array_equal(matrix[:, :2], np.eye(3)[:, :2])


class Features(NamedTuple):
    points: NDArray[np.float64]  # in the small copy
    descriptors: NDArray[np.float32]
    to_small: Matrix


def features(plane: Plane) -> Features:
    small, to_small = reduced(plane)
    points, descriptors = cv2.SIFT.create(nfeatures=800, contrastThreshold=0.02).detectAndCompute(small, None)
    return Features(np.array([point.pt for point in points]), np.asarray(descriptors, np.float32), to_small)


def register(own: Features, other: Features) -> Matrix | None:
    """A plain shift if that will do, or else a homography. None if the two have too little in common."""
    (points, descriptors, to_small), (other_points, other_descriptors, other_to_small) = own, other
    if min(len(points), len(other_points)) < _MIN_MATCHES:
        return None
    pairs = cv2.BFMatcher().knnMatch(descriptors, other_descriptors, k=2)
    matches = [best for best, second in pairs if best.distance < 0.8 * second.distance]
    if len(matches) < _MIN_MATCHES:
        return None
    here = points[[match.queryIdx for match in matches]]
    there = other_points[[match.trainIdx for match in matches]]
    found, inliers = cv2.findHomography(here, there, cv2.USAC_DEFAULT, 3.0)
    if found is None or inliers.sum() < _MIN_MATCHES:
        return None
    matrix: Matrix = np.linalg.inv(other_to_small) @ found @ to_small
    here = cv2.perspectiveTransform(here[None, inliers[:, 0] > 0], np.linalg.inv(to_small))[0]
    there = cv2.perspectiveTransform(there[None, inliers[:, 0] > 0], np.linalg.inv(other_to_small))[0]
    # Parallax can shear a homography. Only what no depth explains, scale and rotation, calls for a warp.
    moves = there - here
    across = np.linalg.svd(moves, full_matrices=False)[2][1]
    drift = np.linalg.lstsq(here - here.mean(axis=0), moves @ across, rcond=None)[0]
    if np.abs(drift).max() < _SHIFT_TOLERANCE:
        return shift(*np.median(moves, axis=0))
    return matrix


def quantised(matrix: Matrix, region: Region) -> Homography | None:
    """For the region's samples. None if the format cannot hold it, as when the horizon is in view."""
    local = matrix @ shift(region.x, region.y)
    if abs(local[2, 2]) < 1e-9:
        return None
    values = (local / local[2, 2]).reshape(-1)[:8] * np.exp2(HOMOGRAPHY_BITS)
    return tuple(round(value) for value in values) if np.abs(values).max() < 1 << 24 else None
