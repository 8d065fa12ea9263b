"""How fast the spool may be sent: within what live video leaves of the link, and within the budget."""

import math

_LEAST_BYTES, _MOST_BYTES = 4 << 10, 512 << 10
_TARGET_S = 0.05  # of queueing; well short of what makes the base lower the quality
_MAX_REST_S = 4.0
_SLACK_S = 0.2  # of a share, which may be saved up or overdrawn
_TRICKLE_S = 2.0  # one shard this often, even if live video alone is over the share


class BackfillWindow:
    def __init__(self) -> None:
        self.size = 2 * _LEAST_BYTES
        self.opens_at = -math.inf
        self.asked_at = -math.inf  # when the latest probe that has been answered was sent

    def answered(self, asked_at: float, queued_s: float, now: float, *, was_full: bool) -> None:
        """A probe waited `queued_s` behind what was sent before it."""
        self.asked_at = asked_at
        if queued_s > _TARGET_S:
            self.size = max(_LEAST_BYTES, self.size // 2)
            self.opens_at = now + min(2 * (queued_s - _TARGET_S), _MAX_REST_S)
        elif was_full and queued_s < _TARGET_S / 2:
            self.size = min(_MOST_BYTES, self.size * 3 // 2)


class BackfillLimiter:
    """Under a budget, backfill has a rate of its own, and waits while the camera is over its share.

    The rate control counts backfill too, and so makes room for it.
    """

    def __init__(self) -> None:
        self._rate = self._share = 0
        self._filled_at = self._next_at = self._paid_at = -math.inf

    @property
    def opens_at(self) -> float:
        if not self._rate:
            return -math.inf
        return min(max(self._next_at, self._paid_at - _SLACK_S), self._filled_at + _TRICKLE_S)

    def allow(self, rate: int, share: int) -> None:
        """Both in bytes per second, and 0 for no limit."""
        self._rate, self._share = rate, share

    def spend(self, size: int, now: float, *, is_backfill: bool) -> None:
        self._paid_at = _later(self._paid_at, size, self._share, now)
        if is_backfill:
            self._filled_at, self._next_at = now, _later(self._next_at, size, self._rate, now)


def _later(paid_at: float, size: int, rate: int, now: float) -> float:
    return min(max(paid_at, now - _SLACK_S) + size / rate, now + _TRICKLE_S) if rate else -math.inf
