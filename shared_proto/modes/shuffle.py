"""Pseudo-random orders that are part of stored formats, and so come from no library's generator."""

import numpy as np
from numpy.typing import NDArray


def scatter(count: int, seed: int) -> NDArray[np.uint64]:
    """The first `count` outputs of SplitMix64 from the state `seed`. No two are equal."""
    value = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    value = (value ^ value >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ value >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(value ^ value >> np.uint64(31))


def shuffle(count: int, seed: int) -> NDArray[np.intp]:
    """The numbers below `count`, in the order that sorts `scatter`."""
    return np.argsort(scatter(count, seed))
