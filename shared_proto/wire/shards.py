"""Cuts a record into shards that fit datagrams, with Reed-Solomon parity, and collects them again.

Shard `i` belongs to group `i % groups`, and parity shards are numbered on from the data. Any parity
shard repairs any one loss in its group, so one repair serves the base and every listener at once.
"""

import math
from collections import OrderedDict
from dataclasses import dataclass, field

from shared_proto.errors import MalformedError
from shared_proto.wire import erasure
from shared_proto.wire.messages import Repair
from shared_proto.wire.record import MAX_RECORD_BYTES, Record, RecordId
from shared_proto.wire.sealing import LINK_OVERHEAD, MAX_PLAINTEXT

MAX_SHARD_BYTES = MAX_PLAINTEXT - 17  # the longest shard header
SHARD_OVERHEAD = LINK_OVERHEAD + 30  # on air, with its seal and a usual header
_GROUP_SHARDS = 64
_PARITY_PER_GROUP = 128
_END = b"\x80"

_PATIENCE_S = 0.03
_MAX_WANTED = 512
_GROUP_BYTES = 256  # of memory, before it holds any shard
_MAX_REPAIRS_AT_ONCE = 48
_GIVE_UP_S = 8.0  # by then the sender has moved the record to its spool, and drives its delivery


def _groups(count: int) -> int:
    return -(-count // _GROUP_SHARDS)


def air_cost(record: Record) -> int:
    """About how many bytes it takes on a clean link."""
    return len(record.payload) + SHARD_OVERHEAD * (len(record.payload) // MAX_SHARD_BYTES + 1)


class Shards:
    """The sending side of one record."""

    def __init__(self, record: Record) -> None:
        body = record.pack()
        if len(body) <= MAX_SHARD_BYTES:
            self._data = [body]
        else:
            count = -(-(len(body) + 1) // MAX_SHARD_BYTES)
            size = -(-(len(body) + 1) // count)
            body = (body + _END).ljust(count * size, b"\0")
            self._data = [body[at : at + size] for at in range(0, len(body), size)]
        self.count = len(self._data)
        self._parity_sent = 0

    def __getitem__(self, index: int) -> bytes:
        if index < self.count:
            return self._data[index]
        groups = _groups(self.count)
        number, group = divmod(index - self.count, groups)
        return erasure.parity(self._data[group::groups], number)

    def first_pass(self, loss: float) -> list[int]:
        """Parity covers only the losses to be expected: asking for the rest costs less than guessing."""
        per_group = self.count / _groups(self.count)
        return [*range(self.count), *self._parity(round(per_group * min(loss / (1.01 - loss), 1)))]

    def repair(self, need: int, answered: int = 0) -> list[int]:
        """`answered` shards are on their way already."""
        if not need:
            return list(range(self.count)) if answered < self.count else []
        return self._parity(max(0, min(need, self.count, _GROUP_SHARDS) - answered // _groups(self.count)))

    def _parity(self, per_group: int) -> list[int]:
        groups, start = _groups(self.count), self._parity_sent
        self._parity_sent += per_group * groups
        return [self.count + n % (groups * _PARITY_PER_GROUP) for n in range(start, self._parity_sent)]


@dataclass
class _Wanted:
    ask_at: float
    since: float
    asked: int = 0
    count: int = 0
    size: int = 0
    groups: list[dict[int, bytes]] = field(default_factory=list)
    short: list[int] = field(default_factory=list)  # how many more shards each group needs

    @property
    def held(self) -> int:
        return (self.count - sum(self.short)) * (self.size + 64) + _GROUP_BYTES * len(self.groups)


class Collector:
    """The receiving side: reassembles records from one sender, and says when to ask for what."""

    def __init__(self, limit_bytes: int = MAX_RECORD_BYTES * 5 // 4) -> None:
        self.patience = _PATIENCE_S  # seconds of quiet after which a shard counts as lost
        self._limit, self._held = limit_bytes, 0
        self._wanted: OrderedDict[RecordId, _Wanted] = OrderedDict()

    def __contains__(self, record: RecordId) -> bool:
        return record in self._wanted

    @property
    def idle(self) -> bool:
        """Whether no record is awaited."""
        return not self._wanted

    def allow_for(self, delay_s: float, least_s: float = 0) -> None:
        """On a slow link, asking early for what is merely late would only lengthen the queue."""
        self.patience = max(_PATIENCE_S, least_s) + min(2 * delay_s, 3.0)

    def add(
        self, record: RecordId, count: int, index: int, data: bytes, now: float, gap_s: float = 0
    ) -> Record | None:
        """`gap_s` is how long the sender may pause between shards."""
        groups = _groups(count)
        if not 0 < count * max(len(data), MAX_SHARD_BYTES // 2) <= MAX_RECORD_BYTES + MAX_SHARD_BYTES * 2:
            raise MalformedError("a record's size is out of range")
        if index >= count + groups * _PARITY_PER_GROUP:
            raise MalformedError("a shard's number is out of range")
        self.want(record, now, now)
        wanted = self._wanted[record]
        if (wanted.count, wanted.size) != (count, len(data)):
            self._held -= wanted.held
            wanted.count, wanted.size = count, len(data)
            wanted.groups = [{} for _ in range(groups)]
            wanted.short = [len(range(group, count, groups)) for group in range(groups)]
            self._held += wanted.held
        number, group = divmod(index if index < count else index - count, groups)
        key = number if index < count else len(range(group, count, groups)) + number
        wanted.ask_at, wanted.since, wanted.asked = now + self.patience + gap_s, now, 0
        if wanted.short[group] and key not in wanted.groups[group]:
            wanted.groups[group][key] = data
            wanted.short[group] -= 1
            self._held += len(data) + 64
        if any(wanted.short):
            while self._held > self._limit:
                self.cancel(next(iter(self._wanted)))
            return None
        self.cancel(record)
        return Record.unpack(record, _joined(wanted))

    def want(self, record: RecordId, now: float, ask_at: float) -> None:
        """The record is known to exist."""
        if record not in self._wanted:
            self._wanted[record] = _Wanted(ask_at, now)
            if len(self._wanted) > _MAX_WANTED:
                self.cancel(next(iter(self._wanted)))

    def cancel(self, record: RecordId) -> None:
        if (wanted := self._wanted.pop(record, None)) is not None:
            self._held -= wanted.held

    def stalled(self, now: float, share: float) -> list[tuple[RecordId, bytes]]:
        """Records about to be asked for that have shard 0 and this share of all. Zeros fill the holes."""
        found = []
        for record, wanted in self._wanted.items():
            if wanted.ask_at <= now and not wanted.asked and wanted.groups and 0 in wanted.groups[0]:
                places = (divmod(index, len(wanted.groups)) for index in range(wanted.count))
                data = [wanted.groups[group].get(number) for number, group in places]
                if data.count(None) <= (1 - share) * wanted.count:
                    found.append((record, b"".join(part or bytes(wanted.size) for part in data)))
        return found

    def due(self, now: float) -> list[Repair]:
        repairs: list[Repair] = []
        for record, wanted in list(self._wanted.items()):
            if wanted.ask_at > now:
                continue
            if now - wanted.since > _GIVE_UP_S:
                self.cancel(record)
                continue
            # The first few tries are quick, since a short burst of loss takes the request or its answer too.
            wanted.ask_at = now + min(
                max(1.0, self.patience), self.patience * 1.5 ** max(1, wanted.asked - 2)
            )
            if len(repairs) < _MAX_REPAIRS_AT_ONCE:
                wanted.asked += 1
                repairs.append(Repair(record, max(wanted.short, default=0)))
        return repairs

    def next_time(self) -> float:
        return min((wanted.ask_at for wanted in self._wanted.values()), default=math.inf)


def _joined(wanted: _Wanted) -> bytes:
    data = [b""] * wanted.count
    for group, shards in enumerate(wanted.groups):
        data[group :: len(wanted.groups)] = erasure.recover(len(shards), shards)
    return data[0] if wanted.count == 1 else b"".join(data).rstrip(b"\0").removesuffix(_END)
