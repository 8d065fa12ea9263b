"""Turns decoded frames of any format, size and orientation into pictures of one size."""

import struct
from typing import NamedTuple

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from shared_proto.errors import OverhearError
from shared_proto.picture import (
    MAX_PIXELS,
    MAX_SIDE,
    MIN_SIDE,
    Picture,
    Plane,
    from_planes,
    planes,
    size_allowed,
    size_of,
)

BLACK = (16, 128, 128)


class OversizeError(OverhearError):
    def __init__(self, name: str, width: int, height: int) -> None:
        super().__init__(
            f"{name}: {width}x{height} is too large; the limit is {MAX_SIDE} pixels a side"
            f" and {MAX_SIDE}x{MAX_PIXELS // MAX_SIDE} in area"
        )
        self.size = width, height


def check_size(name: str, width: int, height: int) -> tuple[int, int]:
    """The size made even, if it is within the limits."""
    even = width & ~1, height & ~1
    if min(even) < MIN_SIDE:
        raise OverhearError(f"{name}: {width}x{height} is too small; each side needs {MIN_SIDE} pixels")
    if not size_allowed(*even):
        raise OversizeError(name, width, height)
    return even


class Orientation(NamedTuple):
    """One of the eight ways to turn or mirror a picture. The transposition comes first."""

    transpose: bool = False
    mirror_x: bool = False
    mirror_y: bool = False

    @classmethod
    def of(cls, frame: av.VideoFrame) -> "Orientation":
        # Read from the matrix, because `frame.rotation` takes a mirror image for a half turn.
        matrix = frame.side_data.get("DISPLAYMATRIX")
        if matrix is None:
            return cls()
        a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
        return cls(False, a < 0, d < 0) if abs(a) >= abs(b) else cls(True, c < 0, b < 0)

    def apply(self, plane: Plane) -> Plane:
        turned = plane.T if self.transpose else plane
        return turned[:: -1 if self.mirror_y else 1, :: -1 if self.mirror_x else 1]


class Converter:
    """Takes its orientation, and its size unless one is given, from a source's first frame."""

    def __init__(self, name: str, first: av.VideoFrame, size: tuple[int, int] | None) -> None:
        self._orientation = Orientation.of(first)
        self._reformatter = VideoReformatter()
        upright = (first.height, first.width) if self._orientation.transpose else (first.width, first.height)
        self.size = size or check_size(name, *upright)
        try:
            self.convert(first)
        except av.FFmpegError as error:
            raise OverhearError(f"{name}: cannot convert its {first.format.name} pictures") from error

    def convert(self, frame: av.VideoFrame) -> Picture:
        frame = self._to_limited_420(frame)
        width, height = frame.width & ~1, frame.height & ~1
        cropped = (
            np.frombuffer(memoryview(plane), np.uint8, plane.height * plane.line_size).reshape(
                plane.height, -1
            )[: height >> shift, : width >> shift]
            for plane, shift in zip(frame.planes, (0, 1, 1), strict=True)
        )
        return fit(from_planes(*map(self._orientation.apply, cropped)), *self.size)

    def _to_limited_420(self, frame: av.VideoFrame) -> av.VideoFrame:
        reformat, layout = self._reformatter.reformat, frame.format
        if min(frame.width, frame.height) < 2:  # nothing would be left of it once made even
            frame = frame.reformat(max(frame.width, 2), max(frame.height, 2))
        if layout.is_rgb or layout.has_palette:
            return reformat(
                frame, format="yuv420p", dst_colorspace=Colorspace.ITU601, dst_color_range=ColorRange.MPEG
            )
        full_range = layout.name.startswith("yuvj") or frame.color_range == ColorRange.JPEG
        # Grey is tagged as full range whatever it holds, so its levels are left to the library.
        if full_range and not layout.name.startswith(("gray", "ya")):
            return reformat(
                frame, format="yuv420p", src_color_range=ColorRange.JPEG, dst_color_range=ColorRange.MPEG
            )
        return frame if layout.name == "yuv420p" else reformat(frame, format="yuv420p")


def fit(picture: Picture, width: int, height: int) -> Picture:
    """Scale to the given size, with black bars if the shape differs."""
    own_width, own_height = size_of(picture)
    if (own_width, own_height) == (width, height):
        return picture
    scale = min(width / own_width, height / own_height)
    half_width, half_height = max(1, round(own_width * scale / 2)), max(1, round(own_height * scale / 2))
    half_left, half_top = (width // 2 - half_width) // 2, (height // 2 - half_height) // 2
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    fitted = np.empty((height * 3 // 2, width), np.uint8)
    for target, source, black, unit in zip(planes(fitted), planes(picture), BLACK, (2, 1, 1), strict=True):
        left, top, columns, rows = (unit * half for half in (half_left, half_top, half_width, half_height))
        target[:] = black
        target[top : top + rows, left : left + columns] = cv2.resize(
            source, (columns, rows), interpolation=method
        )
    return fitted
