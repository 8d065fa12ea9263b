"""Slows down password guessing."""

from collections import OrderedDict

_LONGEST_WAIT = 300.0
_FORGET_AFTER = 3600.0
_MAX_KEYS = 4096


class Throttle:
    """After `free` attempts under one key, each further one doubles the wait, from 5 s to 5 min."""

    def __init__(self, free: int) -> None:
        self._free = free
        self._attempts: OrderedDict[str, tuple[int, float]] = OrderedDict()  # count, time of the last

    def wait(self, key: str, now: float) -> float:
        """Seconds until the next attempt is allowed."""
        count, last = self._attempts.get(key, (0, now))
        if count < self._free:
            return 0.0
        return max(0.0, last + min(_LONGEST_WAIT, 5.0 * 2.0 ** min(count - self._free, 10)) - now)

    def count(self, key: str, now: float) -> None:
        """Call before checking the password, so that attempts made in parallel count too."""
        count, last = self._attempts.pop(key, (0, now))
        self._attempts[key] = (count + 1 if now - last < _FORGET_AFTER else 1, now)
        if len(self._attempts) > _MAX_KEYS:
            self._attempts.popitem(last=False)

    def refund(self, key: str) -> None:
        """Take back an attempt that turned out right. Earlier failures still stand."""
        count, last = self._attempts.get(key, (0, 0.0))
        if count > 0:
            self._attempts[key] = (count - 1, last)
