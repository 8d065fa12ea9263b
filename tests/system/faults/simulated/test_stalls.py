"""A CPU that is busy elsewhere must not be taken for a slow link."""

import socket
import sys
import time

import pytest

from basestation.ingest import udp
from node_agent.spool.spool import MemoryStorage, Spool
from node_agent.transport.outbox import Outbox
from node_agent.transport.time_sync import TimeSync
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode, Record, RecordId
from tests.system.faults.rig import Rig


@pytest.mark.parametrize(("told", "limited"), [(True, False), (False, True)])
def test_time_in_the_bases_own_socket_sets_no_link_limit(told, limited):
    rig = Rig(cameras=1, size=(32, 32), settings=Settings(qp=14, batch=1))
    rig.run_until(1)
    receive = rig.core.receive

    def stalled(datagram, source, now):
        rig.at(rig.now + 0.4, lambda: receive(datagram, source, rig.base.now, 0.4 * told))

    rig.core.receive = stalled
    rig.run_until(3)
    assert (rig.core.cameras[1].link.congestion.limit is not None) == limited


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked for arrival times")
def test_the_socket_says_how_long_a_datagram_waited():
    with udp.bind(("127.0.0.1", 0), broadcast=False) as radio, socket.socket(type=socket.SOCK_DGRAM) as node:
        waits = []
        while len(waits) < 50 and max(waits, default=0) < 0.04:  # the kernel starts stamping a moment later
            node.sendto(b"shard", radio.getsockname())
            time.sleep(0.05)
            datagram, _, waited_s = udp.receive(radio)
            waits.append(waited_s)
    assert datagram == b"shard" and waited_s >= 0.04


def delays(pace, polls):
    first = RecordId(1, 0, 0)
    outbox = Outbox(Spool(MemoryStorage(), 1), first, lambda record: ())
    outbox.pace = pace
    outbox.submit(Record(first, Mode.VIDEO, (0,), bytes(100_000)), 0, live=True)
    found = []
    for now in polls:
        while shard := outbox.next_shard(now, 0):
            found.append(shard.delay_s(now * 1000))
    assert not outbox.busy
    return found


def test_a_shards_stamp_shows_its_wait_for_the_pace_and_not_for_the_coder():
    assert max(delays(2_500_000, [0, 0.6])) < 0.07
    assert max(delays(100_000, [step / 100 for step in range(120)])) > 0.9


def test_slow_round_trips_do_not_move_a_good_clock_but_a_step_does():
    sync = TimeSync()
    sync.measure(5001, 0, 0.002)
    for second in range(1, 30):
        assert sync.measure(5001 + 1000 * second, second, second + 0.8) > 0.7
    assert sync.offset_ms == 5000
    sync.measure(60_100, 30, 30.2)
    assert sync.offset_ms == pytest.approx(30_000)
