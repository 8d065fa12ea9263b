"""Registered references: a neighbour's picture under a homography, a gain and an offset.

This is part of the recording format. It is integer arithmetic throughout, and tests pin its output.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import cv2
import numpy as np

from shared_proto.codecs.h264.motion import BLOCK, Motion, Vectors, grid_of
from shared_proto.errors import MalformedError
from shared_proto.media.picture import MAX_SIDE, Picture, Plane, from_planes, planes, size_of
from shared_proto.wire.primitives import Reader, Writer

UNIT_GAIN = 64
_ONE = 1 << 30


@dataclass(frozen=True)
class Warp:
    # How far, in quarter pixels, each corner of our picture lies from that corner of the neighbour's:
    # x and y of top left, top right, bottom right and bottom left.
    corners: tuple[int, ...] = (0,) * 8
    gain: int = UNIT_GAIN  # of luma, about 128
    offsets: tuple[int, ...] = (0, 0, 0)  # Y, U, V

    def write(self, writer: Writer) -> None:
        writer.sint(*self.corners, self.gain - UNIT_GAIN, *self.offsets)

    @classmethod
    def read(cls, reader: Reader) -> Self:
        corners = tuple(reader.sint(4 * MAX_SIDE) for _ in range(8))
        return cls(corners, UNIT_GAIN + reader.sint(255), tuple(reader.sint(255) for _ in range(3)))


class Warper:
    def __init__(self, warp: Warp, size: tuple[int, int]) -> None:
        self.warp, self.size = warp, size
        self._motion = Motion(size, _vectors(warp.corners, size)) if any(warp.corners) else None
        levels = np.arange(256)
        toned = ((levels - 128) * warp.gain + UNIT_GAIN // 2) // UNIT_GAIN + 128
        self._tables = [
            np.clip(table + offset, 1, 255).astype(np.uint8)
            for table, offset in zip((toned, levels, levels), warp.offsets, strict=True)
        ]

    def apply(self, picture: Picture) -> Picture:
        picture = resized(picture, self.size)
        result = self._motion.apply(picture) if self._motion else picture.copy()
        for plane, table in zip(planes(result), self._tables, strict=True):
            cv2.LUT(plane, table, dst=plane)
        return result


def resized(picture: Picture, size: tuple[int, int]) -> Picture:
    """Bilinear, with weights in sixteenths."""
    if size_of(picture) == size:
        return picture
    shapes = [(size[1], size[0])] + [(size[1] // 2, size[0] // 2)] * 2
    return from_planes(
        *(resized_plane(plane, shape) for plane, shape in zip(planes(picture), shapes, strict=True))
    )


def resized_plane(plane: Plane, shape: tuple[int, int]) -> Plane:
    result = plane.astype(np.uint16)
    for axis, count in enumerate(shape):
        have = plane.shape[axis]
        position = np.clip((2 * np.arange(count) + 1) * have * 8 // count - 8, 0, 16 * (have - 1))
        weight = np.expand_dims(position & 15, 1 - axis).astype(np.uint16)
        near, far = result.take(position >> 4, axis), result.take((position + 15) >> 4, axis)
        result = near * (16 - weight) + far * weight
    return ((result + 128) >> 8).astype(np.uint8)


def _vectors(corners: tuple[int, ...], size: tuple[int, int]) -> Vectors:
    """The homography at the centre of each block."""
    width, height = size
    x0, x1, x2, x3 = (
        4 * width * side + shift for side, shift in zip((0, 1, 1, 0), corners[::2], strict=True)
    )
    y0, y1, y2, y3 = (
        4 * height * side + shift for side, shift in zip((0, 0, 1, 1), corners[1::2], strict=True)
    )
    # Heckbert's mapping of the unit square onto a quadrilateral.
    bend_x, bend_y = x0 - x1 + x2 - x3, y0 - y1 + y2 - y3
    area = (x1 - x2) * (y3 - y2) - (x3 - x2) * (y1 - y2)
    if area == 0:
        raise MalformedError("a warp collapses the picture")
    g = Fraction(bend_x * (y3 - y2) - (x3 - x2) * bend_y, area)
    h = Fraction((x1 - x2) * bend_y - bend_x * (y1 - y2), area)
    if not all(Fraction(1, 4) <= depth <= 4 for depth in (1 + g, 1 + h, 1 + g + h)):
        raise MalformedError("a warp's perspective is too strong")
    rows, columns = grid_of(size)
    x = np.minimum(BLOCK * np.arange(columns, dtype=np.int64) + BLOCK // 2, width)[None]
    y = np.minimum(BLOCK * np.arange(rows, dtype=np.int64) + BLOCK // 2, height)[:, None]

    def plane(across: Fraction, down: Fraction, start: int) -> Vectors:
        values: Vectors = (across * _ONE // width) * x + (down * _ONE // height) * y + start * _ONE
        return values

    depth = plane(g, h, 1)
    source_x = (plane(x1 - x0 + g * x1, x3 - x0 + h * x3, x0) + depth // 2) // depth
    source_y = (plane(y1 - y0 + g * y1, y3 - y0 + h * y3, y0) + depth // 2) // depth
    return np.stack(
        (source_x.clip(-32, 4 * width + 32) - 4 * x, source_y.clip(-32, 4 * height + 32) - 4 * y), 2
    )
