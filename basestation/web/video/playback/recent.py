"""Checkpoints that are kept in memory only. The disk can afford few, and these are where people look."""

import threading
from collections import OrderedDict

from shared_proto.media.decoding import Decoded
from shared_proto.wire.record import RecordId

MAX_BYTES = 96 << 20


class RecentCheckpoints:
    """Thread-safe. The oldest go first."""

    def __init__(self) -> None:
        self._lock, self._bytes = threading.Lock(), 0
        self._states: OrderedDict[RecordId, bytes] = OrderedDict()

    def get(self, record: RecordId) -> bytes | None:
        with self._lock:
            return self._states.get(record)

    def add(self, record: RecordId, state: bytes) -> None:
        with self._lock:
            self._bytes += len(state) - len(self._states.get(record, b""))
            self._states[record] = state
            while self._bytes > MAX_BYTES:
                self._bytes -= len(self._states.popitem(last=False)[1])

    def take_from(self, decoded: Decoded) -> None:
        if decoded.checkpoint:
            self.add(decoded.record.id, decoded.checkpoint)
