"""Chooses a vector for each block, weighing the error that it removes against the bits that it costs."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from node_agent.modes.stills.fitting.registration import reduced
from node_agent.modes.stills.fitting.spectrum import BITS_PER_THRESHOLD, blocks
from shared_proto.media.picture import Plane
from shared_proto.modes.stills.format import BLOCK_SIDES, MAX_VECTOR
from shared_proto.modes.stills.reconstruction.maps import BlockMap
from shared_proto.modes.stills.reconstruction.resample import Sampler

Floats: TypeAlias = NDArray[np.floating[Any]]

_MAX_BLOCKS = 4200
_BYTES_PER_BLOCK = 4  # of the stage; smaller blocks than that cost more than they bring
KNEE = 0.025  # the mean squared error, as a share of the threshold, from which a block's error gets coded


def error_bits(error: Floats, samples: int, threshold: float) -> Floats:
    """What a block's mean squared error is worth in bits. Large errors get coded, so they count for less."""
    knee = KNEE * threshold
    return np.log1p(np.maximum(error, 0) / knee) * np.float32(samples * knee * BITS_PER_THRESHOLD / threshold)


def neighbours(grid: BlockMap) -> list[BlockMap]:
    padded = np.pad(grid, ((1, 1), (1, 1), (0, 0)), mode="reflect" if min(grid.shape[:2]) > 1 else "edge")
    return [padded[1:-1, :-2], padded[:-2, 1:-1], padded[1:-1, 2:], padded[2:, 1:-1]]


def checkerboard(grid: BlockMap) -> Iterator[NDArray[np.bool_]]:
    """Two sets of blocks, neither with adjacent members, so that a whole set can change at once."""
    black = np.indices(grid.shape[:2]).sum(axis=0) % 2 == 0
    yield black
    yield ~black


def _vector_bits(vectors: BlockMap, around: BlockMap) -> Floats:
    """An estimate. `around` stacks the four neighbours' vectors."""
    apart = np.abs(around - vectors)
    distance = (apart[..., 0] + apart[..., 1]).astype(np.float32)
    bits: Floats = (np.minimum(distance, 1) * 2 + 0.5 * np.log2(1 + distance)).sum(axis=0)
    nearest: Floats = distance.min(axis=0)
    return bits + np.float32(2.5) * np.log2(1 + nearest)


def _flow(original: Plane, other: Plane, offset: tuple[int, int]) -> tuple[Floats, float]:
    """Dense vectors on a small grid, in quarter samples, and the gain that matches the exposures."""
    small, matrix = reduced(original)
    size = small.shape[1], small.shape[0]
    move = np.array([[1.0, 0, offset[0]], [0, 1, offset[1]]])
    flags, border = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP, cv2.BORDER_REPLICATE
    moved = cv2.warpAffine(other, move, original.shape[::-1], flags=flags, borderMode=border)
    other_small, _ = reduced(np.asarray(moved, np.uint8))
    flow = np.zeros((*small.shape, 2), np.float32)
    if min(size) >= 48 and max(size) < 8 * min(size):  # OpenCV's pyramid needs room both ways
        matcher = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
        matcher.setFinestScale(1)
        flow = np.asarray(matcher.calc(small, other_small, None), np.float32)  # type: ignore[call-overload]
    seen = cv2.remap(
        other_small,
        flow + np.indices(small.shape, np.float32)[::-1].transpose(1, 2, 0),
        None,
        cv2.INTER_LINEAR,
        borderMode=border,
    )
    own, theirs = (blocks(plane, 8).astype(np.float32) for plane in (small, seen))
    own, theirs = (part - part.mean(axis=(2, 3), keepdims=True) for part in (own, theirs))
    both, own_energy, energy = (
        (a * b).sum(axis=(2, 3)) for a, b in ((own, theirs), (own, own), (theirs, theirs))
    )
    alike = both > 0.9 * np.sqrt(own_energy * energy) + 64
    gain = float(np.median(both[alike] / energy[alike])) if alike.any() else 1.0
    return (4 * (flow / np.diag(matrix)[:2] + offset)).astype(np.float32), gain


class _Level:
    """The search at one size of block."""

    def __init__(
        self, original: Plane, prediction: Plane, sampler: Sampler, gain: float, side: int, threshold: float
    ) -> None:
        self._sampler, self._gain, self._side, self._threshold = sampler, gain, side, threshold
        self._stride = max(1, side // (16 if original.size < 1 << 20 else 10))  # a sample of pixels will do
        padding = [(0, -length % side) for length in original.shape]
        wanted, self._predicted = (
            self._centred(
                blocks(np.pad(plane, padding, mode="edge"), side)[..., :: self._stride, :: self._stride]
            )
            for plane in (original, prediction)
        )
        self._missing = wanted - self._predicted
        self.shape = wanted.shape[:2]
        self._corners = (4 * side * np.indices(self.shape)[::-1].transpose(1, 2, 0)).astype(np.int32)
        self._energy = np.einsum("...i,...i", self._missing, self._missing)

    @staticmethod
    def _centred(patches: NDArray[np.generic]) -> Floats:
        flat = patches.astype(np.float32).reshape(*patches.shape[:-2], -1)
        flat -= (flat @ np.full(flat.shape[-1], 1 / flat.shape[-1], np.float32))[..., None]
        return flat

    def _error_bits(self, where: tuple[NDArray[np.intp], ...], vectors: BlockMap) -> Floats:
        """For what is left once each block has moved as far towards the other picture as helps it."""
        x, y = (self._corners[where] + vectors).T
        offer = self._centred(self._sampler.patches(x, y, self._side, self._stride))
        offer *= self._gain
        offer -= self._predicted[where]
        useful = np.einsum("ij,ij->i", offer, self._missing[where])
        energy = np.einsum("ij,ij->i", offer, offer) + 1e-3
        share = (useful / energy).clip(0, 1)
        error = self._energy[where] - share * (2 * useful - share * energy)
        return error_bits(error / offer.shape[1], self._side**2, self._threshold)

    def search(self, start: BlockMap, hint: BlockMap, reaches: tuple[int, ...]) -> BlockMap:
        """Each block tries the hint, its neighbours' vectors, and steps of each reach."""
        vectors = start.copy()
        everywhere = np.nonzero(np.ones(self.shape, bool))
        errors = self._error_bits(everywhere, vectors[everywhere]).reshape(self.shape)
        for turn, reach in enumerate((*reaches, 0)):
            for colour in checkerboard(vectors):
                where = np.nonzero(colour)
                around = np.stack([other[where] for other in neighbours(vectors)])
                best, error = vectors[where], errors[where]
                bits = _vector_bits(best, around)
                offers = [hint[where]] * (turn == 0) + list(around)
                moves = np.array([(reach, 0), (-reach, 0), (0, reach), (0, -reach)] * bool(reach), np.int32)
                for index in range(len(offers) + len(moves)):
                    offer = offers[index] if index < len(offers) else best + moves[index - len(offers)]
                    offer_bits = _vector_bits(offer, around)
                    (open_,) = np.nonzero((offer != best).any(axis=1) & (offer_bits < bits + 0.5 * error))
                    if not len(open_):
                        continue
                    offer_error = self._error_bits((where[0][open_], where[1][open_]), offer[open_])
                    wins = offer_error + offer_bits[open_] < error[open_] + bits[open_]
                    won = open_[wins]
                    best[won], error[won], bits[won] = offer[won], offer_error[wins], offer_bits[won]
                vectors[where], errors[where] = best, error
        return vectors


def find_vectors(
    original: Plane, prediction: Plane, other: Plane, offset: tuple[int, int], threshold: float, size: int
) -> tuple[int, BlockMap]:
    """The side of the blocks, and their vectors. `offset` is roughly where `original` lies in `other`.

    Blocks start large and are split for as long as a stage of `size` bytes can afford them.
    """
    flow, gain = _flow(original, other, offset)
    sampler = Sampler(other, max(BLOCK_SIDES))
    vectors: BlockMap | None = None
    for side in reversed(BLOCK_SIDES):
        count = -(-original.shape[0] // side) * -(-original.shape[1] // side)
        if vectors is not None and count > min(_MAX_BLOCKS, size / _BYTES_PER_BLOCK):
            break
        level = _Level(original, prediction, sampler, gain, side, threshold)
        rows, columns = (
            np.minimum((np.arange(count) + 0.5) * side * small / full, small - 1).astype(int)
            for count, small, full in zip(level.shape, flow.shape[:2], original.shape, strict=True)
        )
        hint = np.rint(flow[rows[:, None], columns]).astype(np.int32)
        if vectors is None:
            start = np.broadcast_to(4 * np.array(offset, np.int32), hint.shape)
            vectors = level.search(start, hint, (8, 4, 2, 1))
        else:
            start = vectors.repeat(2, axis=0).repeat(2, axis=1)[: level.shape[0], : level.shape[1]]
            vectors = level.search(start, hint, (4, 2, 1))
        chosen = side, vectors.clip(-MAX_VECTOR, MAX_VECTOR)
    return chosen
