"""Turns a container's timestamps, whatever their state, into strictly increasing times."""

from fractions import Fraction

DEFAULT_RATE = Fraction(15)
MIN_RATE = Fraction(1, 3600)
MAX_RATE = Fraction(240)
RESTART_US = 1_000_000  # a longer step backwards means that the stream's clock started again


def believable_rate(*claims: Fraction | None) -> Fraction | None:
    """The first such claim. Containers often give their clock rate (1000, 90000) instead."""
    for claim in claims:
        if claim and MIN_RATE <= claim <= MAX_RATE:
            return claim.limit_denominator(1001) if claim >= 1 else 1 / (1 / claim).limit_denominator(1001)
    return None


class Thinner:
    """Thins frames that come at about `rate` to `limit`, if that is lower."""

    def __init__(self, rate: Fraction, limit: Fraction | None) -> None:
        self._step_us = round(1_000_000 / rate)
        self._spacing_us = round(1_000_000 / limit) if limit and limit < rate else 0
        self._due_us = 0

    def keeps(self, time_us: int) -> bool:
        if self._spacing_us:
            if time_us + self._step_us // 2 < self._due_us:
                return False
            self._due_us = max(self._due_us, time_us - self._step_us) + self._spacing_us
        return True


class FrameTimes:
    """Times for a file's frames that come at about `rate`, thinned to `limit` if that is lower."""

    def __init__(self, rate: Fraction, limit: Fraction | None = None) -> None:
        self._step_us = round(1_000_000 / rate)
        self._thinner = Thinner(rate, limit)
        self._origin_us: int | None = None
        self._last_us: int | None = None

    def place(self, seconds: float | None) -> int | None:
        """The time of the next frame, given its timestamp, or None if it is thinned out."""
        time_us = self._last_us = self._repair(None if seconds is None else round(seconds * 1e6))
        return time_us if self._thinner.keeps(time_us) else None

    def _repair(self, stamp_us: int | None) -> int:
        last_us = self._last_us
        expected_us = 0 if last_us is None else last_us + self._step_us
        if stamp_us is None:
            return expected_us
        if self._origin_us is None or last_us is None or stamp_us - self._origin_us < last_us - RESTART_US:
            self._origin_us = stamp_us - expected_us
            return expected_us
        time_us = stamp_us - self._origin_us
        # Half a step, so that the stream's own clock catches up after a repeated timestamp.
        return time_us if time_us > last_us else last_us + self._step_us // 2
