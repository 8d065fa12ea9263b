"""Gets a camera's orders to it: each change takes a new version, and is repeated until it is applied."""

import math
from dataclasses import replace

from shared_proto.wire.messages import Orders

_REPEAT_S = 0.7
_HURRIED_S, _HURRIED_REPEATS = 0.1, 8  # while a viewer waits for the camera to go live


class OrderDelivery:
    def __init__(self) -> None:
        self.orders = Orders()
        self._applied = -1  # the latest version that the camera has confirmed
        self._welcomed = -1  # the version that its session began with
        self._sent_at = 0.0
        self._is_due = True
        self._hurried = 0  # repeats that are left

    def welcome(self, first: Orders, *, online: bool) -> Orders:
        """Numbers the orders that go in a Welcome."""
        first = replace(first, version=self.orders.version + 1)
        # A running session moves past this version, so that the two can never be confused.
        self.orders = replace(self.orders, version=first.version + 1) if online else first
        return first

    def begin(self, welcomed: int) -> None:
        """A session begins, whose Welcome held that version."""
        self._applied = self._welcomed = welcomed
        self._is_due = True

    def revise(self, orders: Orders) -> None:
        if replace(orders, version=self.orders.version) != self.orders:
            if orders.watched != self.orders.watched:
                self._hurried = _HURRIED_REPEATS * orders.watched
            self.orders, self._is_due = replace(orders, version=self.orders.version + 1), True

    def applied(self, version: int) -> None:
        self._applied = max(self._applied, version)
        if self._applied >= self.orders.version:
            self._hurried = 0

    def repeat(self) -> None:
        """The camera acts as if it had not heard them."""
        self._is_due = True

    def next_time(self) -> float:
        """Ordinary repeats can wait for the director's next round."""
        return self._sent_at + _HURRIED_S if self._hurried else math.inf

    def due(self, now: float, *, can_ride: bool) -> Orders | None:
        """`can_ride` says that a datagram goes to the camera anyway."""
        is_unheard, is_hurried = self._applied < self.orders.version, now >= self.next_time()
        self._is_due |= is_unheard and (can_ride or is_hurried or now >= self._sent_at + _REPEAT_S)
        self._hurried -= is_hurried
        if not self._is_due or self.orders.version == self._welcomed:
            return None
        self._sent_at, self._is_due = now, False
        return self.orders
