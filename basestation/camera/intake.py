"""The records that are on their way from a camera."""

from collections import deque

from shared_proto.wire.record import RecordId
from shared_proto.wire.shards import Collector

STALL_S = 0.8  # live video waits this long for a gap to fill; then an anchor steps over it


class Intake:
    def __init__(self) -> None:
        self.collector = Collector()
        self.expected: int | None = None  # the live sequence number that comes next
        self.streaming_since: float | None = None  # the first live shard of its stream
        self._offered: deque[RecordId] = deque(maxlen=256)
        self._stalled_since: float | None = None  # live records arrive, but wait for earlier ones

    def begin(self, *, restarted: bool) -> None:
        """A session begins."""
        self.collector, self.expected, self._stalled_since = Collector(), None, None
        if restarted:
            self.streaming_since = None

    def expect(self, sequence: int) -> None:
        self.expected = max(self.expected or 0, sequence)

    def live_shard(self, sequence: int, now: float) -> None:
        self.expect(sequence + 1)
        self.streaming_since = self.streaming_since or now

    def live_record(self, now: float) -> None:
        """One is whole, and waits to be stored."""
        if self._stalled_since is None:
            self._stalled_since = now

    def live_stored(self, sequence: int) -> None:
        if sequence + 1 >= (self.expected or 0) - 1:
            self._stalled_since = None

    def take_stall(self, hold_s: float, now: float) -> bool:
        """True once for each time that live records have waited too long for an earlier one."""
        if self._stalled_since is None or now <= self._stalled_since + STALL_S + hold_s:
            return False
        self._stalled_since = None
        return True

    def offered(self, record: RecordId) -> None:
        """The camera holds this record, and waits to hear that it is stored."""
        self._offered.append(record)

    def is_offered(self, record: RecordId) -> bool:
        return record in self._offered

    def take_offered(self) -> list[RecordId]:
        offered = list(self._offered)
        self._offered.clear()
        return offered
