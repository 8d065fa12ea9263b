"""Least-squares weights for the linear prediction, and how far each block trusts it."""

from collections.abc import Sequence

import numpy as np

from node_agent.modes.stills.fitting.disparity import KNEE, Floats, checkerboard, error_bits, neighbours
from shared_proto.media.picture import Plane
from shared_proto.modes.stills.format import FULL_TRUST, MAX_WEIGHT, UNIT_WEIGHT
from shared_proto.modes.stills.reconstruction.maps import BlockMap
from shared_proto.modes.stills.reconstruction.prediction import BAND_UNIT, bands

_SHARES = np.arange(FULL_TRUST + 1, dtype=np.float32) / FULL_TRUST


class Moments:
    """For each block, the mean products of the bands and of what the prediction lacks, which comes last."""

    def __init__(self, original: Plane, prediction: Plane, others: Sequence[Plane], side: int) -> None:
        stride = max(1, side // 8) if original.size > 1 << 20 else 2 if side >= 8 else 1
        span, strips = side // stride, []
        for rows, terms in bands(prediction, others):
            missing = (original[rows].astype(np.int16) - prediction[rows]) * BAND_UNIT
            stack = np.stack([term[::stride, ::stride] for term in (*terms, missing)])
            stack = np.pad(stack, [(0, 0), *((0, -length % span) for length in stack.shape[1:])])
            tiles = stack.reshape(len(stack), -1, span, stack.shape[2] // span, span).transpose(1, 3, 0, 2, 4)
            flat = np.ascontiguousarray(tiles, np.float32).reshape(*tiles.shape[:3], -1)
            strips.append(flat @ flat.swapaxes(2, 3) / (span * BAND_UNIT) ** 2)
        self._products: Floats = np.concatenate(strips)
        self._samples = side * side

    def _errors(self, weights: Floats, shares: Floats) -> Floats:
        """Each block's mean squared error, at each of the shares along the first axis."""
        useful = self._products[..., -1, :-1] @ weights
        energy = self._products[..., :-1, :-1] @ weights @ weights
        return self._products[..., -1, -1] - shares * (2 * useful - shares * energy)

    def _solve(self, shares: Floats, emphasis: Floats) -> Floats:
        gram = np.tensordot(shares * shares * emphasis, self._products, 2)[:-1, :-1].astype(np.float64)
        goal = np.tensordot(shares * emphasis, self._products, 2)[-1, :-1]
        ridge = 1e-3 * float(emphasis.sum()) + 1e-9  # keeps the weights of empty bands at zero
        return np.linalg.solve(gram + ridge * np.eye(len(gram)), goal).astype(np.float32)

    def weights(self, trust: BlockMap, threshold: float) -> Floats:
        """Blocks that stay badly predicted count for less, as the layer will replace them anyway."""
        shares = _SHARES[trust[..., 0]]
        weights = self._solve(shares, np.ones_like(shares))
        for _ in range(2):
            errors = np.maximum(self._errors(weights, shares), 0)
            weights = self._solve(shares, 1 / (1 + errors / (KNEE * threshold)))
        return weights

    def trust(self, threshold: float) -> BlockMap:
        """Alternates between the best trust for the weights and the best weights for the trust."""
        # Start from "take the other picture's detail, but keep this one's brightness".
        weights = np.zeros(self._products.shape[-1] - 1, np.float32)
        weights[:6] = -1, -1, 0, 1, 1, 0
        if not self._products[..., 0, 0].any():
            weights[5] = 1
        levels = np.arange(FULL_TRUST + 1)[:, None]
        trust: BlockMap | None = None
        for _ in range(4):
            costs = error_bits(self._errors(weights, _SHARES[:, None, None]), self._samples, threshold)
            if trust is None:
                trust = costs.argmin(axis=0).astype(np.int32)[..., None]
            for _ in range(2):
                for colour in checkerboard(trust):
                    apart = np.abs(np.stack([other[colour].T for other in neighbours(trust)]) - levels)
                    bits = 3 * (np.minimum(apart, 1) + 0.15 * apart).sum(axis=0)
                    trust[colour, 0] = (costs[:, colour] + bits).argmin(axis=0)
            weights = self.weights(trust, threshold)
        assert trust is not None
        return trust

    def whole_weights(self, trust: BlockMap, threshold: float) -> tuple[int, ...]:
        scaled = np.rint(self.weights(trust, threshold) * UNIT_WEIGHT).clip(-MAX_WEIGHT, MAX_WEIGHT)
        return tuple(map(int, scaled))
