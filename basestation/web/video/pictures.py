"""Scaling and JPEG."""

import cv2
import numpy as np

from shared_proto.media.picture import Picture, from_planes, planes, size_of


def fitted(size: tuple[int, int], longest_side: int) -> tuple[int, int]:
    """An even size of the same shape that is never larger."""
    scale = min(1.0, longest_side / max(size))
    return max(2, round(size[0] * scale / 2) * 2), max(2, round(size[1] * scale / 2) * 2)


def scaled(picture: Picture, size: tuple[int, int]) -> Picture:
    if size_of(picture) == size:
        return picture
    half = (size[0] // 2, size[1] // 2)
    # Averaging is slow at odd ratios, and needed only where bilinear sampling would skip pixels.
    method = cv2.INTER_AREA if size_of(picture)[0] >= 2 * size[0] else cv2.INTER_LINEAR
    y, u, v = (
        np.asarray(cv2.resize(plane, target, interpolation=method), np.uint8)
        for plane, target in zip(planes(picture), (size, half, half), strict=True)
    )
    return from_planes(y, u, v)


def jpeg(picture: Picture, longest_side: int, quality: int = 85) -> bytes:
    colours = cv2.cvtColor(scaled(picture, fitted(size_of(picture), longest_side)), cv2.COLOR_YUV2BGR_I420)
    return cv2.imencode(".jpg", colours, (cv2.IMWRITE_JPEG_QUALITY, quality))[1].tobytes()
