"""Measures each camera's use of the air, and shares out a budget."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

QP_PER_DOUBLING = 5.5
_QP_PER_PRIORITY = 3
_BUCKET_S = 0.25
_KEPT_S = 5.0
_LONGEST_PERIOD_S = 10.0


@dataclass(slots=True)
class _Bucket:
    number: int
    began: float
    size: int = 0


class RateMeter:
    def __init__(self) -> None:
        self.total = 0
        self.period_s = 0.0  # between the bursts of a camera that holds its video
        self._first: float | None = None
        self._buckets: deque[_Bucket] = deque(maxlen=round((_KEPT_S + _LONGEST_PERIOD_S) / _BUCKET_S) + 1)

    def add(self, size: int, now: float) -> None:
        self.total += size
        self._first = now if self._first is None else self._first
        bucket = math.floor(now / _BUCKET_S)
        if not self._buckets or self._buckets[-1].number < bucket:
            self._buckets.append(_Bucket(bucket, now))
        self._buckets[-1].size += size

    def rate(self, now: float, span_s: float = _KEPT_S) -> float:
        """Bytes per second."""
        if self.period_s > _BUCKET_S:
            return self._spread_rate(now, span_s, min(self.period_s, _LONGEST_PERIOD_S))
        oldest = math.ceil((now - span_s) / _BUCKET_S)
        since = max(oldest * _BUCKET_S, self._first or 0)
        return sum(each.size for each in self._buckets if each.number >= oldest) / max(now - since, 0.5)

    def _spread_rate(self, now: float, span_s: float, period_s: float) -> float:
        """Each burst counts as if it were spread over a period, or the rate would swing with their number."""

        def weight(age_s: float) -> float:
            return max(0.0, min(age_s, period_s, span_s, span_s + period_s - age_s)) / period_s

        size = sum(each.size * weight(now - each.began) for each in self._buckets)
        return size / max(min(span_s, now - (self._first or 0)), 0.5)


class SteadyRate:
    """Bytes per frame over about the last half minute."""

    _FRAMES = 500

    def __init__(self) -> None:
        self._bytes = self._frames = 0.0

    def add(self, size: int, frames: int) -> None:
        kept = math.exp(-frames / self._FRAMES)
        self._bytes, self._frames = self._bytes * kept + size, self._frames * kept + frames

    @property
    def per_frame(self) -> float:
        return self._bytes / self._frames if self._frames else 0.0


class Demand(NamedTuple):
    rate: float  # bytes per second
    qp: float  # at which it spent that
    priority: int
    limit: float | None


def share_budget(budget: float, demands: Mapping[int, Demand]) -> dict[int, float]:
    """Bytes per second for each camera, such that all come out at one QP, but for their priorities."""
    weights = {
        camera: max(demand.rate, 200)
        * 2 ** ((demand.qp + _QP_PER_PRIORITY * demand.priority) / QP_PER_DOUBLING)
        for camera, demand in demands.items()
    }
    shares: dict[int, float] = {}
    # Those that their link holds back come first, and leave the rest to the others.
    for camera in sorted(weights, key=lambda camera: (demands[camera].limit or math.inf) / weights[camera]):
        left = sum(weight for other, weight in weights.items() if other not in shares)
        fair = (budget - sum(shares.values())) * weights[camera] / left
        shares[camera] = min(fair, demands[camera].limit or math.inf)
    return shares
