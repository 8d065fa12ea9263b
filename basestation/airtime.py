"""Measures each camera's use of the air, and shares out a budget or a slow link."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

QP_PER_DOUBLING = 5.5
_QP_PER_PRIORITY = 3
_BUCKET_S = 0.25
_KEPT_S = 5.0

_CHECK_S = 0.5
_QUEUED_S = 0.15  # a standing queue: even the quickest shard of a while took this long
_CLEAR_S = 0.07
_MIN_LIMIT = 1500


class RateMeter:
    def __init__(self) -> None:
        self.total = 0
        self._first: float | None = None
        self._buckets: deque[list[int]] = deque(maxlen=round(_KEPT_S / _BUCKET_S) + 1)

    def add(self, size: int, now: float) -> None:
        self.total += size
        self._first = now if self._first is None else self._first
        bucket = math.floor(now / _BUCKET_S)
        if not self._buckets or self._buckets[-1][0] < bucket:
            self._buckets.append([bucket, 0])
        self._buckets[-1][1] += size

    def rate(self, now: float, span_s: float = _KEPT_S) -> float:
        """Bytes per second."""
        oldest = math.ceil((now - span_s) / _BUCKET_S)
        since = max(oldest * _BUCKET_S, self._first or 0)
        return sum(size for bucket, size in self._buckets if bucket >= oldest) / max(now - since, 0.5)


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


class Congestion:
    """Holds a camera below what its link carries, going by how long its shards queue."""

    def __init__(self) -> None:
        self.limit: float | None = None  # bytes per second
        self.delay_s = 0.0  # of the latest shard
        self._least_s = math.inf
        self._check_at = self._cut_at = -math.inf
        self._queued_s = 0.0

    def observe(self, delay_s: float, received: RateMeter, now: float) -> None:
        self.delay_s, self._least_s = delay_s, min(self._least_s, delay_s)
        if now < self._check_at:
            return
        queued_s, draining = self._least_s, self._least_s < self._queued_s - 0.03
        self._check_at, self._least_s, self._queued_s = now + _CHECK_S, math.inf, queued_s
        carried = received.rate(now, 1.25)
        if queued_s > _QUEUED_S and not draining and now > self._cut_at + 1:
            # Further below the link's rate the longer the queue, so that it drains in a few seconds.
            self.limit = max(_MIN_LIMIT, min(carried, self.limit or carried) * max(0.5, 0.9 - queued_s / 4))
            self._cut_at = now
        elif self.limit is not None and queued_s < _CLEAR_S:
            self.limit = None if self.limit > 2 * received.rate(now) else self.limit * 1.04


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
