"""A coarse grid of offsets that gives a neighbour's picture our lens's vignetting, glare and tint.

This is part of the recording format. It is integer arithmetic throughout, and tests pin its output.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Self

import cv2
import numpy as np

from shared_proto.codecs.h264.warp import resized_plane
from shared_proto.errors import MalformedError
from shared_proto.media.golomb import pack_signed, unpack_signed
from shared_proto.media.picture import Picture, from_planes, without_zeros
from shared_proto.wire.primitives import Reader, Writer

MAX_CELLS = 16  # on a side
MAX_OFFSET = 63


@dataclass(frozen=True)
class Shading:
    warped: bool = False  # plain and warped views each have their own
    grid: tuple[int, int] = (0, 0)  # columns and rows; none leaves the picture as it is
    offsets: tuple[int, ...] = ()  # Y, U and V, each row by row

    def write(self, writer: Writer) -> None:
        values = 0, *(self.offsets[cell] for cell in _path(self.grid))
        writer.uint(self.warped, *self.grid).blob(pack_signed(b - a for a, b in pairwise(values)))

    @classmethod
    def read(cls, reader: Reader) -> Self:
        warped, grid = bool(reader.uint(1)), (reader.uint(MAX_CELLS), reader.uint(MAX_CELLS))
        path = _path(grid)
        steps = unpack_signed(reader.blob(), len(path))
        offsets = tuple(offset for _, offset in sorted(zip(path, accumulate(steps), strict=True)))
        if any(abs(offset) > MAX_OFFSET for offset in offsets):
            raise MalformedError("a shading is too strong")
        return cls(warped, grid, offsets)


def _path(grid: tuple[int, int]) -> list[int]:
    """Odd rows run backwards, so that each cell follows a neighbour."""
    cells = np.arange(3 * grid[0] * grid[1]).reshape(3, grid[1], grid[0])
    cells[:, 1::2] = cells[:, 1::2, ::-1].copy()
    return [int(cell) for cell in cells.flat]


class Shader:
    def __init__(self, shading: Shading, size: tuple[int, int]) -> None:
        self.shading, self.size, self._field = shading, size, None
        if any(shading.offsets):
            grids = (np.reshape(shading.offsets, (3, *shading.grid[::-1])) + 128).astype(np.uint8)
            shapes = [(size[1], size[0])] + [(size[1] // 2, size[0] // 2)] * 2
            self._field = (from_planes(*map(resized_plane, grids, shapes)) ^ np.uint8(128)).view(np.int8)

    def apply(self, picture: Picture) -> Picture:
        if self._field is None:
            return picture
        return without_zeros(np.asarray(cv2.add(picture, self._field, dtype=cv2.CV_8U), np.uint8))
