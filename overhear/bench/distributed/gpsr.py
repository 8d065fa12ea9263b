"""The paper's solver, as a yardstick for ours: GPSR (Figueiredo, Nowak and Wright), in the picture's DCT."""

import cv2
import numpy as np

from basestation.modes.cs.recover import Measurements
from shared_proto.modes.cs.sampling import Floats

_PENALTIES = np.geomspace(40, 0.5, 8)  # falling, so that each stage starts near its answer
_STEPS = 20  # at each penalty


def gpsr(measurements: Measurements) -> Floats:
    """Least squares with an L1 penalty, by gradient projection with monotone Barzilai-Borwein steps."""

    def miss(coefficients: Floats) -> Floats:
        return measurements.missed_by(np.asarray(cv2.idct(coefficients)))[0]

    parts = np.zeros((2, *measurements.shape), np.float32)  # the positive, and the negative
    missed, stride = miss(parts[0]), 1.0
    for penalty in np.repeat(_PENALTIES, _STEPS).tolist():
        pull = np.asarray(cv2.dct(measurements.spread(missed)))
        gradient = penalty - np.stack([pull, -pull])
        step = np.maximum(parts - stride * gradient, 0) - parts
        whole = parts + step
        change = miss(whole[0] - whole[1]) - missed
        if curvature := float(np.vdot(change, change)):
            share = min(max(-float(np.vdot(step, gradient)) / curvature, 0), 1)
            parts, missed = parts + share * step, missed + share * change
            parts -= parts.min(axis=0)
            stride = min(max(float(np.vdot(step, step)) / curvature, 1e-3), 1e3)
    return np.asarray(cv2.idct(parts[0] - parts[1]))
