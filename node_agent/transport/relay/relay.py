"""Stands between a camera's session and its socket, and passes other cameras' datagrams on unchanged."""

import math
from collections import Counter, OrderedDict
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from ipaddress import IPv4Address, IPv4Network

from node_agent.transport.relay.neighbours import Neighbourhood
from node_agent.transport.relay.queue import FairQueue
from shared_proto.errors import MalformedError
from shared_proto.wire import sealing
from shared_proto.wire.hello import BASE, MAX_NEIGHBOURS, open_hello, seal_hello
from shared_proto.wire.messages import Neighbours
from shared_proto.wire.sealing import Address, Kind, NodeKey, RandomBytes, ReplayedError

UPSTREAM: Address = ("0.0.0.0", 0)  # stands for the base, whichever neighbour leads there

_UPWARD = (Kind.JOIN, Kind.UP)
_REMEMBERED = 8192  # forwarded datagrams
_STALE_S = 2.0  # by then the base has asked for it again
_UNROUTED_S = 0.2
_IDLE_S = 3.0
_BLOCKED_S = 0.003
_REPORT_GAP_S = 0.1
_REPEAT_S = (2.0, 30.0)  # reports are not confirmed, so they are repeated, ever more seldom
_NOTABLE_PERCENT = 15


class Verdict(Enum):
    OWN = auto()  # for this camera's session
    CARRIED = auto()  # another camera's, on its way to the base
    HANDLED = auto()


class Relay:
    """Hellos go to `audience`, which on a radio is the broadcast address of `mesh`.

    They also go to a base outside that network, as behind an access point: to `base`, or else to
    wherever its beacon comes from.
    """

    def __init__(
        self,
        key: NodeKey,
        random: RandomBytes,
        mesh: IPv4Network,
        audience: Sequence[Address],
        base: Address | None = None,
    ) -> None:
        self.neighbours = Neighbourhood(key.camera, random)
        self.dropped: Counter[str] = Counter()
        # How many more bytes the radio will take. A driver that keeps this current moves the backlog of
        # a slow link into the fair queue; the kernel would treat all cameras as one flow.
        self.room = math.inf
        self._key, self._random = key, random
        self._mesh, self._audience = mesh, audience
        self._base, self._base_is_given = base, base is not None
        self._queue = FairQueue()
        self._clients: dict[int, Address] = {}  # where each camera's datagrams last came from
        self._carried_at = -math.inf
        self._forwarded: OrderedDict[bytes, Address] = OrderedDict()
        self._hints: list[tuple[bytes, Address]] = []
        self._reported: Neighbours | None = None
        self._reported_at, self._repeat_s = -math.inf, _REPEAT_S[0]

    def receive(self, datagram: bytes, source: Address, now: float) -> Verdict:
        try:
            return self._sort(datagram, source, now)
        except MalformedError as error:
            self.dropped["replayed" if isinstance(error, ReplayedError) else "malformed"] += 1
            return Verdict.HANDLED

    def poll(self, own: Iterable[bytes], now: float) -> list[tuple[bytes, Address]]:
        """What to send now, given this camera's new datagrams for the base."""
        for datagram in own:
            self._enqueue(datagram, now)
        self.neighbours.choose(now)
        next_hop = self.neighbours.next_hop
        datagrams, self._hints = self._hints, []
        if hello := self.neighbours.hello(now):
            sealed = seal_hello(hello, self._key.site, self._random(sealing.NONCE_BYTES))
            datagrams += [(sealed, address) for address in self._audience]
            if self._base and IPv4Address(self._base[0]) not in self._mesh:
                datagrams.append((sealed, self._base))
        if self._queue.size and (stale := self._queue.expire(now - (_STALE_S if next_hop else _UNROUTED_S))):
            self.dropped["overflow" if next_hop else "unrouted"] += stale
        while next_hop and self._queue.size and self.room > 0:
            datagram = self._queue.take()
            kind, camera = sealing.header_of(datagram)
            datagrams.append((datagram, next_hop.address if kind in _UPWARD else self._clients[camera]))
            self.room -= len(datagram)
        return datagrams

    def next_time(self, now: float) -> float:
        is_blocked = self._queue.size and self.neighbours.next_hop
        return min(self.neighbours.next_time(), now + _BLOCKED_S if is_blocked else math.inf)

    def report(self, now: float) -> Neighbours | None:
        """What to tell the base of this camera's links, if that is due."""
        if now < self._reported_at + _REPORT_GAP_S or not self.neighbours.path:
            return None
        best = sorted(self.neighbours.in_range(now).items(), key=lambda item: -item[1].delivery)
        links = sorted((camera, round(100 * each.delivery)) for camera, each in best[:MAX_NEIGHBOURS])
        report = Neighbours(self.neighbours.path[0], tuple(links))
        if self._reported is None or _differ(report, self._reported):
            self._repeat_s = _REPEAT_S[0]
        elif now < self._reported_at + self._repeat_s:
            return None
        else:
            self._repeat_s = min(2 * self._repeat_s, _REPEAT_S[1])
        self._reported, self._reported_at = report, now
        return report

    def is_needed(self, now: float) -> bool:
        """Whether another camera is sending through this one."""
        return now < self._carried_at + _IDLE_S

    def restart(self) -> None:
        """A new session knows nothing."""
        self._reported, self._reported_at = None, -math.inf

    def _sort(self, datagram: bytes, source: Address, now: float) -> Verdict:
        kind, camera = sealing.header_of(datagram)
        if kind is Kind.HELLO:
            self.neighbours.hear(open_hello(datagram, self._key.site), source, now)
        elif kind is Kind.BEACON:
            return self._beacon(datagram, source, now)
        elif camera == self._key.camera:
            return Verdict.OWN
        elif cause := self._refusal(datagram, kind, source, now):
            self.dropped[cause] += 1
        else:
            self._forwarded[sealing.echo_of(datagram)] = source
            if len(self._forwarded) > _REMEMBERED:
                self._forwarded.popitem(last=False)
            self._enqueue(datagram, now)
            if kind in _UPWARD:
                self._clients[camera], self._carried_at = source, now
                return Verdict.CARRIED
        return Verdict.HANDLED

    def _refusal(self, datagram: bytes, kind: Kind, source: Address, now: float) -> str | None:
        next_hop = self.neighbours.next_hop
        if not self.neighbours.is_neighbour(source, now):
            return "stranger"
        # While news of a change spreads, two cameras may briefly point at each other. Nothing circles.
        if sealing.echo_of(datagram) in self._forwarded:
            return "repeated"
        if kind in _UPWARD:
            return "unrouted" if next_hop and source == next_hop.address else None
        return None if datagram[1] in self._clients else "unrouted"

    def _enqueue(self, datagram: bytes, now: float) -> None:
        kind, camera = sealing.header_of(datagram)
        if dropped := self._queue.put((camera, kind in _UPWARD), datagram, now):
            self.dropped["overflow"] += dropped

    def _beacon(self, datagram: bytes, source: Address, now: float) -> Verdict:
        """One that names a datagram goes back the way that this came, to tell its camera to join again."""
        echo = sealing.open_once(self._key.site, datagram)
        if not echo:
            if not self._base_is_given and BASE not in self.neighbours.in_range(now):
                self._base = source
        elif (client := self._forwarded.pop(echo, None)) is not None:
            self._hints.append((datagram, client))
        else:
            return Verdict.OWN
        return Verdict.HANDLED


def _differ(report: Neighbours, last: Neighbours) -> bool:
    new, old = dict(report.links), dict(last.links)
    if report.next_hop != last.next_hop or new.keys() != old.keys():
        return True
    return any(abs(new[camera] - old[camera]) >= _NOTABLE_PERCENT for camera in new)
