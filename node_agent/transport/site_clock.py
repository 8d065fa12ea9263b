"""A camera's idea of the site's time: a guess until the base is heard, and the base's clock from then on."""

from node_agent.spool.spool import Spool

_STEP_MS = 500  # a smaller correction is taken in stride
_SYNC_ERROR_MS = 100
_DRIFT = 200e-6  # between two crystals, at worst


class NodeClock:
    def __init__(self, spool: Spool, guessed_offset_ms: float) -> None:
        self.offset_ms = guessed_offset_ms
        self._spool = spool
        self._set_at: float | None = None
        self._first_guess_ms = spool.guessed_from_ms
        self._last_stamp_ms = -1

    def read(self, now: float) -> int:
        return round(now * 1000 + self.offset_ms)

    def stamp(self, captured_at: float) -> int:
        """A frame's time. No correction of the clock puts frames out of order."""
        if self._set_at is None and self._last_stamp_ms < 0 and self._spool.guessed_ms:
            # An earlier run never heard the base either. How long the power was off, nobody knows.
            self.offset_ms = self._spool.guessed_ms + 1 - captured_at * 1000
        self._last_stamp_ms = max(self.read(captured_at), self._last_stamp_ms + 1)
        self._first_guess_ms = self._first_guess_ms or self._last_stamp_ms
        return self._last_stamp_ms

    def earliest_ms(self, recorded_ms: int, now: float) -> int:
        """The site's time is at least this, if the base has recorded this camera up to `recorded_ms`."""
        if self._set_at is not None:
            return self.read(now) - round(_SYNC_ERROR_MS + 1000 * _DRIFT * (now - self._set_at))
        return max(recorded_ms, self._spool.known_ms) + self._guess_ms(now) - self._first_guess_ms

    def would_jump(self, offset_ms: float) -> bool:
        """Whether frames stamped so far and frames stamped after `set` would belong to different clocks."""
        is_far = self._set_at is None or abs(offset_ms - self.offset_ms) > _STEP_MS
        return is_far and self._last_stamp_ms >= 0

    def set(self, offset_ms: float, now: float) -> None:
        jumps = self.would_jump(offset_ms)
        if self._set_at is None:
            self._spool.correct(round(now * 1000 + offset_ms) - self._guess_ms(now), now)
        if jumps:
            self._last_stamp_ms = -1
        self.offset_ms, self._set_at = offset_ms, now

    def _guess_ms(self, now: float) -> int:
        return (self._spool.guessed_ms if self._last_stamp_ms < 0 else self.read(now)) + 1
