"""One Wi-Fi channel. Station 0 is the base, and every other is the camera with that id."""

import random
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from ipaddress import IPv4Network
from typing import Protocol

from overhear.simulation.clock import VirtualClock
from shared_proto.radio.dot11 import Endpoint, build_udp
from shared_proto.wire.sealing import DEFAULT_PORT, LINK_OVERHEAD, Address

BASE = 0
MESH = IPv4Network("10.74.0.0/16")
BROADCAST: Address = (str(MESH.broadcast_address), DEFAULT_PORT)
_EVERYONE = -1
_MAX_QUEUE_S = 2.0  # of the channel's time, at each station: a driver's queue is bounded too
_REORDER_S = 0.02


@dataclass(frozen=True)
class Conditions:
    loss: float = 0.0  # on each link and in each direction, independently
    burst: float = 1.0  # the mean number of datagrams lost in a row; 1 leaves it to chance
    reorder: float = 0.0  # the share of datagrams that come up to 20 ms late
    duplicate: float = 0.0
    delay_s: float = 0.001
    rate: int | None = None  # bits per second, for all stations together
    deaf: frozenset[frozenset[int]] = frozenset()  # pairs that never hear each other
    monitors: bool = True  # whether cameras hear what is not addressed to them


class Receiver(Protocol):
    def receive(self, datagram: bytes, source: Address) -> None: ...
    def overhear(self, frame: bytes) -> None: ...


def address_of(station: int) -> Address:
    return f"10.74.{47 + (station + 1) // 256}.{(station + 1) % 256}", DEFAULT_PORT


def radio_of(station: int) -> Endpoint:
    if station == _EVERYONE:
        return Endpoint(b"\xff" * 6, MESH.broadcast_address.packed, DEFAULT_PORT)
    ip = bytes(map(int, address_of(station)[0].split(".")))
    return Endpoint(b"\x02\x4f" + ip, ip, DEFAULT_PORT)


def frame_of(datagram: bytes, sender: int, destination: int, sequence: int) -> bytes:
    """As a monitor interface would deliver it."""
    source, target, bssid = radio_of(sender), radio_of(destination), radio_of(BASE).mac
    return build_udp(datagram, source=source, destination=target, bssid=bssid, sequence=sequence)


class Air:
    """`conditions` may be replaced at any time. `on_frame` sees each transmission once, with its time."""

    def __init__(self, clock: VirtualClock, conditions: Conditions, seed: int) -> None:
        self.conditions = conditions
        self.on_frame: Callable[[float, bytes], None] | None = None
        self.sent: Counter[int] = Counter()  # bytes on air, by sender
        self._clock, self._random = clock, random.Random(seed)
        self._stations: dict[int, Receiver] = {}
        self._by_address: dict[Address, int] = {BROADCAST: _EVERYONE}
        self._sequences: Counter[tuple[int, int]] = Counter()  # QoS data is numbered for each receiver
        self._fading: set[tuple[int, int]] = set()
        self._queues: dict[int, deque[tuple[bytes, Address]]] = {}  # in the order of their turns
        self._queued_bytes: Counter[int] = Counter()
        self._busy, self._free_at = False, 0.0

    def attach(self, station: int, receiver: Receiver) -> None:
        self._stations[station], self._by_address[address_of(station)] = receiver, station

    def send(self, sender: int, datagram: bytes, address: Address) -> None:
        rate = self.conditions.rate
        if rate and 8 * self._queued_bytes[sender] > rate * _MAX_QUEUE_S:
            return
        self._queues.setdefault(sender, deque()).append((datagram, address))
        self._queued_bytes[sender] += len(datagram) + LINK_OVERHEAD
        if not self._busy:
            self._next_turn()

    def _next_turn(self) -> None:
        """As under contention, each station that has something to send gets one frame in turn."""
        self._busy = False
        while self._queues and not self._busy:
            sender, rate = next(iter(self._queues)), self.conditions.rate
            datagram, address = (queue := self._queues.pop(sender)).popleft()
            if queue:
                self._queues[sender] = queue
            size = len(datagram) + LINK_OVERHEAD
            self._queued_bytes[sender] -= size
            self._free_at = self._clock.now + (8 * size / rate if rate else 0)
            self._transmit(sender, datagram, address)
            if rate:
                self._busy = True
                self._clock.at(self._free_at, self._next_turn)

    def _transmit(self, sender: int, datagram: bytes, address: Address) -> None:
        destination, size = self._by_address[address], len(datagram) + LINK_OVERHEAD
        self._sequences[sender, destination] += 1
        self.sent[sender] += size
        frame = frame_of(datagram, sender, destination, self._sequences[sender, destination])
        if self.on_frame:
            self.on_frame(self._free_at, frame)
        for station, receiver in self._stations.items():
            if station == destination or (destination == _EVERYONE and station != sender):
                self._carry(sender, station, partial(receiver.receive, datagram, address_of(sender)))
            elif self.conditions.monitors and station != sender and BASE not in (station, sender):
                self._carry(sender, station, partial(receiver.overhear, frame))

    def _carry(self, sender: int, station: int, deliver: Callable[[], None]) -> None:
        conditions, chance = self.conditions, self._random.random
        if frozenset((sender, station)) in conditions.deaf or self._is_lost((sender, station)):
            return
        for _ in range(1 + (chance() < conditions.duplicate)):
            late_s = chance() * _REORDER_S if chance() < conditions.reorder else 0
            self._clock.at(self._free_at + conditions.delay_s + late_s, deliver)

    def _is_lost(self, link: tuple[int, int]) -> bool:
        """Gilbert's model: a link is either clear or loses everything."""
        loss, burst = self.conditions.loss, self.conditions.burst
        if burst * (1 - loss) <= 1:
            return self._random.random() < loss
        fades = 1 - 1 / burst if link in self._fading else loss / (1 - loss) / burst
        if self._random.random() < fades:
            self._fading.add(link)
        else:
            self._fading.discard(link)
        return link in self._fading
