"""Datagrams that are forged, replayed or cut short, on simulated air."""

import random
import tracemalloc

import pytest

from overhear.simulation.air import BASE, address_of
from shared_proto.settings import Settings
from shared_proto.wire import sealing
from shared_proto.wire.sealing import Kind
from tests.system.faults.rig import Rig

STRANGER = 9


class Tap:
    """Keeps all that the site sends, and hears what is sent to the stranger."""

    def __init__(self, rig):
        self.up, self.down, self.answers, send = [], [], [], rig.air.send

        def sending(sender, datagram, address):
            (self.up if sender else self.down).append(datagram)
            send(sender, datagram, address)

        rig.air.send = sending
        rig.air.attach(STRANGER, self)

    def receive(self, datagram, source):
        self.answers.append(datagram)

    def overhear(self, frame):
        pass


@pytest.fixture
def site():
    rig = Rig(cameras=2, size=(32, 32), settings=Settings(qp=14, key_interval=2), references={2: 1})
    tap = Tap(rig)
    rig.run_until(1)
    return rig, tap


def inject(rig, station, datagrams):
    for datagram in list(datagrams):
        (rig.nodes[station] if station else rig.base).receive(datagram, address_of(STRANGER))


def goes_on_unharmed(rig):
    since = rig.now
    rig.run_until(since + 1)
    assert rig.live_after(since) < 1
    rig.finish()
    assert not rig.missing() and rig.disk.records.keys() == rig.made.keys()


def test_no_video_and_no_secret_crosses_in_clear(site):
    rig, tap = site
    air = b"".join(tap.up + tap.down)
    secrets = [rig.keys[1].secret, rig.keys[1].site, rig.nodes[1].core.link.welcome.group_key]
    assert not any(secret in air for secret in secrets)
    assert not any(made.record.payload[-12:] in air for made in rig.made.values())


def test_replays_are_counted_and_dropped(site):
    rig, tap = site
    sessions, count = dict(rig.core.authenticator.sessions), len(tap.up)
    inject(rig, BASE, tap.up)
    assert rig.core.authenticator.dropped == {"replayed": count}
    to_first = [datagram for datagram in tap.down if datagram[1] == 1]
    inject(rig, 1, to_first)
    assert rig.nodes[1].core.dropped.total() == len(to_first)
    goes_on_unharmed(rig)
    assert rig.core.authenticator.sessions == sessions and not tap.answers


def test_changed_and_truncated_datagrams_are_counted_and_dropped(site):
    rig, tap = site
    rng = random.Random(0)

    def spoilt(datagrams):
        flipped = [one[:-1] + bytes([one[-1] ^ 1]) for one in datagrams]
        return flipped + [one[: rng.randrange(len(one))] for one in datagrams]

    up, down, welcome = spoilt(tap.up), spoilt(tap.down), rig.nodes[1].core.link.welcome
    inject(rig, BASE, up)
    inject(rig, 1, down)
    assert rig.core.authenticator.dropped.total() == len(up) and rig.nodes[1].core.dropped.total() == len(
        down
    )
    goes_on_unharmed(rig)
    assert rig.nodes[1].core.link.welcome is welcome


def test_nothing_from_before_a_restart_of_the_base_opens_after_it(site):
    rig, tap = site
    old = list(tap.up)
    rig.kill_base()
    rig.boot_base()
    inject(rig, BASE, old)
    assert not rig.core.authenticator.sessions
    assert rig.core.authenticator.dropped["stale"] == sum(sealing.header_of(one)[0] is Kind.UP for one in old)
    goes_on_unharmed(rig)


def test_nothing_from_before_a_restart_of_a_camera_opens_after_it(site):
    rig, tap = site
    old = list(tap.down)
    rig.kill_node(1)
    rig.boot_node(1)
    rig.nodes[1].core.link.joins(0)
    inject(rig, 1, old)
    assert rig.nodes[1].core.link.welcome is None and rig.nodes[1].core.dropped.total() == len(old)


def test_a_revoked_camera_can_neither_send_nor_read(site):
    rig, tap = site
    stolen, revoked_at = rig.nodes[2].core.link.welcome.group_key, rig.now
    rig.core.set_keys({1: rig.keys[1]}, rig.base.now)
    rig.run_until(3)
    assert rig.live_after(revoked_at) < 1 and rig.core.authenticator.dropped["unknown"]
    assert max(captured for _, captured in rig.shown[2]) <= revoked_at
    latest = [one for one in tap.up if sealing.header_of(one) == (Kind.UP, 1)][-1]
    serial = rig.core.authenticator.sessions[1].serial
    assert sealing.Opener(sealing.uplink_key(rig.nodes[1].core.link.welcome.group_key, serial)).open(latest)
    with pytest.raises(sealing.ForgedError):
        sealing.Opener(sealing.uplink_key(stolen, serial)).open(latest)


def test_a_flood_without_a_key_takes_no_memory_and_gets_few_answers(site):
    rig, tap = site
    rng = random.Random(0)

    def flood():
        for _ in range(2000):
            datagram = bytes((16 | rng.randrange(6), rng.randrange(4))) + rng.randbytes(1000)
            rig.core.receive(datagram, address_of(STRANGER), rig.base.now)
            rig.nodes[1].core.listener.hear_datagram(datagram, rig.now)

    tracemalloc.start()
    flood()
    before = tracemalloc.get_traced_memory()[0]
    flood()
    grown = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert grown < 50_000
    goes_on_unharmed(rig)
    assert len(tap.answers) <= 60
