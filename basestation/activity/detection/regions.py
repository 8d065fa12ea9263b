"""Places in a picture: boxes, the coarse grid in which movement is remembered, and zones and masks."""

import functools
import math
from collections.abc import Iterable
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from basestation.activity.settings import DetectionSettings, Polygon

Box: TypeAlias = tuple[float, float, float, float]  # left, top, right and bottom, as shares of the picture
Cells: TypeAlias = int  # a bit for each cell of the grid, row by row from the lowest bit

COLUMNS, ROWS = 32, 18
CELL_BYTES = COLUMNS * ROWS // 8


def cells_of(flags: NDArray[np.uint8]) -> Cells:
    height, width = flags.shape
    grid = np.zeros(ROWS * COLUMNS, np.bool_)
    grid[_cell_numbers(width, height)[flags > 0]] = True
    return int.from_bytes(np.packbits(grid, bitorder="little").tobytes(), "little")


@functools.lru_cache(16)
def _cell_numbers(width: int, height: int) -> NDArray[np.intp]:
    return np.add.outer(np.arange(height) * ROWS // height * COLUMNS, np.arange(width) * COLUMNS // width)


def cells_in(box: Box) -> Cells:
    """All that it touches."""
    left, top = min(int(box[0] * COLUMNS), COLUMNS - 1), min(int(box[1] * ROWS), ROWS - 1)
    right, bottom = max(math.ceil(box[2] * COLUMNS), left + 1), max(math.ceil(box[3] * ROWS), top + 1)
    return sum((1 << right) - (1 << left) << row * COLUMNS for row in range(top, bottom))


def numbered(cells: Cells) -> list[int]:
    return [at for at in range(cells.bit_length()) if cells >> at & 1]


class Regions:
    """A camera's zones and masks at one size."""

    def __init__(self, settings: DetectionSettings, size: tuple[int, int]) -> None:
        self._zones = [(zone.name, _filled([zone], size)) for zone in settings.zones]
        self.has_zones = bool(self._zones)
        self.watched = ~_filled(settings.masks, size)
        if settings.zones_only and settings.zones:
            self.watched &= _filled(settings.zones, size)

    def zones_of(self, flags: NDArray[np.uint8]) -> frozenset[str]:
        return frozenset(name for name, inside in self._zones if cv2.countNonZero(flags & inside))


def _filled(polygons: Iterable[Polygon], size: tuple[int, int]) -> NDArray[np.uint8]:
    flags = np.zeros(size[::-1], np.uint8)
    for polygon in polygons:  # one by one, or their overlap would be left out
        corners = np.rint((np.array(polygon.points) * size - 0.5) * 16).astype(np.int32)
        cv2.fillPoly(flags, [corners], (255,), shift=4)
    return flags
