"""Cuts captures into batches, on a grid of the base's time that all cameras share."""

from collections import deque
from fractions import Fraction
from typing import NamedTuple

from shared_proto.media.picture import Picture
from shared_proto.settings import Settings
from shared_proto.wire.record import MAX_FRAMES

DEFAULT_SPAN = Fraction(1, 5)


class TimedPicture(NamedTuple):
    picture: Picture
    time_ms: int


class Grid:
    def __init__(self, rate: Fraction, origin_ms: int, settings: Settings) -> None:
        self.frame_ms, self._origin_ms = float(1000 / rate), origin_ms
        self.length = settings.batch or min(max(1, int(rate * DEFAULT_SPAN)), MAX_FRAMES)
        self._key_interval = settings.key_interval

    def slot(self, time_ms: int) -> int:
        return round((time_ms - self._origin_ms) / self.frame_ms)

    def key_number(self, time_ms: int) -> int:
        return self.slot(time_ms) // self._key_interval if self._key_interval else 0

    def slots_to_key(self, time_ms: int) -> int | None:
        return self._key_interval - self.slot(time_ms) % self._key_interval if self._key_interval else None

    def last_slot(self, time_ms: int) -> int:
        """Of the batch that this time falls in. A key frame always begins a batch."""
        slot = self.slot(time_ms)
        position = slot % self._key_interval if self._key_interval else slot
        return slot + min(self.length - position % self.length, self.slots_to_key(time_ms) or self.length) - 1

    def time_of(self, slot: float) -> int:
        return round(self._origin_ms + slot * self.frame_ms)


class Batcher:
    def __init__(self) -> None:
        self.waiting: deque[TimedPicture] = deque()

    def due_ms(self, grid: Grid) -> int | None:
        """When the first batch is closed even without its last frame, as a variable frame rate needs."""
        if not self.waiting:
            return None
        return grid.time_of(grid.last_slot(self.waiting[0].time_ms) + 0.5) + 100

    def first(self, grid: Grid, now_ms: int, *, flush: bool) -> list[TimedPicture]:
        """The first batch if it is complete. It stays until `drop`."""
        if not self.waiting:
            return []
        last = grid.last_slot(self.waiting[0].time_ms)
        captures = [captured for captured in self.waiting if grid.slot(captured.time_ms) <= last][:MAX_FRAMES]
        whole = grid.slot(self.waiting[-1].time_ms) >= last or len(captures) == MAX_FRAMES
        return captures if whole or flush or now_ms >= (self.due_ms(grid) or 0) else []

    def drop(self, count: int) -> None:
        for _ in range(count):
            self.waiting.popleft()
