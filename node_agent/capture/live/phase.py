"""Steers a free-running sensor onto the frame grid that all cameras share."""

from fractions import Fraction

# A new frame duration takes about nine frames to act (six queued requests, then the sensor's own delay).
# These gains keep the loop from ringing at up to twice that.
_PROPORTIONAL = 0.04
_INTEGRAL = 0.0005
_LARGEST_CHANGE = 0.02


class PhaseLock:
    """Frames belong at whole multiples of the period on the base's clock.

    libcamera's own synchronisation does the same, but trusts unauthenticated multicast from one camera.
    """

    def __init__(self, rate: Fraction) -> None:
        self._period_us = 1_000_000 / rate
        self._bias_us = 0.0  # what the sensor's crystal and its rounding to whole lines add to a frame
        self.skew_us: int | None = None

    def next_duration_us(self, base_time_us: int) -> int:
        """The frame duration to ask for, after a frame that was exposed at `base_time_us`."""
        period = self._period_us
        self.skew_us = round((base_time_us + period / 2) % period - period / 2)
        limit = _LARGEST_CHANGE * period
        change = _PROPORTIONAL * self.skew_us + self._bias_us
        if abs(self.skew_us) < period / 20:  # far from the grid, the sum would only wind up
            self._bias_us = max(-limit, min(limit, self._bias_us + _INTEGRAL * self.skew_us))
        return round(period - max(-limit, min(limit, change)))
