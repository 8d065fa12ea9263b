"""The side frame: the K-view, moved and brightened to look like the CS-view."""

import cv2
import numpy as np

from basestation.modes.distributed.motion import Floats, Flow, local_mean, warp

_BLOCK = 16
_MAD_THRESHOLD = 1.1  # times the root mean square error of the sketch


def referenced(sketch: Floats, key_sketch: Floats, disparity: Flow, error: float) -> Floats:
    """1 where a block has a match in the K-view, and 0 where it is hidden there, with soft edges.

    `error` is the sketch's mean square error.
    """
    height, width = sketch.shape
    difference = sketch - warp(key_sketch, disparity, cv2.INTER_LINEAR)
    difference -= local_mean(difference, 2 * _BLOCK + 1)  # exposures differ
    blocks = -(-width // _BLOCK), -(-height // _BLOCK)
    mad = cv2.resize(np.abs(difference), blocks, interpolation=cv2.INTER_AREA)
    matched = (mad <= _MAD_THRESHOLD * np.sqrt(error)).astype(np.float32)
    return np.asarray(cv2.resize(matched, (width, height), interpolation=cv2.INTER_LINEAR))


def compensate(own: Floats, key: Floats, disparity: Flow, matched: Floats) -> Floats:
    """The K-view's detail where it matches, on the CS-view's own brightness."""
    moved = warp(key, disparity)
    gain = np.float32(np.clip((own.std() + 1) / (moved.std() + 1), 0.5, 2))
    detail = (moved - local_mean(moved, 2 * _BLOCK + 1)) * gain
    return np.asarray(local_mean(own, 2 * _BLOCK + 1) + matched * detail)
