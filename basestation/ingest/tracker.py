"""Knows which records are stored, and holds the others back until all that they depend on is."""

import bisect
import math
from collections import OrderedDict, deque
from collections.abc import Iterable
from dataclasses import dataclass

from shared_proto.wire.messages import RecordSpan
from shared_proto.wire.record import Record, RecordId

ORPHAN_S = 30.0  # then it is stored as a gap, which closes if what it lacks still comes from a spool
_SUPPLY_S = 2.0  # more, while a camera is supplying a chain of records from its end backwards
_MAX_WAITING_BYTES = 96 << 20


@dataclass
class Arrival:
    record: Record
    live: bool
    sender: int
    time: float
    orphan: bool = False  # it has waited in vain for what it depends on, and cannot be decoded


class RecordTracker:
    def __init__(self, holdings: Iterable[tuple[int, int, int, int]] = ()) -> None:
        self._spans: dict[tuple[int, int], list[list[int]]] = {}  # by stream: sorted, disjoint [first, last]
        self._waiting: OrderedDict[RecordId, Arrival] = OrderedDict()
        self._waiting_bytes = 0
        self._blocked_by: dict[RecordId, set[RecordId]] = {}
        self._ready: deque[RecordId] = deque()
        self._taken: RecordId | None = None
        self.reset(holdings)

    def reset(self, holdings: Iterable[tuple[int, int, int, int]]) -> None:
        """The store holds just these. Cameras send again what they still have of the rest."""
        self._spans, self._blocked_by, self._taken = {}, {}, None
        for camera, stream, first, last in sorted(holdings):
            self._spans.setdefault((camera, stream), []).append([first, last])
        self._ready.clear()
        for arrival in self._waiting.values():
            self._queue(arrival.record)

    def span_of(self, record: RecordId) -> RecordSpan | None:
        """The unbroken run of stored records around this one."""
        spans = self._spans.get(record[:2], [])
        at = bisect.bisect_right(spans, record.sequence, key=lambda span: span[0]) - 1
        if at < 0 or spans[at][1] < record.sequence:
            return None
        return RecordSpan(record._replace(sequence=spans[at][0]), spans[at][1])

    def latest_spans(self, camera: int, stream: int, count: int) -> list[RecordSpan]:
        spans = self._spans.get((camera, stream), [])[-count:]
        return [RecordSpan(RecordId(camera, stream, first), last) for first, last in spans]

    def has(self, record: RecordId) -> bool:
        """Stored, or waiting to be."""
        return record in self._waiting or record == self._taken or self.span_of(record) is not None

    def add(self, arrival: Arrival) -> list[RecordId]:
        """Returns its dependencies that have not arrived."""
        record = arrival.record
        self._waiting[record.id] = arrival
        self._waiting_bytes += _weight(record)
        return [needed for needed in self._queue(record) if needed not in self._waiting]

    def take(self, now: float) -> Arrival | None:
        """The next record to store. Call `stored` once that succeeds, and only then take another."""
        while self._ready:
            if (ready := self._ready.popleft()) in self._waiting:
                return self._remove(ready)
        is_crowded = self._waiting_bytes > _MAX_WAITING_BYTES
        if now < self.next_time() and not is_crowded:
            return None
        root = self._root(oldest := next(iter(self._waiting.values())))
        if now < root.time + _SUPPLY_S and not is_crowded:
            oldest.time = now - ORPHAN_S + _SUPPLY_S
            return None
        root.orphan = True
        return self._remove(root.record.id)

    def stored(self, record: RecordId) -> None:
        spans, sequence = self._spans.setdefault(record[:2], []), record.sequence
        at = bisect.bisect_right(spans, sequence, key=lambda span: span[0])
        spans.insert(at, [sequence, sequence])
        for left in (at, at - 1):
            if 0 <= left < len(spans) - 1 and spans[left][1] + 1 >= spans[left + 1][0]:
                spans[left][1] = max(spans[left][1], spans.pop(left + 1)[1])
        for blocked in sorted(self._blocked_by.pop(record, ())):
            if all(self.span_of(needed) for needed in self._waiting[blocked].record.dependencies):
                self._ready.append(blocked)

    def postpone(self, seconds: float) -> None:
        """This much time has passed on the clock, but gave nothing the chance to arrive."""
        for arrival in self._waiting.values():
            arrival.time += seconds

    def next_time(self) -> float:
        return next(iter(self._waiting.values())).time + ORPHAN_S if self._waiting else math.inf

    def _queue(self, record: Record) -> list[RecordId]:
        lacking = [needed for needed in record.dependencies if self.span_of(needed) is None]
        for needed in lacking:
            self._blocked_by.setdefault(needed, set()).add(record.id)
        if not lacking:
            self._ready.append(record.id)
        return lacking

    def _root(self, arrival: Arrival) -> Arrival:
        """The waiting record behind this one that lacks something which has not arrived at all."""
        seen = {arrival.record.id}
        while behind := [
            key for key in arrival.record.dependencies if key in self._waiting and key not in seen
        ]:
            seen.add(behind[0])
            arrival = self._waiting[behind[0]]
        return arrival

    def _remove(self, record: RecordId) -> Arrival:
        arrival, self._taken = self._waiting.pop(record), record
        self._waiting_bytes -= _weight(arrival.record)
        for needed in arrival.record.dependencies:
            blocked = self._blocked_by.get(needed, set())
            blocked.discard(record)
            if not blocked:
                self._blocked_by.pop(needed, None)
        return arrival


def _weight(record: Record) -> int:
    return len(record.payload) + 1024
