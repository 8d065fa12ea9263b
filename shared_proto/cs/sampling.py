"""Nested, scrambled block-Hadamard sampling of one plane.

The pixels are shuffled and dealt into 32 rows. Each column is a block, and a measurement is a block's sum
under the signs of one row of the 32×32 Hadamard matrix. Measurements are numbered row by row, so a lower
rate is a prefix of a higher one, and each tells as much about the whole picture as any other.
"""

from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from shared_proto.shuffle import shuffle

Floats: TypeAlias = NDArray[np.float32]

BLOCK = 32
_PIXEL_SEED, _ROW_SEED = 1, 2
_COLUMNS_AT_ONCE = 960  # so that the floats stay in the cache
# Sylvester's matrix with its rows shuffled. The row of all ones comes last, as the mean is sent anyway.
_ROWS = np.append(shuffle(BLOCK - 1, _ROW_SEED) + 1, 0)
SIGNS: Floats = 1 - 2 * (np.bitwise_count(_ROWS[:, None] & np.arange(BLOCK)) & 1).astype(np.float32)


@lru_cache(maxsize=8)
def pixel_order(pixels: int) -> NDArray[np.intp]:
    """Shape (32, blocks). The fewer than 32 pixels that fill no block are never measured."""
    return shuffle(pixels, _PIXEL_SEED)[: pixels - pixels % BLOCK].reshape(BLOCK, -1)


def measure(plane: NDArray[np.uint8], count: int, block_mean: int) -> Floats:
    """The first `count` measurements. They are whole numbers, so float32 is exact on any machine.

    `block_mean` is the mean sum of a block, which is taken off the one row that does not cancel it.
    """
    pixels = plane.reshape(-1).take(pixel_order(plane.size), mode="wrap")
    blocks = pixels.shape[1]
    signs = SIGNS[: -(-count // blocks)]
    sums = np.empty((len(signs), blocks), np.float32)
    for start in range(0, blocks, _COLUMNS_AT_ONCE):
        columns = np.s_[:, start : start + _COLUMNS_AT_ONCE]
        np.matmul(signs, pixels[columns].astype(np.float32), out=sums[columns])
    sums[BLOCK - 1 :] -= block_mean
    return sums.reshape(-1)[:count]
