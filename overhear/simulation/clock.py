"""Virtual time."""

import heapq
import itertools
import math
from collections.abc import Callable

_TICK_S = 1e-4  # a wake-up comes this much late, so that rounding can never leave a deadline unmet


class VirtualClock:
    """Events at the same instant run in the order in which they were asked for."""

    def __init__(self, now: float) -> None:
        self.now = now
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._count = itertools.count()

    def at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (max(time, self.now), next(self._count), action))

    def step(self) -> None:
        self.now, _, action = heapq.heappop(self._events)
        action()

    def run_until(self, time: float) -> None:
        while self._events and self._events[0][0] <= time:
            self.step()
        self.now = max(self.now, time)


class Alarm:
    """Calls `action` at the earliest time that it has been set for."""

    def __init__(self, clock: VirtualClock, action: Callable[[], None]) -> None:
        self._clock, self._action, self._time = clock, action, math.inf

    def set(self, time: float) -> None:
        time = max(time, self._clock.now) + _TICK_S
        if time < self._time:
            self._time = time
            self._clock.at(time, lambda: self._ring(time))

    def _ring(self, time: float) -> None:
        if time == self._time:
            self._time = math.inf
            self._action()
