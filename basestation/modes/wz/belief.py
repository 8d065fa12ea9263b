"""Belief propagation for the LDPC-accumulate code. The one part of the base that needs numba."""

import numba
import numpy as np
from numpy.typing import NDArray

from basestation.modes.distributed.motion import Floats
from shared_proto.modes.wz.ldpca import STRIPS, Code

_MAX_SWEEPS = 100
_PATIENCE = 10  # sweeps without fewer broken checks, after which more parity is the cheaper way


def propagate(code: Code, odds: Floats, increments: NDArray[np.uint8]) -> NDArray[np.uint8] | None:
    """The likeliest bits that meet the parity, or None. `odds` is P(0) / P(1) for each bit."""
    order = np.argsort(code.cuts[: len(increments)])
    bounds = np.append(0, code.cuts[order])
    parities = increments[order]
    parities[1:] ^= parities[:-1].copy()
    signs = 1 - 2 * parities.astype(np.float32)
    beliefs = odds.reshape(STRIPS, code.lanes).copy()
    messages = np.ones((len(code.strips), code.lanes), np.float32)
    leanings = np.empty((int(np.diff(bounds).max()), code.lanes), np.float32)
    fewest, stalled = odds.size, 0
    for _ in range(_MAX_SWEEPS):
        broken = _sweep(beliefs, messages, leanings, signs, bounds, code.strips, code.shifts)
        if broken <= code.lanes:
            bits = (beliefs < 1).view(np.uint8)
            if np.array_equal(code.accumulate(bits)[: len(increments)], increments):
                return bits.reshape(odds.shape)
        fewest, stalled = (broken, 0) if broken < fewest else (fewest, stalled + 1)
        if stalled >= _PATIENCE:
            break
    return None


@numba.njit(fastmath=True, error_model="numpy", nogil=True)
def _sweep(
    beliefs: Floats,
    messages: Floats,
    leanings: Floats,
    signs: Floats,
    bounds: NDArray[np.intp],
    strips: NDArray[np.intp],
    shifts: NDArray[np.intp],
) -> int:
    """One layered sum-product pass, which returns how many checks it found broken.

    Beliefs and messages are odds, not their logarithms, so that the loops along the lanes are plain
    arithmetic and vectorise. A leaning is P(0) − P(1), which multiplies across a check.
    """
    lanes = beliefs.shape[1]
    turned, product = np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    verdict = np.empty(lanes, np.float32)
    tiny, sure, one = np.float32(1e-6), np.float32(0.9999), np.float32(1)
    broken = 0
    for row in range(len(signs)):
        for lane in range(lanes):
            product[lane], verdict[lane] = signs[row, lane] * sure, signs[row, lane]
        for edge in range(bounds[row], bounds[row + 1]):
            head, tail = beliefs[strips[edge], : shifts[edge]], beliefs[strips[edge], shifts[edge] :]
            wrapped = turned[len(tail) :]
            for lane in range(len(tail)):
                turned[lane] = tail[lane]
            for lane in range(len(head)):
                wrapped[lane] = head[lane]
            message, leaning = messages[edge], leanings[edge - bounds[row]]
            for lane in range(lanes):
                value = (turned[lane] - message[lane]) / (turned[lane] + message[lane])
                value = tiny if abs(value) < tiny else value
                leaning[lane] = value
                whole = product[lane] * value
                product[lane] = np.float32(0) if abs(whole) < np.float32(1e-20) else whole
                verdict[lane] *= -one if turned[lane] < one else one
        for lane in range(lanes):
            broken += verdict[lane] < 0
        for edge in range(bounds[row], bounds[row + 1]):
            message, leaning = messages[edge], leanings[edge - bounds[row]]
            for lane in range(lanes):
                fresh = (leaning[lane] + product[lane]) / (leaning[lane] - product[lane])
                turned[lane] = fresh / message[lane]
                message[lane] = fresh
            head, tail = beliefs[strips[edge], : shifts[edge]], beliefs[strips[edge], shifts[edge] :]
            wrapped = turned[len(tail) :]
            for lane in range(len(tail)):
                tail[lane] *= turned[lane]
            for lane in range(len(head)):
                head[lane] *= wrapped[lane]
    return broken
