"""What a camera has overheard: its neighbours' records, whole or not at all."""

import math
from collections import Counter, OrderedDict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from shared_proto.errors import MalformedError
from shared_proto.media.decoding import Decoded, DecoderFactory, DecoderPool, UndecodableError
from shared_proto.modes.registry import spec_of
from shared_proto.radio.dot11 import parse_udp
from shared_proto.wire import messages, sealing
from shared_proto.wire.messages import LiveShard, Peer, Repair
from shared_proto.wire.record import Mode, Record, RecordId
from shared_proto.wire.sealing import Kind, LossMeter, Opener
from shared_proto.wire.shards import Collector

KEEP_S = 16.0  # until our own records that use them are either confirmed or spooled
_MAX_KEPT_BYTES = 24 << 20
_CACHE_BYTES, _CACHE_BYTES_A_PEER = 5 << 20, 8 << 20  # a batch at 1280×720 takes 4 MiB
_MAX_CACHE_BYTES, _MAX_HELD_CACHE_BYTES = 24 << 20, 72 << 20
_CATCH_UP = 16  # records; further behind than this, a new anchor is the cheaper way in
_MAX_UNDECODED_MS = 2500  # decoding is put off this long, in case an anchor makes it needless
_HEARD_S = 12.0


@dataclass
class _Neighbour:
    peer: Peer
    opener: Opener
    collector: Collector = field(default_factory=lambda: Collector(4 << 20))
    records: deque[Record] = field(default_factory=lambda: deque(maxlen=2 * _CATCH_UP))
    newest: int = -1  # the highest sequence number heard of
    undecoded_since_ms: int | None = None


class Listener:
    def __init__(self, camera: int, decoders: Mapping[Mode, DecoderFactory], dropped: Counter[str]) -> None:
        self._camera, self._dropped = camera, dropped
        self._group_key = b""
        self._neighbours: dict[int, _Neighbour] = {}
        self._references: tuple[int, ...] = ()
        self._records: OrderedDict[RecordId, tuple[Record, float]] = OrderedDict()
        self._kept_bytes = 0
        self._vouched: set[RecordId] = set()  # those of `_records` that the base or our spool has
        self._unplanned: deque[tuple[bytes, float]] = deque(maxlen=128)  # a plan may come just after its data
        self._meters: dict[int, LossMeter] = {}
        self._heard_at: dict[int, float] = {}
        self._stranded: set[int] = set()
        self._now = self._held_s = 0.0
        self._held_bytes = 0
        self.offset_ms = 0.0  # the site's clock minus ours
        self._pool = DecoderPool(decoders, self.find, cache_bytes=_CACHE_BYTES)

    @property
    def stranded(self) -> bool:
        return bool(self._stranded)

    def allow_for_holding(self, seconds: float, picture_bytes: int) -> None:
        """While this camera holds its video, so may its neighbours. Call before `follow`."""
        self._held_s, self._held_bytes = seconds, picture_bytes

    def follow(self, group_key: bytes, peers: tuple[Peer, ...], references: tuple[int, ...]) -> None:
        known, self._neighbours = self._neighbours, {}
        for peer in peers:
            opener = Opener(sealing.uplink_key(group_key, peer.serial))
            neighbour = known.get(peer.camera)
            if neighbour is None or neighbour.peer.stream != peer.stream:
                neighbour = _Neighbour(peer, opener)
            elif (neighbour.peer, self._group_key) != (peer, group_key):
                neighbour.peer, neighbour.opener = peer, opener
            self._neighbours[peer.camera] = neighbour
        self._group_key, self._references = group_key, references
        self._stranded &= set(references)
        usual = min(_CACHE_BYTES + _CACHE_BYTES_A_PEER * len(peers), _MAX_CACHE_BYTES)
        # The latest record of each must stay, since the next batch may need it again.
        self._pool.cache_bytes = max(usual, min(self._held_bytes * len(peers), _MAX_HELD_CACHE_BYTES))
        streams = {(peer.camera, peer.stream) for peer in peers}
        self._pool.forget(lambda record: record[:2] not in streams)
        waiting, self._unplanned = self._unplanned, deque(maxlen=self._unplanned.maxlen)
        for datagram, heard_at in waiting:
            if self._now - heard_at < 0.5:
                self._open(datagram, heard_at)

    def hear(self, frame: bytes, now: float) -> None:
        """A radiotap frame from the monitor interface."""
        for heard in parse_udp(frame):
            if not heard.own:
                self.hear_datagram(heard.payload, now)

    def hear_datagram(self, datagram: bytes, now: float) -> None:
        self._now = now
        try:
            kind, camera = sealing.header_of(datagram)
        except MalformedError:
            return
        if kind is Kind.UP and camera != self._camera:
            self._meters.setdefault(camera, LossMeter()).count(sealing.counter_of(datagram))
            self._heard_at[camera] = now
            self._open(datagram, now)

    def losses(self, now: float) -> dict[int, float]:
        """For each camera heard lately. The headers are not authenticated, so this only guides the plan."""
        return {c: self._meters[c].loss for c, at in sorted(self._heard_at.items()) if now - at < _HEARD_S}

    def records(self, camera: int) -> list[Record]:
        """The latest whole records of a camera in the plan, in order."""
        neighbour = self._neighbours.get(camera)
        return sorted(neighbour.records, key=lambda record: record.id) if neighbour else []

    def expected(self, camera: int, now: float) -> bool:
        """Whether waiting for this camera's next record is likely to be worth the delay."""
        silent = now - self._heard_at.get(camera, now) > 2.0 + self._held_s
        return camera in self._neighbours and not silent

    def is_lossy(self, camera: int) -> bool:
        return camera in self._meters and self._meters[camera].loss > 0

    def ask_for_next(self, camera: int, now: float) -> None:
        """Its next record is overdue. One that was lost whole leaves no other trace."""
        if (neighbour := self._neighbours.get(camera)) and neighbour.collector.idle:
            neighbour.collector.want(RecordId(camera, neighbour.peer.stream, neighbour.newest + 1), now, now)

    def find(self, record: RecordId) -> Record | None:
        kept = self._records.get(record)
        return kept[0] if kept else None

    def decode(self, record: Record, now: float) -> Decoded | None:
        """None if something that it depends on is missing; that is asked for, if it is recent."""
        try:
            decoded = self._pool.get(record.id)
        except UndecodableError as error:
            if not self.ask_for(error.cause, now) and record.id.camera in self._references:
                self._stranded.add(record.id.camera)
            return None
        self._stranded.discard(record.id.camera)
        if neighbour := self._neighbours.get(record.id.camera):
            neighbour.undecoded_since_ms = None
        return decoded

    def is_stranded(self, camera: int) -> bool:
        return camera in self._stranded

    def keep_up(self, now: float) -> None:
        """Decode the references now and then even while they go unused, so as to stay able to."""
        for camera in self._references:
            neighbour = self._neighbours.get(camera)
            if neighbour and neighbour.records and neighbour.undecoded_since_ms is not None:
                # Decoding goes only forwards, so it must not pass what held frames may yet ask for.
                until_ms = neighbour.records[-1].times_ms[-1] - 1000 * self._held_s
                newest = next((r for r in reversed(neighbour.records) if r.times_ms[-1] <= until_ms), None)
                if newest and newest.times_ms[-1] - neighbour.undecoded_since_ms > _MAX_UNDECODED_MS:
                    neighbour.undecoded_since_ms = newest.times_ms[-1] - _MAX_UNDECODED_MS
                    self.decode(newest, now)

    def add_own(self, record: Record, now: float) -> None:
        """A neighbour may depend on it for a while after the order has changed."""
        self._keep(record, now)

    def witness(self, record: Record) -> list[Record]:
        """The overheard records behind one of ours, but for those already safe. They count as safe now."""
        found: dict[RecordId, Record] = {}
        pending = list(record.references)
        while pending:
            needed = pending.pop()
            is_safe = needed.camera == self._camera or needed in self._vouched
            if not is_safe and needed not in found and (other := self.find(needed)) is not None:
                found[needed] = other
                pending += other.dependencies
        self._vouched.update(found)  # one by one: an anchor that is safe says nothing of those before it
        return sorted(found.values(), key=lambda other: (other.times_ms[0], len(other.references)))

    def repairs(self, now: float) -> list[Repair]:
        return [repair for neighbour in self._neighbours.values() for repair in neighbour.collector.due(now)]

    def next_time(self) -> float:
        return min((other.collector.next_time() for other in self._neighbours.values()), default=math.inf)

    def _open(self, datagram: bytes, now: float) -> None:
        neighbour = self._neighbours.get(datagram[1])
        if neighbour is None:
            self._unplanned.append((datagram, now))
            return
        try:
            for message in messages.unpack(neighbour.opener.open(datagram)):
                if isinstance(message, LiveShard):
                    self._shard(neighbour, message, now)
        except sealing.ReplayedError:
            pass  # the radio's own retries
        except MalformedError:
            self._dropped["overheard"] += 1
            self._unplanned.append((datagram, now))  # it may be of a session that the next plan names

    def _shard(self, neighbour: _Neighbour, shard: LiveShard, now: float) -> None:
        wanted = RecordId(neighbour.peer.camera, neighbour.peer.stream, shard.sequence)
        neighbour.collector.allow_for(shard.delay_s(now * 1000 + self.offset_ms))
        skipped = shard.sequence - neighbour.newest - 1
        if neighbour.newest >= 0 and skipped <= _CATCH_UP:
            for back in range(1, skipped + 1):
                neighbour.collector.want(wanted.step(-back), now, now)
        neighbour.newest = max(neighbour.newest, shard.sequence)
        if wanted in self._records:
            neighbour.collector.cancel(wanted)
            return
        record = neighbour.collector.add(wanted, shard.count, shard.index, shard.data, now)
        if record is not None:
            self._keep(record, now)
            neighbour.records.append(record)
            if not spec_of(record.mode).chained:  # there is no state to keep up with
                neighbour.undecoded_since_ms = None
            elif neighbour.undecoded_since_ms is None or not record.dependencies:
                neighbour.undecoded_since_ms = record.times_ms[0]

    def ask_for(self, record: RecordId, now: float) -> bool:
        """False if it is too late to have that record sent again."""
        neighbour = self._neighbours.get(record.camera)
        if neighbour is None or neighbour.peer.stream != record.stream or record in self._records:
            return False
        if neighbour.newest - record.sequence > _CATCH_UP:
            return False
        # Each record fetched names the one before; past a few, the trail is too long to be worth it.
        unheard = record.sequence < min((kept.id.sequence for kept in neighbour.records), default=0)
        if unheard and record.sequence > _CATCH_UP and record not in neighbour.collector:
            return False
        neighbour.collector.want(record, now, now)
        return True

    def _keep(self, record: Record, now: float) -> None:
        self._records[record.id] = record, now
        self._kept_bytes += len(record.payload)
        while self._kept_bytes > _MAX_KEPT_BYTES or next(iter(self._records.values()))[1] < now - KEEP_S:
            oldest, _ = self._records.popitem(last=False)[1]
            self._kept_bytes -= len(oldest.payload)
            self._vouched.discard(oldest.id)
            if not self._records:
                break
