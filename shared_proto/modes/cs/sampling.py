"""Nested, scrambled block-Hadamard sampling of one plane.

The pixels are shuffled and dealt into 32 rows. Each column is a block, and a measurement is a block's sum
under the signs of one row of the 32×32 Hadamard matrix. Measurements are numbered row by row, so a lower
rate is a prefix of a higher one, and each tells as much about the whole picture as any other.
"""

from functools import lru_cache
from typing import TypeAlias, TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

from shared_proto.modes.shuffle import shuffle

Floats: TypeAlias = NDArray[np.float32]
Sample = TypeVar("Sample", np.uint8, np.int32)

BLOCK = 32
_RUN = 8
_RUN_SEEDS, _ROW_SEED = (1, 5), 2
_COLUMNS_AT_ONCE = 960  # so that the floats stay in the cache
# Sylvester's matrix with its rows shuffled. The row of all ones comes last, as the mean is sent anyway.
_ROWS = np.append(shuffle(BLOCK - 1, _ROW_SEED) + 1, 0)
SIGNS: Floats = 1 - 2 * (np.bitwise_count(_ROWS[:, None] & np.arange(BLOCK)) & 1).astype(np.float32)


@lru_cache(maxsize=8)
def _run_orders(runs: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    return shuffle(runs, _RUN_SEEDS[0]), shuffle(runs, _RUN_SEEDS[1])


def _scramble(plane: NDArray[Sample]) -> NDArray[Sample]:
    """Shape (32, blocks). The last pixels, if they fill no block, are never measured.

    Runs of eight are shuffled, dealt out so that each new run has a pixel from eight of them, and shuffled
    again. That recovers as well as shuffling single pixels does, in a third of the time.
    """
    pixels, run = plane.reshape(-1)[: plane.size - plane.size % BLOCK], f"V{_RUN * plane.itemsize}"
    first, second = _run_orders(pixels.size // _RUN)
    runs = pixels.view(run).take(first, mode="wrap").view(plane.dtype).reshape(-1, _RUN)
    dealt = np.asarray(cv2.transpose(runs)).reshape(-1)
    return dealt.view(run).take(second, mode="wrap").view(plane.dtype).reshape(BLOCK, -1)


@lru_cache(maxsize=8)
def pixel_order(pixels: int) -> NDArray[np.intp]:
    """The number of the pixel at each place of each block."""
    return _scramble(np.arange(pixels, dtype=np.int32)).astype(np.intp)


def measure(plane: NDArray[np.uint8], count: int, block_mean: int) -> Floats:
    """The first `count` measurements. They are whole numbers, so float32 is exact on any machine.

    `block_mean` is the mean sum of a block, which is taken off the one row that does not cancel it.
    """
    pixels = _scramble(plane)
    blocks = pixels.shape[1]
    signs = SIGNS[: -(-count // blocks)]
    sums = np.empty((len(signs), blocks), np.float32)
    for start in range(0, blocks, _COLUMNS_AT_ONCE):
        columns = np.s_[:, start : start + _COLUMNS_AT_ONCE]
        np.matmul(signs, pixels[columns].astype(np.float32), out=sums[columns])
    sums[BLOCK - 1 :] -= block_mean
    return sums.reshape(-1)[:count]
