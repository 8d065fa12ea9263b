"""The gain model of the common-sensed-area paper, and its refitting from what cameras achieve."""

from collections import deque

import numpy as np

DEFAULT_EPSILON = 0.05
_EPSILONS = np.geomspace(0.015, 1.0, 24)


def eta_max(mu: float) -> float:
    """The share of a pair's bytes saved at full overlap: the second camera's key frame, and no more.

    `mu`, the scene's activity, is what the inter frames of a GOP cost together, over its key frame.
    """
    return 1 - (1 + 2 * mu) / (2 + 2 * mu)


def eta(alpha: float, ceiling: float, epsilon: float = DEFAULT_EPSILON) -> float:
    """η(α) = η_max·ε / (1 − α + ε). The dependent camera saves twice that share of its own bytes."""
    return ceiling * epsilon / (1 - alpha + epsilon) if alpha > 0 else 0.0


class GainModel:
    """Least squares for ε and a scale on η_max, over the latest samples."""

    def __init__(self) -> None:
        self.epsilon, self.scale = DEFAULT_EPSILON, 1.0
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=128)

    def predict(self, alpha: float, ceiling: float) -> float:
        return min(0.48, eta(alpha, self.scale * ceiling, self.epsilon))

    def learn(self, alpha: float, ceiling: float, measured: float) -> None:
        self._samples.append((alpha, ceiling, measured))
        alphas, ceilings, etas = np.array(self._samples).T
        shapes = ceilings * _EPSILONS[:, None] / (1 - alphas + _EPSILONS[:, None])
        # The paper's values count for a little, so that a few samples at one overlap still give one answer.
        prior = 1e-5
        scales = ((shapes * etas).sum(1) + prior) / ((shapes**2).sum(1) + prior)
        errors = ((scales[:, None] * shapes - etas) ** 2).sum(1)
        best = (errors + prior * ((scales - 1) ** 2 + np.log(_EPSILONS / DEFAULT_EPSILON) ** 2)).argmin()
        self.epsilon, self.scale = float(_EPSILONS[best]), max(0.0, float(scales[best]))
