"""Relays wired together in memory, with no cameras behind them."""

import random
from collections import Counter
from ipaddress import IPv4Network
from itertools import combinations

import pytest

from basestation.control.mesh import HelloResponder
from node_agent.transport.relay import Relay, Verdict
from node_agent.transport.relay.queue import MAX_BYTES, FairQueue
from shared_proto.wire.hello import BASE, Hello, seal_hello
from shared_proto.wire.sealing import Kind, NodeKey, Sealer, header_of

SITE = bytes(32)
EVERYONE = ("10.0.0.255", 1)


def address(station):
    return f"10.0.0.{station + 1}", 1


class Field:
    def __init__(self, links, seed=0):
        self.links, self.random, self.now = {frozenset(pair) for pair in links}, random.Random(seed), 0.0
        self.relays = {
            camera: Relay(
                NodeKey(camera, "", SITE, SITE), self.random.randbytes, IPv4Network("10.0.0.0/24"), [EVERYONE]
            )
            for camera in sorted(set().union(*links) - {BASE})
        }
        self.hello_responder = HelloResponder(SITE, self.random.randbytes)
        self.sealers = {camera: Sealer(SITE, Kind.UP, camera) for camera in self.relays}
        self.sent, self.arrived = [], []

    def run(self, seconds, talkers=()):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            for camera, relay in self.relays.items():
                own = [self.sealers[camera].seal(b"video")] if camera in talkers else []
                for datagram, to in relay.poll(own, self.now):
                    self.send(camera, datagram, to)

    def send(self, sender, datagram, to):
        self.sent.append((sender, datagram))
        for station in (BASE, *self.relays):
            if to not in (EVERYONE, address(station)) or {sender, station} not in self.links:
                continue
            if station != BASE:
                self.relays[station].receive(datagram, address(sender), self.now)
            elif header_of(datagram)[0] is not Kind.HELLO:
                self.arrived.append(datagram)
            elif answer := self.hello_responder.answer(datagram, self.now):
                self.send(BASE, answer, address(sender))


def test_cameras_find_the_way_and_report_their_links():
    field = Field([(0, 1), (1, 2), (2, 3)])
    field.run(2)
    assert field.relays[3].neighbours.path == (2, 1, BASE)
    report = field.relays[2].report(field.now)
    assert (report.next_hop, report.links) == (1, ((1, 100), (3, 100)))
    assert field.relays[2].report(field.now + 1) is None


def test_the_assigned_next_hop_is_taken_unless_it_leads_back():
    field = Field([(0, 1), (0, 2), (1, 2)])
    field.relays[2].neighbours.assigned = 1
    field.run(2)
    assert field.relays[2].neighbours.path == (1, BASE)
    field.relays[1].neighbours.assigned = 2
    field.run(2)
    assert field.relays[1].neighbours.path == (BASE,)


@pytest.mark.parametrize("seed", range(5))
def test_nothing_circles_while_links_and_orders_change_at_random(seed):
    pairs = list(combinations(range(7), 2))
    field = Field(pairs, seed)
    for _ in range(6):
        field.links = {frozenset(pair) for pair in field.random.sample(pairs, 9)}
        for relay in field.relays.values():
            relay.neighbours.assigned = field.random.randrange(7)
        field.run(field.random.uniform(0.5, 4), talkers=field.relays)
    field.run(6)
    assert field.arrived
    assert max(Counter(field.sent).values()) == 1
    for camera, relay in field.relays.items():
        path = relay.neighbours.path
        assert camera not in path
        assert len(path) < 2 or field.relays[path[0]].neighbours.path == path[1:]


def test_only_neighbours_are_carried_and_only_once():
    field = Field([(0, 1), (1, 2)])
    field.run(2)
    relay, datagram = field.relays[1], field.sealers[2].seal(b"video")
    assert relay.receive(datagram, address(9), field.now) is Verdict.HANDLED
    assert relay.receive(datagram, address(2), field.now) is Verdict.CARRIED
    assert relay.receive(datagram, address(2), field.now) is Verdict.HANDLED
    field.run(0.1)
    assert field.arrived == [datagram]
    assert (relay.dropped["stranger"], relay.dropped["repeated"]) == (1, 1)


def test_a_hello_counts_only_if_it_is_fresh_and_of_this_site():
    field = Field([(0, 1), (1, 2)])
    field.run(2)
    relay, hello = field.relays[1], [datagram for sender, datagram in field.sent if sender == 2][-1]
    relay.receive(hello, address(9), field.now)
    relay.receive(seal_hello(Hello(5, 0), b"\1" * 32, bytes(12)), address(9), field.now)
    assert relay.dropped == {"replayed": 1, "malformed": 1}
    assert not relay.neighbours.is_neighbour(address(9), field.now)


def test_a_blocked_relay_holds_a_bounded_backlog_and_then_serves_the_quiet_camera_too():
    field = Field([(0, 1), (1, 2), (1, 3)])
    field.run(2)
    relay, quiet = field.relays[1], field.sealers[3].seal(bytes(1400))
    relay.room = 0
    for _ in range(2000):
        relay.receive(field.sealers[2].seal(bytes(1400)), address(2), field.now)
    relay.receive(quiet, address(3), field.now)
    relay.room = 1e9
    field.run(0.05)
    assert quiet in field.arrived[:2]
    assert sum(map(len, field.arrived)) <= MAX_BYTES
    assert relay.dropped["overflow"] == 2001 - len(field.arrived)


def test_the_queue_shares_bytes_rather_than_datagrams():
    queue = FairQueue()
    for _ in range(300):
        queue.put("large", bytes(1400), 0)
        queue.put("small", bytes(200), 0)
    served = Counter(len(queue.take()) for _ in range(120))
    assert served[200] == pytest.approx(5 * served[1400], abs=5)
