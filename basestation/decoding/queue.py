"""Hands stored records to several decoding threads, each after those that it may depend on."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from basestation.ingest.tracker import Arrival

THREADS = min(os.cpu_count() or 1, 4)
_MAX_WAITING = 1024


class DecodeQueue:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: list[Arrival] = []
        self._busy: set[int] = set()  # cameras
        self._urgent: set[int] = set()

    def __len__(self) -> int:
        return len(self._waiting)

    def offer(self, arrival: Arrival, *, urgent: bool = False) -> None:
        """If the queue is full, the record is on disk all the same; only the live view skips it.

        The records of an `urgent` camera overtake others, for held video comes from all cameras at once.
        """
        with self._changed:
            (self._urgent.add if urgent else self._urgent.discard)(arrival.record.id.camera)
            if len(self._waiting) < _MAX_WAITING:
                self._waiting.append(arrival)
                self._changed.notify()

    @contextmanager
    def turn(self, timeout_s: float) -> Iterator[Arrival | None]:
        """Records of its camera, and those that refer to that camera, wait until the block ends."""
        with self._changed:
            arrival = self._changed.wait_for(self._take, timeout_s)
        try:
            yield arrival
        finally:
            if arrival is not None:
                with self._changed:
                    self._busy.remove(arrival.record.id.camera)
                    self._changed.notify_all()

    def _take(self) -> Arrival | None:
        free = list(self._free())
        if not free:
            return None
        at = next((at for at in free if self._waiting[at].record.id.camera in self._urgent), free[0])
        self._busy.add(self._waiting[at].record.id.camera)
        return self._waiting.pop(at)

    def _free(self) -> Iterator[int]:
        # A camera also waits for earlier readers of its pictures, which might else drop out of the cache.
        writing, reading = set(self._busy), set[int]()
        for at, arrival in enumerate(self._waiting):
            camera, read = arrival.record.id.camera, {other.camera for other in arrival.record.references}
            if camera not in writing and camera not in reading and writing.isdisjoint(read):
                yield at
            writing.add(camera)
            reading |= read
