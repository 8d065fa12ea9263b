"""How much of the spool may be on its way at once. It takes only the air that live video leaves."""

import math

_LEAST_BYTES, _MOST_BYTES = 4 << 10, 512 << 10
_TARGET_S = 0.05  # of queueing; well short of what makes the base lower the quality
_MAX_REST_S = 4.0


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
