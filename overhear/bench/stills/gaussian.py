"""Two cameras that take turns on a pair of unit Gaussians, and the bound that they meet at every stage."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from shared_proto.errors import OverhearError

MAX_SUM_RATE = 64.0


class GaussianPoint(NamedTuple):
    sum_rate: float  # bits for each pair of samples
    distortion_x: float
    distortion_y: float
    wagner_rate: float  # the least sum rate at which separate encoders reach those distortions


def wagner_rate(rho: float, distortion_x: float, distortion_y: float) -> float:
    """The sum-rate bound of Wagner, Tavildar and Viswanath."""
    product, unshared = distortion_x * distortion_y, (1 - rho) * (1 + rho)
    return 0.5 * math.log2((unshared + math.sqrt(unshared**2 + 4 * rho**2 * product)) / (2 * product))


def take_turns(rho: float, rates: Sequence[float]) -> list[GaussianPoint]:
    """X sends first. Each stage ideally codes what all the earlier ones leave unknown of its own source."""
    if not -1 < rho < 1:
        raise OverhearError(f"ρ must lie between −1 and 1, not {rho:g}")
    if not (all(rate >= 0 for rate in rates) and sum(rates) <= MAX_SUM_RATE):
        raise OverhearError(f"rates cannot be negative, and may add up to at most {MAX_SUM_RATE:g} bits")
    # The covariance of (X, Y) given all that was sent. Carrying its determinant avoids a cancellation.
    variances, covariance, determinant = [1.0, 1.0], rho, (1 - rho) * (1 + rho)
    points = []
    for turn, rate in enumerate(rates):
        own, left = turn % 2, 4.0**-rate
        variances[own] *= left
        covariance *= left
        determinant *= left
        variances[1 - own] = (determinant + covariance**2) / variances[own]
        x, y = variances
        points.append(GaussianPoint(sum(rates[: turn + 1]), x, y, wagner_rate(rho, x, y)))
    return points
