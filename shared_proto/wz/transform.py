"""From a picture to the table of quantised 8×8 DCT coefficients that the parity protects.

The table has a row for each frequency, lowest first, and a column for each block of Y, U and V. Its columns
are shuffled, so that a patch which the base guesses badly is spread over all the parity checks.
"""

from functools import lru_cache
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from shared_proto.picture import Picture, planes
from shared_proto.shuffle import shuffle

Floats: TypeAlias = NDArray[np.float32]
Codes: TypeAlias = NDArray[np.uint8]  # quantiser indices modulo 256
Sample = TypeVar("Sample", np.uint8, np.float32)

SIDE = 8
BANDS = SIDE * SIDE
DEAD_ZONE = 1 / 6  # every bin's edges lie this much further from zero, in steps
MIN_QP, MAX_QP = 21, 51  # from QP 21 on, every coefficient's range spans fewer than 256 steps
_BLOCK_SEED = 3
_COLUMN_MULTIPLE = 128
_COLUMNS_AT_ONCE = 384  # so that the floats stay in the cache

_ROWS, _COLUMNS = np.divmod(np.arange(BANDS), SIDE)
_ORDER = np.argsort(_ROWS + _COLUMNS, kind="stable")
FREQUENCIES = np.stack([_ROWS[_ORDER], _COLUMNS[_ORDER]], axis=1)  # vertical and horizontal, for each band
_K, _X = np.mgrid[:SIDE, :SIDE]
_DCT_1D = np.cos((2 * _X + 1) * _K * np.pi / (2 * SIDE)) * np.sqrt((1 + (_K > 0)) / SIDE)
DCT: Floats = np.kron(_DCT_1D, _DCT_1D)[_ORDER].astype(np.float32)


def step_for(qp: int) -> float:
    """A quarter coarser than H.264's at that QP, which gives about the quality of the intra frames."""
    return float(1.25 * 2 ** ((qp - 4) / 6))


class Layout:
    def __init__(self, size: tuple[int, int]) -> None:
        width, height = size
        self.shapes = [(height, width), (height // 2, width // 2), (height // 2, width // 2)]
        self.grids = [(-(-rows // SIDE), -(-columns // SIDE)) for rows, columns in self.shapes]
        self.blocks = sum(rows * columns for rows, columns in self.grids)
        self.columns = -(-self.blocks // _COLUMN_MULTIPLE) * _COLUMN_MULTIPLE  # the spare ones are zero
        self.order = shuffle(self.columns, _BLOCK_SEED)  # the block in each column


layout_for = lru_cache(maxsize=8)(Layout)


def to_blocks(plane: NDArray[Sample]) -> NDArray[Sample]:
    """A row for each block, in reading order. The last row and column are repeated to fill the blocks."""
    height, width = plane.shape
    if height % SIDE or width % SIDE:
        plane = np.pad(plane, ((0, -height % SIDE), (0, -width % SIDE)), "edge")
    runs = plane.view(f"V{SIDE * plane.itemsize}")  # moving eight pixels as one item is several times faster
    tiles = np.ascontiguousarray(runs.reshape(-1, SIDE, runs.shape[1]).swapaxes(1, 2))
    return tiles.view(plane.dtype).reshape(-1, BANDS)


def quantise(picture: Picture, qp: int) -> Codes:
    """Only the camera does this, so it need not be exact from one machine to the next."""
    layout = layout_for((picture.shape[1], picture.shape[0] * 2 // 3))
    spare = np.zeros((layout.columns - layout.blocks, BANDS), np.uint8)
    blocks = np.concatenate([*map(to_blocks, planes(picture)), spare]).take(layout.order, axis=0)
    scaled = DCT / np.float32(step_for(qp))
    codes = np.empty((BANDS, layout.columns), np.uint8)
    for start in range(0, layout.columns, _COLUMNS_AT_ONCE):
        part = slice(start, start + _COLUMNS_AT_ONCE)
        values = scaled @ blocks[part].astype(np.float32).T
        values -= values.clip(-DEAD_ZONE, DEAD_ZONE)
        codes[:, part] = np.rint(values, out=values).astype(np.int32)
    return codes
