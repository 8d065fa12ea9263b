"""Holds a camera below what its link carries, going by how long its shards queue."""

import math

from basestation.control.airtime import RateMeter

_CHECK_S = 0.3
_QUEUED_S = 0.15  # a standing queue: even the quickest shard of a check waited this long
_CLEAR_S = 0.07
_PATH_CREEP_S = 0.001  # at each check, so that a longer route or a clock's error is not taken for a queue
_HOLDS_PER_CHECK = 1.25  # so that each check sees the first shard of a burst
_HOLD_QUEUED = 0.5  # of the hold: all cameras send at once, and may wait this long for each other
_MIN_LIMIT = 1500
_HEADROOM = 0.85
_DRAIN_S = 2.5
_IDLE_CHECKS = 16  # a camera that leaves its limit unused for this long has its full quality


class Congestion:
    def __init__(self) -> None:
        self.limit: float | None = None  # bytes per second
        self.delay_s = 0.0  # of the latest shard
        self._least_s = self._path_s = math.inf  # the quickest of this check, and of a long while
        self._began = 0.0, 0  # this check: when, and the bytes received by then
        self._carried: float | None = None  # while a queue stands, what arrives is all that the link carries
        self._clear_checks = self._idle_checks = 0.0

    @property
    def is_choked(self) -> bool:
        return self._carried is not None

    def observe(self, delay_s: float, received: RateMeter, now: float, hold_s: float = 0) -> bool:
        """Returns whether the limit has fallen. A burst of held video that drains in time is no queue."""
        self._path_s = min(self._path_s, delay_s)
        # One that lasts into the next is, and waiting for a whole check would let it grow for seconds.
        overruns = 0 < hold_s < delay_s - self._path_s
        check_s = _CHECK_S if overruns else max(_CHECK_S, _HOLDS_PER_CHECK * hold_s)
        if overruns and self._least_s - self._path_s <= _HOLD_QUEUED * hold_s:
            self._least_s = math.inf
        if self._least_s == math.inf:
            # A check spans some time from its first shard, so one stall of either CPU is no queue.
            self._began = now, received.total
        self.delay_s, self._least_s = delay_s, min(self._least_s, delay_s)
        if now < self._began[0] + check_s:
            return False
        queued_s, before = self._least_s - self._path_s - _HOLD_QUEUED * hold_s, self.limit or math.inf
        self._least_s, self._path_s = math.inf, self._path_s + _PATH_CREEP_S * check_s / _CHECK_S
        if queued_s > _QUEUED_S:
            self._drain(queued_s, (received.total - self._began[1]) / (now - self._began[0]))
        elif self._carried is not None:
            self.limit, self._carried = max(_MIN_LIMIT, _HEADROOM * self._carried), None
        elif queued_s < _CLEAR_S:
            self._probe(received.rate(now, 1.5), check_s / _CHECK_S)
        return (self.limit or math.inf) < before

    def _drain(self, queued_s: float, carried: float) -> None:
        """Further below the link's rate the longer the queue."""
        # Slow to rise: a camera whose queue empties last has the air to itself, but not for long.
        last = carried if self._carried is None else self._carried
        self._carried = last + (carried - last) * (0.5 if carried < last else 0.1)
        self._clear_checks = self._idle_checks = 0
        limit = max(_MIN_LIMIT, self._carried * max(0.3, _HEADROOM - queued_s / _DRAIN_S))
        if self.limit is None or abs(limit / self.limit - 1) > 0.15:  # every change costs a packet
            self.limit = limit

    def _probe(self, used: float, checks: float) -> None:
        """Upwards: gently at first, since the link is likely as it was, and then faster.

        This check lasted as long as `checks` of a live camera.
        """
        if self.limit is None:
            return
        if used > 0.75 * self.limit:
            self._clear_checks, self._idle_checks = self._clear_checks + checks, 0
            self.limit *= 1 + min(checks * min(0.003 * self._clear_checks, 0.1), 0.25)
        else:
            self._idle_checks += checks
            if self._idle_checks > _IDLE_CHECKS:
                self.limit = None
