"""Cuts captures into batches, on a grid of the base's time that all cameras share."""

from bisect import bisect_right
from collections import deque
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

from node_agent.modes.interface import CoderContext
from node_agent.modes.video.gear import LIVE_MS, hold_ms
from shared_proto.media.picture import Picture
from shared_proto.wire.record import MAX_FRAMES

_WATCHED_SPAN = Fraction(14, 100)  # from a batch's first frame to its last
# A held batch takes about half of the time. The rest is for lookahead, and for a listener's repairs.
_HELD_PART, _HELD_MULTIPLE = Fraction(55, 100), 4
_STEERED_SPAN = Fraction(1, 3)  # longer bursts could not keep to a share of the air over every 5 s
_AMPLE_BPP = 0.5  # a ceiling this high is several times what video ordinarily takes
_IDLE_MS = 300


class TimedPicture(NamedTuple):
    picture: Picture
    time_ms: int


def is_steered(context: CoderContext) -> bool:
    """Whether the camera's share of the air is tight enough to need short bursts."""
    orders, (width, height, rate) = context.orders, context.shape
    is_ample = orders.share_is_cap and 8 * orders.share >= _AMPLE_BPP * width * height * rate
    return bool(orders.share) and not is_ample


class Grid:
    def __init__(self, context: CoderContext) -> None:
        orders, rate, origin_ms = context.orders, context.shape.rate, context.origin_ms
        settings, watched = orders.settings, orders.watched
        self.frame_ms, self._origin_ms = float(1000 / rate), origin_ms
        self.hold_ms, self.is_held = hold_ms(context), bool(context.held_s)
        live = int(rate * LIVE_MS / 1000)
        if watched:
            live = min(live, int(rate * _WATCHED_SPAN) + 1)
        held = int(rate * self.hold_ms / 1000 * _HELD_PART)
        held -= held % _HELD_MULTIPLE * (held > _HELD_MULTIPLE)
        if is_steered(context):
            held = min(held, int(rate * _STEERED_SPAN))
        self.length = settings.batch or min(max(1, live, held * self.is_held), MAX_FRAMES)
        # Whether a batch may wait for the first frames of the next, so that the encoder need not restart.
        self.may_lag = not (watched or settings.batch)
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
        return self.given_up_ms(grid, grid.last_slot(self.waiting[0].time_ms))

    def given_up_ms(self, grid: Grid, slot: int) -> int:
        """When to stop waiting for the frame of this slot: it is overdue, or frames have ceased to come."""
        idle_ms = self.waiting[-1].time_ms + round(2 * grid.frame_ms) + _IDLE_MS
        return min(grid.time_of(slot + 0.5) + 100, idle_ms)

    def first(self, grid: Grid, now_ms: int, *, flush: bool) -> list[TimedPicture]:
        """The first batch if it is complete. It stays until `drop`."""
        if not self.waiting:
            return []
        last = grid.last_slot(self.waiting[0].time_ms)
        is_whole = grid.slot(self.waiting[-1].time_ms) >= last or len(self.waiting) >= MAX_FRAMES
        if not (is_whole or flush or now_ms >= self.given_up_ms(grid, last)):
            return []
        count = bisect_right(self.waiting, last, key=lambda captured: grid.slot(captured.time_ms))
        return self.after(0, min(count, MAX_FRAMES))

    def stale(self, grid: Grid, before_ms: int) -> list[TimedPicture]:
        """If the first frame is older than this, all that wait, up to the next key frame."""
        if not self.waiting or self.waiting[0].time_ms >= before_ms:
            return []
        key = grid.key_number(self.waiting[0].time_ms)
        return [each for each in self.waiting if grid.key_number(each.time_ms) == key][:MAX_FRAMES]

    def after(self, count: int, most: int) -> list[TimedPicture]:
        return list(islice(self.waiting, count, count + most))

    def drop(self, count: int) -> None:
        for _ in range(count):
            self.waiting.popleft()
