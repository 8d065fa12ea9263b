"""Steers AV1's quality so that a camera keeps to its share of the air, a group of frames at a time."""

import math
from collections.abc import Sequence

from node_agent.modes.video.av1.run import Av1Frame
from node_agent.modes.video.av1.structure import MAX_CRF, crf_of
from shared_proto.settings import MAX_QP, MIN_QP
from shared_proto.wire.messages import Orders

WORST_QP = min(qp for qp in range(MAX_QP) if crf_of(qp) == MAX_CRF)
_QP_PER_DOUBLING = 5.0
_SUDDEN = 0.8
_MEMORY_S = 2.5
_REPAY_S = 4.0
_MAX_CREDIT_S, _MAX_DEBT_S = 0.5, 3.0  # of the share


class Av1Rate:
    def __init__(self) -> None:
        self._qp: int | None = None
        self._share = 0
        self._debt = 0.0  # bytes
        self._air_bytes: int | None = None
        self._unpaid_s = 0.0
        self._complexity = 0.0  # bytes a second, as if at QP 0
        self.is_beaten = False  # even the worst quality takes more than the share

    def qp(self, orders: Orders) -> int:
        share, before = orders.share, self._share or math.inf
        if share and share < _SUDDEN * before and self._complexity:  # a queue is building, so do not wait
            needed = math.ceil(_QP_PER_DOUBLING * math.log2(self._complexity / share))
            self._qp = min(max(needed, self._qp or orders.settings.qp), WORST_QP)
        self._share = share
        if not share or self._qp is None:
            return orders.settings.qp
        return max(self._qp, orders.settings.qp) if orders.share_is_cap else self._qp

    def observe(
        self, orders: Orders, air_bytes: int, frames: Sequence[Av1Frame], cost: int, seconds: float
    ) -> None:
        """Call with each record. `cost` is its air without a key frame's, and `air_bytes` all before it."""
        spent = 0 if self._air_bytes is None else air_bytes - self._air_bytes
        paid_s, self._air_bytes, self._unpaid_s = self._unpaid_s, air_bytes, seconds
        qp = frames[-1].qp
        weight = 1 - math.exp(-seconds / _MEMORY_S) if self._complexity else 1
        self._complexity += weight * (cost / seconds * 2 ** (qp / _QP_PER_DOUBLING) - self._complexity)
        if not (share := orders.share):
            self._qp, self._debt, self.is_beaten = None, 0.0, False
            return
        self._debt = min(
            max(self._debt + spent - share * paid_s, -_MAX_CREDIT_S * share), _MAX_DEBT_S * share
        )
        debt = self._debt + cost - share * seconds
        wanted = min(max(share - debt / _REPAY_S, share / 3), 1.1 * share)
        step = _QP_PER_DOUBLING * math.log2(max(self._complexity, 1) / wanted) - qp
        # Downward steps are small: each one also pays for sharpening everything that stands still.
        change = min(max(round(step), -math.ceil(1.5 * seconds)), 6) if abs(step) > 0.75 else 0
        self.is_beaten = qp >= WORST_QP and change > 0 and debt > share
        self._qp = min(max(qp + change, MIN_QP), WORST_QP)
