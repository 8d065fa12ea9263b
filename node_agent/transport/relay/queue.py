"""A bounded queue that gives every sender the same share of the bytes that leave it."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field

MAX_BYTES = 1 << 20
_ENTRY_BYTES = 100  # what a datagram costs besides its length, on the air and in memory


@dataclass
class _Lane:
    turn: int  # bytes served, on a scale that all lanes share; the lowest goes next
    size: int = 0
    entries: deque[tuple[bytes, float]] = field(default_factory=deque)


class FairQueue:
    """Start-time fair queueing. When it is full, the longest lane loses its oldest datagram."""

    def __init__(self, max_bytes: int = MAX_BYTES) -> None:
        self.size = 0
        self._max_bytes = max_bytes
        self._lanes: dict[Hashable, _Lane] = {}
        self._turn = 0

    def put(self, sender: Hashable, datagram: bytes, now: float) -> int:
        """Returns how many datagrams were dropped to make room."""
        lane = self._lanes.setdefault(sender, _Lane(self._turn))
        lane.turn = max(lane.turn, self._turn)  # being idle earns no credit
        lane.entries.append((datagram, now))
        lane.size += len(datagram) + _ENTRY_BYTES
        self.size += len(datagram) + _ENTRY_BYTES
        dropped = 0
        while self.size > self._max_bytes:
            self._remove(max(self._lanes.values(), key=lambda each: each.size))
            dropped += 1
        return dropped

    def take(self) -> bytes:
        """The queue must not be empty."""
        lane = min((each for each in self._lanes.values() if each.entries), key=lambda each: each.turn)
        datagram = self._remove(lane)
        self._turn = lane.turn
        lane.turn += len(datagram) + _ENTRY_BYTES
        return datagram

    def expire(self, before: float) -> int:
        """Drops what was queued before this time, and returns the count."""
        dropped = 0
        for lane in self._lanes.values():
            while lane.entries and lane.entries[0][1] < before:
                self._remove(lane)
                dropped += 1
        return dropped

    def _remove(self, lane: _Lane) -> bytes:
        datagram, _ = lane.entries.popleft()
        lane.size -= len(datagram) + _ENTRY_BYTES
        self.size -= len(datagram) + _ENTRY_BYTES
        return datagram
