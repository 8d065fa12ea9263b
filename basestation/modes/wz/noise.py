"""How far each coefficient is likely to be from the side information, judged without the original.

The error has a heavy-tailed distribution (Student's t, four degrees of freedom). The logarithm of its scale
is linear in a few cues, with weights that are refitted to each frame once that frame is decoded.
"""

import cv2
import numpy as np
from numpy.typing import NDArray

from basestation.modes.distributed.motion import Floats, to_bytes
from basestation.modes.wz.side_info import Guess, Image
from shared_proto.media.picture import Picture, from_planes
from shared_proto.modes.wz.transform import (
    BANDS,
    DCT,
    DEAD_ZONE,
    FREQUENCIES,
    SIDE,
    BandLayout,
    Codes,
    to_blocks,
)

# For: a constant, the doubt at nearby frequencies, the doubt in nearby blocks, the picture's own energy
# at nearby frequencies, the coefficient's own size, the frequency, and whether it is chroma.
FIRST_WEIGHTS: Floats = np.array([0.9, 0.45, 0.35, 0.05, 0.15, -0.15, -0.2], np.float32)
_FIT_SAMPLES = 36_000
_FIT_STEP = 0.6
_SUREST = np.float32(1e7)


def _neighbourhood(spread: float) -> Floats:
    weights = np.exp(-((FREQUENCIES[:, None] - FREQUENCIES) ** 2).sum(axis=2) / (2 * spread**2))
    weights[weights < 1e-4] = 0
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


_NEAR, _WIDE = _neighbourhood(1.0), _neighbourhood(2.0)


class NoiseModel:
    """For one frame. Every table is in the parity's order, and in units of the quantiser's step."""

    def __init__(
        self, guess: Guess, layout: BandLayout, step: float, weights: Floats = FIRST_WEIGHTS
    ) -> None:
        self._layout, self._step, self._weights = layout, np.float32(step), weights
        mean, doubt = self._transform(guess.image), self._transform(guess.doubt) ** 2
        energy = mean**2
        energy[0] = energy[1] + energy[2]  # a block's brightness says nothing about its error
        powers = _NEAR @ doubt, self._around(_WIDE @ doubt), _NEAR @ energy, energy
        self._mean = mean.take(layout.order, axis=1)
        self._cues = np.ones((len(weights), *mean.shape), np.float32)
        for cue, power in zip(self._cues[1:], powers, strict=False):
            cue[:] = np.log(power.take(layout.order, axis=1) + np.float32(0.01)) / 2
        self._cues[5] = np.log1p(FREQUENCIES.sum(axis=1))[:, None]
        self._cues[6] = layout.order >= np.prod(layout.grids[0])
        self._spare = layout.order >= layout.blocks
        self._scale = np.exp(np.tensordot(weights, self._cues, 1).clip(-5, 5))
        self._scale[:, self._spare] = 1e-3

    def odds(self, known: Codes, plane: int) -> Floats:
        """P(0) / P(1) for one bit of every code, given the bits below it."""
        stride = 1 << plane
        nearest = _nearest(self._mean, known, stride)
        beyond = np.where(self._mean > nearest, np.float32(stride), np.float32(-stride))
        # Candidates alternate between the bit's two values. Those further out add next to nothing.
        same = self._mass(nearest) + self._mass(nearest + 2 * beyond)
        other = self._mass(nearest + beyond) + self._mass(nearest - beyond)
        is_one = (nearest.astype(np.int32) & stride) != 0
        return np.asarray(np.where(is_one, other / same, same / other).clip(1 / _SUREST, _SUREST))

    def guess_codes(self, known: Codes, planes: int) -> Codes:
        """The likeliest codes that end in the known bits."""
        return _nearest(self._mean, known, 1 << planes).astype(np.int32).astype(np.uint8)

    def reconstruct(self, codes: Codes) -> Picture:
        """Each coefficient at the mean of its distribution within its bin."""
        low, high = _edges(_indices(codes), self._mean, self._scale)
        moment = ((1 + low * low) ** -1.5 - (1 + high * high) ** -1.5) / 4
        values = self._mean + self._scale * (moment / _between(low, high)).clip(low, high)
        blocks = np.empty((self._layout.columns, BANDS), np.float32)
        blocks[self._layout.order] = values.T @ (DCT * self._step)
        result = []
        for (rows, columns), (height, width) in zip(self._layout.grids, self._layout.shapes, strict=True):
            own, blocks = to_bytes(blocks[: rows * columns]), blocks[rows * columns :]
            tiles = own.reshape(rows, columns, SIDE, SIDE).swapaxes(1, 2)
            result.append(tiles.reshape(rows * SIDE, -1)[:height, :width])
        return from_planes(*result)

    def refit(self, codes: Codes) -> Floats:
        """Weights that make the decoded bins likelier, by one damped step of Fisher scoring on a sample."""
        chosen = np.flatnonzero(~self._spare)[:: max(1, BANDS * self._layout.blocks // _FIT_SAMPLES)]
        cues = self._cues[:, :, chosen].reshape(len(self._weights), -1)
        mean = self._mean[:, chosen].reshape(-1)
        index = _indices(codes[:, chosen]).reshape(-1)
        low, high = _edges(index, mean, np.exp((self._weights @ cues).clip(-5, 5)))
        pull = 0.75 * (low * (1 + low * low) ** -2.5 - high * (1 + high * high) ** -2.5)
        scores = cues * (pull / _between(low, high)).clip(-1, 4)
        stiffness = scores @ scores.T + 100 * np.eye(len(cues))
        weights = self._weights + _FIT_STEP * np.linalg.solve(stiffness, scores.sum(axis=1)).clip(-0.5, 0.5)
        # Drift back a little, so that a long blank spell cannot run the weights to extremes.
        return np.asarray(weights + (FIRST_WEIGHTS - weights) * 0.03, np.float32)

    def _mass(self, index: Floats) -> Floats:
        return _between(*_edges(index, self._mean, self._scale))

    def _transform(self, image: Image) -> Floats:
        spare = np.zeros((self._layout.columns - self._layout.blocks, BANDS), np.float32)
        return np.asarray(
            DCT / self._step @ np.concatenate([*(to_blocks(plane) for plane in image), spare]).T, np.float32
        )

    def _around(self, power: Floats) -> Floats:
        """The mean over each block and the eight around it."""
        by_block, start = power.T.copy(), 0
        for rows, columns in self._layout.grids:
            own = by_block[start : start + rows * columns].reshape(rows, columns, BANDS)
            own[:] = np.maximum(cv2.blur(own, (3, 3)), 0)
            start += rows * columns
        return by_block.T


def _indices(codes: Codes) -> Floats:
    """A block's mean is never negative; the other bands are in two's complement."""
    indices = codes.view(np.int8).astype(np.float32)
    indices[0] = codes[0]
    return indices


def _nearest(mean: Floats, known: NDArray[np.uint8], stride: int) -> Floats:
    """The quantiser index nearest the mean that equals `known` modulo `stride`."""
    residue = (known & (stride - 1)).astype(np.float32)
    centre = mean - mean.clip(-DEAD_ZONE, DEAD_ZONE)
    return np.asarray(np.rint((centre - residue) / np.float32(stride)) * np.float32(stride) + residue)


def _edges(index: Floats, mean: Floats, scale: Floats) -> tuple[Floats, Floats]:
    low, high = index - np.float32(0.5), index + np.float32(0.5)
    low += low.clip(-DEAD_ZONE, DEAD_ZONE)
    high += high.clip(-DEAD_ZONE, DEAD_ZONE)
    return np.asarray((low - mean) / scale), np.asarray((high - mean) / scale)


def _between(low: Floats, high: Floats) -> Floats:
    """The probability of an interval, worked from the tails so that far bins keep their precision."""
    below, above = np.copysign(_tail(low), low), np.copysign(_tail(high), high)
    straddles = np.signbit(low) & ~np.signbit(high)
    return np.asarray(np.maximum(below - above + straddles, np.float32(1e-25)))


def _tail(edge: Floats) -> Floats:
    root = np.sqrt(1 + edge * edge)
    gap = 1 / (root * (root + np.abs(edge)))
    return np.asarray(gap * gap * (3 - gap) / 4)
