"""Finds when a live camera's frames were captured, from their stamps and from when they arrived.

Stamps give the spacing of frames, but may freeze, jump, wrap or run at the wrong speed. Arrivals are on our
clock, but come late by varying amounts. The frame that came soonest after its stamp ties the two best.
"""

from collections import deque
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")

_WINDOW_S, _WINDOW_FRAMES = 1.0, 3  # the soonest frame is sought among these, so that drift is followed
_LATE_S = 0.4  # a later frame is held, until it is clear whether the link or the stamps stalled
_STEADY_S, _STEADY_FRAMES = 0.5, 3  # this long without catching up means that there is no backlog
_CAUGHT_UP_S = 0.03  # less than this is jitter
_FASTEST_DRIFT = 0.3  # the backlog of a new connection drains faster than stamps run ahead
_REORDER_FRAMES = 8  # B frames step back by up to this
_JUMP_S = 2.0
MAX_HELD_S, MAX_HELD_FRAMES, MAX_HELD_BYTES = 5.0, 4096, 32 << 20


class _Sample(NamedTuple):
    stamp: float  # with its jumps taken out
    arrival: float

    @property
    def lag(self) -> float:
        return self.arrival - self.stamp


class ArrivalClock(Generic[T]):
    """For one connection. Gives its items back in order, each with a time on the clock of the arrivals."""

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._last: _Sample | None = None
        self._raw: float | None = None
        self._window: deque[_Sample] = deque(maxlen=MAX_HELD_FRAMES)
        self._held: list[tuple[T, _Sample]] = []
        self._held_bytes = 0
        self._best = 0  # the held frame with which the stream last caught up

    def add(
        self, item: T, stamp: float | None, arrival: float, *, waited: bool = True, size: int = 0
    ) -> list[tuple[T, float]]:
        """`waited` is false if the item lay ready, so that its lateness may be the reader's own."""
        ready = self._settle() if self._has_settled(arrival) else []
        sample = self._last = _Sample(self._continuous(stamp, arrival), arrival)
        allowance_s = _CAUGHT_UP_S if self._held else _LATE_S
        if self._held and self._is_catching_up(sample):
            self._best = len(self._held)
        self._held.append((item, sample))
        self._held_bytes += size
        if self._window and sample.lag <= self._offset() + allowance_s:
            self._window.append(sample)
            while waited and self._has_expired(arrival):
                self._window.popleft()
            ready += self.flush()
        return ready

    def flush(self) -> list[tuple[T, float]]:
        """All that is held, for when the connection has ended."""
        if not self._held:
            return []
        offset = self._offset() if self._window else min(sample.lag for _, sample in self._held)
        held, self._held, self._held_bytes, self._best = self._held, [], 0, 0
        return [(item, min(sample.stamp + offset, sample.arrival)) for item, sample in held]

    def _offset(self) -> float:
        return min(sample.lag for sample in self._window)

    def _is_catching_up(self, sample: _Sample) -> bool:
        best = self._held[self._best][1]
        drift_s = 0 if self._window else _FASTEST_DRIFT * (sample.arrival - best.arrival)
        return sample.lag < best.lag - _CAUGHT_UP_S - drift_s

    def _has_expired(self, now: float) -> bool:
        return len(self._window) > _WINDOW_FRAMES and self._window[0].arrival < now - _WINDOW_S

    def _has_settled(self, now: float) -> bool:
        if not self._held:
            return False
        since_best_s = self._held[-1][1].arrival - self._held[self._best][1].arrival
        steady = since_best_s >= _STEADY_S and len(self._held) - self._best > _STEADY_FRAMES
        full = len(self._held) >= MAX_HELD_FRAMES or self._held_bytes >= MAX_HELD_BYTES
        return steady or full or now - self._held[0][1].arrival >= MAX_HELD_S

    def _settle(self) -> list[tuple[T, float]]:
        """The lateness has lasted, so it is the stamps' own."""
        self._window.clear()
        self._window.extend(sample for _, sample in self._held)
        return self.flush()

    def _continuous(self, raw: float | None, arrival: float) -> float:
        """A stamp that is missing, repeated or out of line counts as one frame after the last."""
        last, previous = self._last, self._raw
        self._raw = previous + self._step_s if raw is None and previous is not None else raw
        if last is None:
            return 0.0
        if raw is None or previous is None or raw == previous:
            return last.stamp + self._step_s
        step, slack = raw - previous, _REORDER_FRAMES * self._step_s
        # The furthest step that would not put the frame into the future.
        possible = arrival - last.stamp - self._offset() if self._window else arrival - last.arrival + _JUMP_S
        return last.stamp + (step if -slack <= step <= possible + max(slack, _LATE_S) else self._step_s)
