"""Pictures are 8-bit, limited-range I420: one contiguous array of shape (height * 3 / 2, width).

At every size they have square pixels, the BT.601 matrix, and the primaries and transfer curve of BT.709.
Sources convert to that, and outputs are tagged with it.
"""

from typing import TypeAlias

import av
import numpy as np
from numpy.typing import NDArray

Picture: TypeAlias = NDArray[np.uint8]
Plane: TypeAlias = NDArray[np.uint8]

MIN_SIDE = 16
MAX_SIDE = 4096
MAX_PIXELS = 4096 * 2304  # H.264 level 5.2


def size_of(picture: Picture) -> tuple[int, int]:
    """Width and height."""
    return picture.shape[1], picture.shape[0] * 2 // 3


def size_allowed(width: int, height: int) -> bool:
    sides_fit = all(MIN_SIDE <= side <= MAX_SIDE and side % 2 == 0 for side in (width, height))
    return sides_fit and width * height <= MAX_PIXELS


def luma(picture: Picture) -> Plane:
    return picture[: picture.shape[0] * 2 // 3]


def planes(picture: Picture) -> tuple[Plane, Plane, Plane]:
    """Views of Y, U and V."""
    width, height = size_of(picture)
    chroma = picture.reshape(-1)[width * height :].reshape(2, height // 2, width // 2)
    return picture[:height], chroma[0], chroma[1]


def from_planes(y: Plane, u: Plane, v: Plane) -> Picture:
    picture = np.empty((y.shape[0] * 3 // 2, y.shape[1]), np.uint8)
    for target, source in zip(planes(picture), (y, u, v), strict=True):
        target[:] = source
    return picture


def from_frame(frame: av.VideoFrame) -> Picture:
    """Copy a 4:2:0 frame of even size, leaving the row padding behind."""
    y, u, v = (
        np.frombuffer(memoryview(plane), np.uint8, plane.height * plane.line_size).reshape(plane.height, -1)[
            :, : plane.width
        ]
        for plane in frame.planes
    )
    return from_planes(y, u, v)


def to_frame(picture: Picture) -> av.VideoFrame:
    """A frame that shares the picture's memory, where PyAV allows it."""
    frame = av.VideoFrame.from_numpy_buffer(picture, format="yuv420p")
    if (frame.width, frame.height) != size_of(picture):  # PyAV 14 rounds the height down to a multiple of 4
        frame = av.VideoFrame(*size_of(picture), "yuv420p")
        for target, source in zip(frame.planes, planes(picture), strict=True):
            target.update(np.pad(source, ((0, 0), (0, target.line_size - target.width))).tobytes())
    return frame


def tag_colours(encoder: av.VideoCodecContext) -> None:
    """Call before the encoder opens. Untagged, players take the BT.709 matrix from 720 lines up."""
    # ITU-T H.273's numbers for SMPTE 170M and BT.709, and FFmpeg's for limited range.
    encoder.colorspace, encoder.color_primaries, encoder.color_trc, encoder.color_range = 6, 1, 1, 1


def without_zeros(picture: Picture) -> Picture:
    """Raise samples of 0 to 1. They lie far below black, and I_PCM data without them needs no escaping."""
    return picture if picture.min() else np.maximum(picture, 1)
