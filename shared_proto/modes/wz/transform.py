"""From a picture to the table of quantised 8×8 DCT coefficients that the parity protects.

The table has a row for each frequency, lowest first, and a column for each block of Y, U and V. Its columns
are shuffled, so that a patch which the base guesses badly is spread over all the parity checks.
"""

from functools import lru_cache
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from shared_proto.media.picture import Picture, planes
from shared_proto.modes.shuffle import shuffle

Floats: TypeAlias = NDArray[np.float32]
Codes: TypeAlias = NDArray[np.uint8]  # quantiser indices modulo 256
Sample = TypeVar("Sample", np.uint8, np.float32)

SIDE = 8
BANDS = SIDE * SIDE
DEAD_ZONE = 1 / 3  # every bin's edges lie this much further from zero, in steps, as in H.264's P frames
MIN_QP, MAX_QP = 21, 51  # from QP 21 on, every coefficient's range spans fewer than 256 steps
_BLOCK_SEED = 3
_COLUMN_MULTIPLE = 128
_COLUMNS_AT_ONCE = 640  # so that the floats stay in the cache
_ROUNDER = np.float32(3 << 22)  # adding it leaves the nearest whole number in a float's lowest bits

_ROWS, _COLUMNS = np.divmod(np.arange(BANDS), SIDE)
_ORDER = np.argsort(_ROWS + _COLUMNS, kind="stable")
FREQUENCIES = np.stack([_ROWS[_ORDER], _COLUMNS[_ORDER]], axis=1)  # vertical and horizontal, for each band
_K, _X = np.mgrid[:SIDE, :SIDE]
_DCT_1D = np.cos((2 * _X + 1) * _K * np.pi / (2 * SIDE)) * np.sqrt((1 + (_K > 0)) / SIDE)
_ACROSS = _DCT_1D.astype(np.float32)
DCT: Floats = np.kron(_DCT_1D, _DCT_1D)[_ORDER].astype(np.float32)


def step_for(qp: int) -> float:
    """A quarter coarser than H.264's at that QP, which gives about the quality of the intra frames."""
    return float(1.25 * 2 ** ((qp - 4) / 6))


class BandLayout:
    def __init__(self, size: tuple[int, int]) -> None:
        width, height = size
        self.shapes = [(height, width), (height // 2, width // 2), (height // 2, width // 2)]
        self.grids = [(-(-rows // SIDE), -(-columns // SIDE)) for rows, columns in self.shapes]
        self.blocks = sum(rows * columns for rows, columns in self.grids)
        self.columns = -(-self.blocks // _COLUMN_MULTIPLE) * _COLUMN_MULTIPLE  # the spare ones are zero
        self.order = shuffle(self.columns, _BLOCK_SEED)  # the block in each column
        self.spare = np.flatnonzero(self.order >= self.blocks)
        # For each column, where its block's eight runs of eight pixels lie among those of the padded planes.
        places, start = [], 0
        for rows, columns in self.grids:
            own = start + np.arange(rows * SIDE * columns).reshape(rows, SIDE, columns)
            places.append(own.swapaxes(1, 2).reshape(-1, SIDE))
            start += own.size
        self.runs = np.concatenate(places).take(self.order, axis=0, mode="clip").T.copy()


layout_for = lru_cache(maxsize=8)(BandLayout)


def to_blocks(plane: NDArray[Sample]) -> NDArray[Sample]:
    """A row for each block, in reading order."""
    plane = _padded(plane)
    runs = plane.view(f"V{SIDE * plane.itemsize}")  # moving eight pixels as one item is several times faster
    tiles = np.ascontiguousarray(runs.reshape(-1, SIDE, runs.shape[1]).swapaxes(1, 2))
    return tiles.view(plane.dtype).reshape(-1, BANDS)


def quantise(picture: Picture, qp: int) -> Codes:
    """Only the camera does this, so it need not be exact from one machine to the next."""
    layout = layout_for((picture.shape[1], picture.shape[0] * 2 // 3))
    if any(side % SIDE for shape in layout.shapes for side in shape):
        padded = [_padded(plane).reshape(-1) for plane in planes(picture)]
        picture = np.concatenate(padded)
    runs, down = picture.reshape(-1).view(np.uint64), (_DCT_1D / step_for(qp)).astype(np.float32)
    codes = np.empty((BANDS, layout.columns), np.uint8)
    for start in range(0, layout.columns, _COLUMNS_AT_ONCE):
        part = slice(start, start + _COLUMNS_AT_ONCE)
        pixels = runs.take(layout.runs[:, part], mode="wrap").view(np.uint8).astype(np.float32)
        halfway = (down @ pixels).reshape(SIDE, -1, SIDE)
        values = np.matmul(_ACROSS, halfway.swapaxes(1, 2), out=pixels.reshape(SIDE, SIDE, -1))
        values -= values.clip(-DEAD_ZONE, DEAD_ZONE, out=halfway.reshape(values.shape))
        values += _ROUNDER
        codes[:, part] = values.view(np.int32).astype(np.uint8).reshape(BANDS, -1)[_ORDER]
    codes[:, layout.spare] = 0
    return codes


def _padded(plane: NDArray[Sample]) -> NDArray[Sample]:
    """The last row and column are repeated to fill the blocks."""
    height, width = plane.shape
    return (
        np.pad(plane, ((0, -height % SIDE), (0, -width % SIDE)), "edge") if (height | width) % SIDE else plane
    )
