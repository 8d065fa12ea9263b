"""Decides which shard goes next: repairs and live records first, then the spool, within the pace."""

import math
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from node_agent.spool.spool import Spool
from node_agent.transport.backfill import BackfillLimiter, BackfillWindow
from shared_proto.wire.messages import STAMP_MS, FillShard, LiveShard, Offer, RecordSpan, Repair
from shared_proto.wire.record import Record, RecordId
from shared_proto.wire.sealing import MAX_DATAGRAM
from shared_proto.wire.shards import SHARD_OVERHEAD, Shards

DEFAULT_PACE = 2_500_000  # bytes per second: 20 Mbit/s
STALE_S = 7.5  # unconfirmed for this long, a live record goes to the spool
_BURST_S = 0.02
_CATCH_UP_BYTES = 64 << 10  # of the pace that went unused while the CPU was elsewhere
_MAX_RECENT_BYTES = 24 << 20
_WINDOW_RECORDS = 48
_MAX_CONFIRMED = 32
_OFFER_AGAIN_S = 0.5
_SAME_LOSS_S = 0.02  # requests this close together were made before either answer could arrive


@dataclass
class _Sending:
    record: Record
    shards: Shards
    since: float
    live: bool
    queued: int = 0
    settled: bool = False  # confirmed, or handed to the spool
    repaired_at: float = -math.inf
    answered: int = 0  # shards in the latest round of repair


class _Queued(NamedTuple):
    sending: _Sending
    number: int
    since: float
    paced_s: float  # its wait for the shards ahead of it; any longer is the CPU's doing, and not the link's


class Outbox:
    """`witness` gives the overheard records that the base may need in order to decode one of ours."""

    def __init__(self, spool: Spool, own: RecordId, witness: Callable[[Record], Iterable[Record]]) -> None:
        self.spool, self._witness = spool, witness
        self.loss, self.pace = 0.0, DEFAULT_PACE
        self.sent = 0  # live records below this number have left
        self.window_full = False  # backfill waits for an Ack
        self.fruitless = 0  # Acks in a row that confirmed nothing new
        self._own, self._allowance = own[:2], BackfillWindow()
        self.limiter = BackfillLimiter()
        self.resting = False  # backfill is letting a queue on the link drain
        self._recent: OrderedDict[RecordId, _Sending] = OrderedDict()
        self._recent_bytes = 0
        self._confirmed: dict[int, int] = {}  # first and last sequence numbers
        self._window: dict[RecordId, _Sending] = {}
        self._urgent: deque[_Queued] = deque()
        self._backfill: deque[_Queued] = deque()
        self._offers: list[Offer] = []
        self._free_at = -math.inf  # when the pace allows the next shard

    @property
    def busy(self) -> bool:
        return bool(self._urgent or self._backfill)

    @property
    def unconfirmed(self) -> bool:
        is_spooled = bool(self.spool) or self.spool.has_losses
        return is_spooled or any(not sending.settled for sending in self._recent.values())

    def was_confirmed(self, record: RecordId) -> bool:
        """Whether the base has ever confirmed this record of ours. Only the latest spans are remembered."""
        return record[:2] == self._own and any(
            first <= record.sequence <= last for first, last in self._confirmed.items()
        )

    def submit(self, record: Record, now: float, *, live: bool) -> None:
        if not live:
            self.spill(now)
            self._to_spool(record, now)
            self.sent = record.id.sequence + 1
            return
        sending = self._keep(record, now)
        self._enqueue(self._urgent, sending, sending.shards.first_pass(self.loss), now)

    def confirm(self, spans: Sequence[RecordSpan]) -> list[Record]:
        """Returns the live records that this settles."""
        for first, last in spans:
            if first[:2] == self._own:
                self._confirmed[first.sequence] = max(last, self._confirmed.pop(first.sequence, 0))
        while len(self._confirmed) > _MAX_CONFIRMED:
            del self._confirmed[next(iter(self._confirmed))]
        settled = []
        for sending in self._recent.values():
            if not sending.settled and any(span.covers(sending.record.id) for span in spans):
                sending.settled = True
                settled.append(sending.record)
        self.spool.confirm(spans)
        window = {k: v for k, v in self._window.items() if not any(span.covers(k) for span in spans)}
        self.fruitless = 0 if settled or len(window) < len(self._window) else self.fruitless + 1
        self._window = window
        return settled

    def answered(self, asked_at: float, queued_s: float, now: float) -> None:
        """Call before `confirm`, when the Ack is the first to answer a probe."""
        self._allowance.answered(asked_at, queued_s, now, was_full=self.window_full)

    def repair(self, request: Repair, overheard: Record | None, now: float) -> None:
        sending = self._recent.get(request.record) or self._window.get(request.record)
        if sending is None and overheard is not None:
            sending = self._keep(overheard, now)
            sending.live, sending.settled = False, True
        if sending is None or sending.queued > sending.answered:
            return  # what is still queued may be all that is needed
        if not sending.queued and now - sending.repaired_at > _SAME_LOSS_S:
            sending.answered = 0
        # Shards just sent for another receiver serve this one too.
        indices = sending.shards.repair(request.need, sending.answered)
        if indices:
            sending.repaired_at, sending.answered = now, sending.answered + len(indices)
            self._enqueue(
                self._urgent if request.record in self._recent else self._backfill, sending, indices, now
            )

    def spill(self, now: float) -> None:
        """The session is over: whatever is unconfirmed becomes backlog."""
        for sending in self._recent.values():
            self._settle(sending, now)
            sending.queued = 0
        self._urgent.clear()
        self._backfill.clear()
        self._window.clear()
        self.window_full = False

    def tend(self, now: float, *, connected: bool) -> None:
        while self._recent:
            oldest = next(iter(self._recent.values()))
            if now < oldest.since + STALE_S and self._recent_bytes <= _MAX_RECENT_BYTES:
                break
            self._settle(oldest, now)
            self._recent_bytes -= len(self._recent.pop(oldest.record.id).record.payload)
        if now >= self.spool.flush_time:
            self.spool.flush(now)
        has_more = connected and not self._backfill and bool(self.spool or self._window)
        self.resting = has_more and now < self._allowance.opens_at
        if has_more and not self.resting:
            self._refill(now)
        self.window_full = bool(self._window) and not self._backfill and not self.resting

    def take_offers(self) -> list[Offer]:
        offers, self._offers = self._offers, []
        return offers

    def next_shard(self, now: float, offset_ms: float) -> LiveShard | FillShard | None:
        while self._urgent and self._urgent[0].sending.record.id not in self._recent:
            self._urgent.popleft()  # the link is so slow that it went stale in the queue
        queue = self._urgent or self._backfill
        if now < self._send_time():
            return None
        sending, index, queued_at, paced_s = queue.popleft()
        sending.queued -= 1
        data, record = sending.shards[index], sending.record.id
        size, earliest = len(data) + SHARD_OVERHEAD, max(queued_at, now - _CATCH_UP_BYTES / self.pace)
        self._free_at = max(self._free_at, earliest - _BURST_S) + size / self.pace
        self.limiter.spend(size, now, is_backfill=queue is self._backfill)
        if not sending.live:
            sending.repaired_at = now
            return FillShard(record, sending.shards.count, index, data)
        if not sending.queued:
            self.sent = max(self.sent, record.sequence + 1)
        stamp = round((max(queued_at, now - paced_s) * 1000 + offset_ms) / STAMP_MS) % 256
        return LiveShard(record.sequence, stamp, sending.shards.count, index, data)

    def next_time(self) -> float:
        stale = next((s.since + STALE_S for s in self._recent.values() if not s.settled), math.inf)
        rested = self._allowance.opens_at if self.resting else math.inf
        return min(self._send_time(), stale, rested, self.spool.flush_time)

    def _send_time(self) -> float:
        if self._urgent:
            return self._free_at
        return max(self._free_at, self.limiter.opens_at) if self._backfill else math.inf

    def _keep(self, record: Record, now: float) -> _Sending:
        sending = self._recent[record.id] = _Sending(record, Shards(record), now, live=True)
        self._recent_bytes += len(record.payload)
        return sending

    def _settle(self, sending: _Sending, now: float) -> None:
        if not sending.settled:
            sending.settled = True
            self._to_spool(sending.record, now)

    def _to_spool(self, record: Record, now: float) -> None:
        for needed in (*self._witness(record), record):
            self.spool.add(needed, now)

    def _refill(self, now: float) -> None:
        """The window is the front of the spool. What seems lost in it is offered rather than resent."""
        window: dict[RecordId, _Sending] = {}
        size = 0
        for record in self.spool.oldest():
            is_full = size > self._allowance.size or len(window) >= _WINDOW_RECORDS
            if is_full and record.id not in self._window:
                break
            size += len(record.payload)
            if (sending := self._window.get(record.id)) is None:
                sending = _Sending(record, Shards(record), now, live=False)
                # The base most likely has a neighbour's record, and one of ours that went out live.
                if record.id.camera == self._own[0] and record.id not in self._recent:
                    self._enqueue(self._backfill, sending, sending.shards.first_pass(self.loss), now)
                else:
                    self._offers.append(Offer(record.id))
            elif max(sending.since, sending.repaired_at) < min(
                self._allowance.asked_at, now - _OFFER_AGAIN_S
            ):
                sending.since = now
                self._offers.append(Offer(record.id))
            window[record.id] = sending
        self._window = window

    def _enqueue(self, queue: deque[_Queued], sending: _Sending, indices: list[int], now: float) -> None:
        sending.queued += len(indices)
        for index in indices:
            queue.append(_Queued(sending, index, now, len(queue) * MAX_DATAGRAM / self.pace))
