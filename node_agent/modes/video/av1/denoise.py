"""Averages the noise out of a picture that many others will be predicted from, where the scene stands still.

SVT-AV1's own filter follows motion too, but needs five more frames of delay.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from shared_proto.media.picture import Picture, luma

_WINDOW = (5, 5)
_BLOCK, _CHANGED_LEVELS, _STILL_SHARE = 8, 3, 0.2
_MEDIAN_SIGMAS = 0.6745
_NOISE_TOLERANCE = 4  # variances: a neighbour that differs by noise alone counts for more than half
_TOLERANCE = 0.4  # of the quantiser's step: a neighbour that differs by this much counts for a third


def is_still(before: Picture, after: Picture, share: float = _STILL_SHARE) -> bool:
    """Whether less than this share of the view has changed, other than by exposure.

    Means of blocks are compared, so noise counts for little.
    """
    first, second = (
        cv2.resize(luma(picture), None, fx=1 / _BLOCK, fy=1 / _BLOCK, interpolation=cv2.INTER_AREA)
        for picture in (before, after)
    )
    gain = (float(first.mean()) + 1) / (float(second.mean()) + 1)
    return bool(np.mean(np.abs(first - gain * second) >= _CHANGED_LEVELS - 0.5) < share)


def _noise_variance(picture: Picture, other: Picture) -> float:
    """Texture looks like noise within a picture, and motion does between two. The lesser figure is taken."""
    across = np.diff(luma(picture)[::_BLOCK].astype(np.int16), 2)
    between = cv2.absdiff(luma(picture)[::_BLOCK], luma(other)[::_BLOCK])
    return (
        min(float(np.median(np.abs(across))) ** 2 / 6, float(np.median(between)) ** 2 / 2) / _MEDIAN_SIGMAS**2
    )


def denoised(picture: Picture, neighbours: Sequence[Picture], qp: int) -> Picture:
    """The three planes are taken as one image, which disturbs only a few samples along their joins."""
    if not neighbours:
        return picture
    usual = (_TOLERANCE * 2 ** ((qp - 4) / 6)) ** 2
    noise = _NOISE_TOLERANCE * _noise_variance(picture, neighbours[len(neighbours) // 2])
    # A slow pan would smear faint texture. Heavy noise has drowned that already, and would pulse.
    if noise < 2 * usual and not is_still(neighbours[0], neighbours[-1]):
        return picture
    scale = -1 / max(usual, noise)
    change, weights = np.zeros(picture.shape, np.float32), np.ones(picture.shape, np.float32)
    for neighbour in neighbours:
        difference = cv2.subtract(neighbour, picture, dtype=cv2.CV_32F)
        weight = cv2.exp(cv2.blur(cv2.multiply(difference, difference, scale=scale), _WINDOW))
        cv2.accumulateProduct(weight, difference, change)
        cv2.accumulate(weight, weights)
    return np.asarray(cv2.add(picture, change / weights, dtype=cv2.CV_8U), np.uint8)
