"""A rate-adaptive, quasi-cyclic LDPC-accumulate code (after Varodayan, Aaron and Girod).

A bit plane is cut into 512 strips of equal length. An edge is one strip, rotated. The edges stand in a
fixed sequence, and an increment of parity is the XOR of all of them up to a cut. Neighbouring cuts enclose
one row of checks, so each further increment splits a row in two and none is wasted.
"""

import zlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from shared_proto.modes.shuffle import scatter
from shared_proto.modes.wz.transform import Codes

PLANES = 8
STRIPS = 512
_SHIFT_SEED = 4
# Each sweep visits the strips in strides near an irrational share of 512, so that any run of edges holds
# an even mix of frequencies.
_SWEEPS = (317, 213, 155)


class Code:
    def __init__(self, length: int) -> None:
        self.lanes = length // STRIPS  # bits in a strip, and in an increment
        self.strips = np.concatenate([np.arange(STRIPS) * stride % STRIPS for stride in _SWEEPS])
        self.shifts = (scatter(len(self.strips), _SHIFT_SEED) % np.uint64(self.lanes)).astype(np.intp)
        # The whole sequence, then its half, its quarters, its eighths and so on.
        halvings = np.array([int(f"{number:09b}"[::-1], 2) or STRIPS for number in range(STRIPS)])
        self.cuts = halvings * len(self.strips) // STRIPS

    def accumulate(self, codes: Codes) -> Codes:
        """Every increment, in the order of sending. Bit n of each byte belongs to plane n."""
        strips = codes.reshape(STRIPS, self.lanes)
        rotations = np.lib.stride_tricks.sliding_window_view(np.hstack([strips, strips]), self.lanes, axis=1)
        # Cuts fall only after every third edge, so those are summed first.
        each = len(_SWEEPS)
        sums = rotations[self.strips[::each], self.shifts[::each]].view(np.uint64)
        for edge in range(1, each):
            sums ^= rotations[self.strips[edge::each], self.shifts[edge::each]].view(np.uint64)
        np.bitwise_xor.accumulate(sums, axis=0, out=sums)
        return np.asarray(sums.take(self.cuts // each - 1, axis=0).view(np.uint8))


code_for = lru_cache(maxsize=8)(Code)


def pack_plane(table: NDArray[np.uint8], plane: int) -> bytes:
    return np.packbits(table & (1 << plane)).tobytes()


def checksum(table: NDArray[np.uint8], plane: int) -> int:
    return zlib.crc32(pack_plane(table, plane))


def checksums(table: NDArray[np.uint8]) -> tuple[int, ...]:
    return tuple(checksum(table, plane) for plane in range(PLANES))
