"""One fault at a time. The seeded stories mix them."""

from collections import Counter
from itertools import pairwise

import pytest

from node_agent.listening.listener import Listener
from overhear.simulation.air import BASE, Conditions
from overhear.simulation.site import START
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode, Record, RecordId
from tests.system.faults.rig import Rig

CUT = Conditions(deaf=frozenset({frozenset((BASE, 1))}))


def small(cameras=1, **options):
    return Rig(cameras=cameras, size=(32, 32), rate=5, settings=Settings(qp=14, batch=2), **options)


def kinds(rig):
    return [notice.kind for notice in rig.disk.notices]


def times_ms(rig):
    return [time_ms for _, time_ms in sorted(rig.recorded()[1])]


def test_after_a_minute_away_live_video_comes_first_and_the_gap_fills_behind_it():
    rig = small()
    rig.run_until(1)
    rig.kill_base()
    rig.run_until(61)
    rig.air.conditions = Conditions(rate=200_000)
    rig.boot_base()
    rig.run_until(62)
    assert rig.live_after(61) < 1 and len(rig.missing()[1]) > 100
    rig.finish()
    assert not rig.missing() and not rig.storages[1].sizes()


def test_the_spool_outlives_the_cameras_power():
    rig = small()
    rig.air.conditions = CUT
    rig.run_until(30)
    rig.kill_node(1)
    rig.air.conditions = Conditions()
    rig.boot_node(1, clock_error_s=-86_400)
    rig.run_until(32)
    rig.finish()
    assert all(24 < time <= 30 for time in rig.missing().get(1, ()))


def test_on_a_working_link_a_cameras_power_cut_costs_one_batch():
    rig = small()
    rig.run_until(2.9)
    rig.kill_node(1)
    rig.finish()
    assert rig.missing() == {1: [pytest.approx(2.8)]}


def test_what_overflows_the_spool_is_recorded_as_a_gap():
    rig = small(spool_limit=40_000)
    rig.run_until(1)
    rig.air.conditions = CUT
    rig.run_until(30)
    rig.air.conditions = Conditions()
    rig.run_until(32)
    rig.finish()
    gaps = [record.times_ms for record in rig.disk.records.values() if record.mode is Mode.GAP]
    for time in rig.missing()[1]:
        assert any(first - 5 <= (START + time) * 1000 <= last + 5 for first, last in gaps)
    assert max(rig.missing()[1]) < 28 and "gap" in kinds(rig)


def test_a_listener_supplies_what_its_dead_reference_never_delivered():
    rig = Rig(cameras=2, size=(32, 32), settings=Settings(qp=14, key_interval=2), references={2: 1})
    rig.run_until(1)
    rig.air.conditions = CUT
    rig.run_until(2)
    rig.kill_node(1)
    rig.run_until(3)
    rig.finish()
    assert rig.rescued and 2 not in rig.missing()


def test_a_neighbours_anchor_that_is_safe_does_not_vouch_for_the_record_before_it():
    listener = Listener(2, {}, Counter())
    earlier, anchor = (Record(RecordId(1, 0, n), Mode.VIDEO, (n,), b"") for n in (7, 8))
    for heard in (earlier, anchor):
        listener.add_own(heard, 0)

    def behind(heard):
        return listener.witness(Record(RecordId(2, 0, 0), Mode.VIDEO, (0,), b"", False, (heard.id,)))

    assert [behind(anchor), behind(earlier), behind(earlier)] == [[anchor], [earlier], []]


def test_a_full_disk_raises_one_alert_and_loses_nothing():
    rig = small()
    rig.run_until(1)
    rig.disk.full = True
    rig.run_until(4)
    sizes = []
    rig.air.on_frame = lambda time, frame: sizes.append(len(frame))
    rig.run_until(20)
    assert len(sizes) < 80 and max(sizes) < 150
    rig.disk.full = False
    rig.run_until(22)
    assert rig.live_after(20) < 2
    rig.finish()
    assert not rig.missing()
    assert [kind for kind in kinds(rig) if kind != "online"] == ["disk_full", "disk_ok"]


def test_a_base_that_wakes_in_the_past_takes_the_time_from_a_camera():
    rig = small()
    rig.run_until(1)
    rig.kill_base()
    rig.run_until(20)
    rig.boot_base(clock_error_s=-3600)
    rig.run_until(22)
    rig.finish()
    assert abs(rig.core.clock.offset_ms) < 200 and "clock" in kinds(rig)
    assert all(0 < later - earlier < 300 for earlier, later in pairwise(times_ms(rig)))


def test_after_a_cut_of_the_whole_site_new_video_goes_after_the_old():
    rig = small()
    rig.run_until(7)
    rig.kill_base()
    rig.kill_node(1)
    rig.at(10, rig.boot_node, 1, -86_400)
    rig.at(20, rig.boot_base, -86_400)
    rig.run_until(22)
    rig.finish()
    assert len(times_ms(rig)) > 80 and times_ms(rig) == sorted(set(times_ms(rig)))


def test_cameras_follow_a_jump_of_the_bases_clock_at_once():
    rig = small()
    rig.run_until(1)
    rig.step_clock(3600)
    rig.run_until(3)
    rig.finish()
    assert not rig.missing() and "offline" not in kinds(rig)
    assert all(abs(ms / 1000 - START - 3600 - time) < 0.05 for time, ms in rig.recorded()[1] if time > 1.5)
