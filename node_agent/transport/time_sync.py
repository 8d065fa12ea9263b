"""How far the base's clock is ahead of a camera's, from round trips."""

import math

_DRIFT = 200e-6  # between two crystals, at worst
_ROUNDING_S = 0.001
_ROUGH_S = 0.075
_MAX_REFINEMENTS = 4
_CREEP_S = 0.0002


class TimeSync:
    """A round trip bounds the offset. The tightest bound holds until drift loosens it or a trip breaks it.

    So no run of slow trips, as from a stalled CPU or a full queue, can drag a good clock away.
    """

    def __init__(self) -> None:
        self.offset_ms: float | None = None
        self._error_s, self._measured_at = math.inf, 0.0
        self._quickest_s = math.inf
        self._trips = 0

    @property
    def is_rough(self) -> bool:
        """The error would pass for queueing, so another trip is worth its packets."""
        return 0 < self._trips < _MAX_REFINEMENTS and self._error_s > _ROUGH_S

    def restart(self) -> None:
        self._trips = 0

    def measure(self, base_ms: int, sent_at: float, received_at: float) -> float:
        """Returns how long this trip queued."""
        trip_s = max(0, received_at - sent_at)
        offset_ms, error_s = base_ms - (sent_at + received_at) * 500, trip_s / 2 + _ROUNDING_S
        standing_s = self._error_s + _DRIFT * (received_at - self._measured_at)
        apart_s = math.inf if self.offset_ms is None else abs(offset_ms - self.offset_ms) / 1000
        if error_s <= standing_s or apart_s > error_s + standing_s:
            self.offset_ms, self._error_s, self._measured_at = offset_ms, error_s, received_at
        self._trips += 1
        # It may creep up, for the day that the route grows longer.
        self._quickest_s = min(self._quickest_s + _CREEP_S, trip_s)
        return trip_s - self._quickest_s
