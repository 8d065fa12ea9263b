"""Fits the filter that ends a stage."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from node_agent.modes.stills.fitting.spectrum import BITS_PER_THRESHOLD
from shared_proto.media.picture import Plane
from shared_proto.modes.stills.format import FILTER_BYTES, FILTER_OFFSETS, MAX_TAP, Filter
from shared_proto.modes.stills.reconstruction.restoration import REACH, UNIT_TAP

_SAMPLES = 150_000
_STRIP = 1 << 14
_LIMIT = 1.5  # in root mean square errors


def _differences(plane: Plane, limit: int, every: int) -> Iterator[tuple[slice, list[NDArray[np.int16]]]]:
    """For each strip of rows, two terms for each pair of opposite neighbours: clipped and whole."""
    padded = np.pad(plane, REACH, mode="edge")
    height, width = plane.shape
    step = max(1, _STRIP // width) * every
    low, high = np.int16(-limit), np.int16(limit)
    for top in range(0, height, step):
        strip = padded[top : top + step + 2 * REACH].astype(np.int16)
        count = len(strip) - 2 * REACH
        centre = strip[REACH : REACH + count : every, REACH:-REACH]
        terms = []
        for down, right in FILTER_OFFSETS:
            ahead, behind = (
                strip[y : y + count : every, x : x + width] - centre
                for y, x in ((REACH + down, REACH + right), (REACH - down, REACH - right))
            )
            whole = ahead + behind
            ahead.clip(low, high, out=ahead)
            ahead += behind.clip(low, high, out=behind)
            terms += [ahead, whole]
        yield slice(top, top + count, every), terms


def fit_filter(original: Plane, decoded: Plane, threshold: float) -> Filter | None:
    """The least-squares taps, if the error that they remove is worth their bytes."""
    every = max(1, original.size // _SAMPLES) | 1  # odd, so that the rows sampled do not follow the blocks
    error = original[::every].astype(np.float32) - decoded[::every]
    limit = min(max(round(_LIMIT * float(np.sqrt(np.mean(error * error)))), 1), 255)
    products = np.zeros((FILTER_BYTES, FILTER_BYTES))
    for rows, terms in _differences(decoded, limit, every):
        missing = original[rows].astype(np.int16) - decoded[rows]
        flat = np.array([*terms, missing], np.float32).reshape(FILTER_BYTES, -1)
        products += flat @ flat.T
    gram, goal = products[:-1, :-1] + np.eye(FILTER_BYTES - 1), products[-1, :-1]
    # The terms are much alike, so each tap is rounded in turn and the rest make up for it.
    taps = np.zeros(len(goal))
    order = np.argsort(-np.diag(gram))
    for done, index in enumerate(order):
        free = order[done:]
        best = np.linalg.solve(gram[np.ix_(free, free)], (goal - gram @ taps)[free])[0]
        taps[index] = np.clip(round(best * UNIT_TAP), -MAX_TAP, MAX_TAP) / UNIT_TAP
    # Rounding the result to whole levels adds an error of its own.
    removed = (2 * goal @ taps - taps @ gram @ taps) * every - original.size / 12
    if removed * BITS_PER_THRESHOLD / threshold < 8 * FILTER_BYTES:
        return None
    return Filter(limit, tuple(round(tap * UNIT_TAP) for tap in taps))
