"""Steers the QP so that a camera's use of the air keeps to its share."""

import math
from collections import deque

from shared_proto.settings import MAX_QP, MIN_QP
from shared_proto.wire.messages import Orders
from shared_proto.wire.sealing import LINK_OVERHEAD, MAX_DATAGRAM, MAX_PLAINTEXT

QP_PER_DOUBLING = 5.5
_WINDOW_S = 1.1
_REPAY_S = 1.0
_LONG_BATCH_S = 0.3  # such batches leave fewer steps in which to get there
# In seconds of the share. Together they are the most by which any 5 s can exceed it: 10 %.
_MAX_CREDIT_S, _MAX_DEBT_S = 0.22, 0.28

_PACKET_OVERHEAD = LINK_OVERHEAD + MAX_DATAGRAM - MAX_PLAINTEXT


def on_air(size: int) -> int:
    """A payload's bytes, with those of the packets around it."""
    return size + _PACKET_OVERHEAD * math.ceil(size / MAX_PLAINTEXT)


class RateControl:
    def __init__(self) -> None:
        self.qp: int | None = None
        self._debt = 0.0  # bytes
        self._last: tuple[int, int] | None = None  # time and air bytes
        self._recent: deque[tuple[float, float]] = deque()  # seconds, and bytes as if at QP 0

    def next_qp(self, orders: Orders, air_bytes: int, time_ms: int) -> int:
        """Call before each batch, with its capture time."""
        last, self._last = self._last, (time_ms, air_bytes)
        if self.qp is None or last is None:
            self.qp = orders.settings.qp
            return self.qp
        seconds, spent = max(time_ms - last[0], 1) / 1000, air_bytes - last[1]
        self._recent.append((seconds, spent * 2 ** (self.qp / QP_PER_DOUBLING)))
        while sum(span for span, _ in self._recent) - self._recent[0][0] >= _WINDOW_S:
            self._recent.popleft()
        if not (share := orders.share):
            self._debt, self.qp = 0.0, orders.settings.qp
            return self.qp
        self._debt = min(max(self._debt + spent - share * seconds, -_MAX_CREDIT_S * share), share)
        complexity = sum(cost for _, cost in self._recent) / sum(span for span, _ in self._recent)
        if self._debt <= -_MAX_CREDIT_S * share:  # air is going to waste, so an earlier burst counts no more
            complexity = min(complexity, 2 * self._recent[-1][1] / seconds)
        wanted = max(share - self._debt / _REPAY_S, share / 3)
        step = QP_PER_DOUBLING * math.log2(max(complexity, 1) / wanted) - self.qp
        # Downward steps are small: each one also pays for sharpening everything that stands still.
        if abs(step) > 0.75:
            part = 0.5 if seconds < _LONG_BATCH_S else 0.8
            self.qp += min(max(round(step), min(round(step * part) + 1, -1), -5), 4)
        self.qp = min(max(self.qp, orders.settings.qp if orders.share_is_cap else MIN_QP), MAX_QP)
        return self.qp

    def overshoot(self, orders: Orders, size: int, seconds: float) -> int:
        """If a batch of this size would break the share, the higher QP to code it again at; else 0."""
        allowed = max(orders.share * (seconds + _MAX_DEBT_S) - self._debt, orders.share * seconds / 2)
        size = on_air(size)
        if not orders.share or self.qp is None or self.qp == MAX_QP or size <= allowed:
            return 0
        excess = size / allowed
        self.qp = min(self.qp + math.ceil(QP_PER_DOUBLING * 1.2 * math.log2(excess)), MAX_QP)
        return self.qp
