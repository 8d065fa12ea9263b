"""Real cores: cameras go live for a viewer, hold again afterwards, and are never taken for faulty."""

import pytest

from basestation.camera.gear import LINGER_S
from basestation.snapshot import snapshot
from overhear.simulation.air import Conditions
from shared_proto.settings import Settings
from tests.modes.video.rig import site_of, views
from tests.system.faults.rig import Rig

CODECS = ["h264", pytest.param("av1", marks=pytest.mark.slow)]


def rig_of(codec="h264", hold=2, inter_view=True, **options):
    settings = Settings(codec=codec, hold=hold, inter_view=inter_view)
    return Rig(size=(64, 64), settings=settings, any_codec=True, **options)


def cameras(rig):
    return snapshot(rig.core, rig.clock.now).cameras


def delays(rig, camera, since):
    return [shown - captured for shown, captured in rig.shown[camera] if captured >= since]


@pytest.mark.parametrize("codec", CODECS)
def test_a_viewer_makes_a_camera_and_its_reference_live_and_no_other(codec):
    rig = rig_of(codec, references={2: 1})
    rig.run_until(4.7)
    assert [(camera.holding, camera.codec) for camera in cameras(rig)] == [(True, codec)] * 3
    rig.watch([2], 2)
    rig.run_until(6.5)
    assert [camera.holding for camera in cameras(rig)] == [False, False, True]
    assert next(shown for shown, captured in rig.shown[2] if captured >= 4.7) < 4.7 + 0.5
    assert max(delays(rig, 2, 5.2)) < 0.25
    rig.run_until(11)
    assert all(camera.holding for camera in cameras(rig))
    rig.finish()
    assert not rig.missing()
    assert {notice.kind for notice in rig.disk.notices} == {"online"}


def test_a_camera_stays_live_for_a_while_after_its_viewer():
    rig = Rig(cameras=1, size=(32, 32), rate=2)
    rig.run_until(1)
    rig.core.watch([1, 99], rig.clock.now)
    for time, watched in ((1 + LINGER_S - 1, True), (1 + LINGER_S + 1, False)):
        rig.run_until(time)
        assert rig.nodes[1].core.context.orders.watched == watched


def test_lost_orders_to_go_live_are_repeated_quickly():
    rig = Rig(cameras=1, size=(32, 32))
    rig.run_until(3)
    rig.air.conditions = Conditions(deaf=frozenset([frozenset((0, 1))]))
    rig.watch([1])
    rig.at(3.15, setattr, rig.air, "conditions", Conditions())
    rig.run_until(3.3)
    assert rig.nodes[1].core.context.orders.watched


@pytest.mark.parametrize("codec", CODECS)
def test_the_longest_hold_is_steady_in_the_status_and_a_dead_camera_is_still_noticed(codec):
    rig, seen = rig_of(codec, hold=4, cameras=1), []
    for tenth in range(1, 200):
        rig.run_until(tenth / 10)
        seen.append(cameras(rig)[0])
    assert all(camera.online for camera in seen)
    rates = [camera.bit_rate for camera in seen[140:]]
    assert max(rates) < 1.25 * min(rates)
    rig.kill_node(1)
    rig.run_until(20 + 4 + 2.5)
    assert not cameras(rig)[0].online


def test_a_clone_cannot_slip_in_between_the_bursts_of_a_holding_camera():
    rig = Rig(cameras=1, size=(32, 32), rate=5)
    rig.at(3, rig.boot_clone, 1)
    rig.run_until(12)
    assert not rig.cloned_streams & {record.stream for record in rig.disk.records}
    assert [notice.kind for notice in rig.disk.notices] == ["online", "clone"]


def test_a_quick_restart_of_a_holding_camera_is_no_clone():
    rig = Rig(cameras=1, size=(32, 32), rate=5, settings=Settings(hold=4))
    rig.run_until(6.2)
    rig.stop_node(1)
    rig.boot_node(1)
    rig.run_until(14)
    rig.finish()
    assert [notice.kind for notice in rig.disk.notices] == ["online", "restarted"] and not rig.missing()


@pytest.mark.slow
def test_a_camera_that_helps_to_decode_a_distributed_one_stays_live(tmp_path):
    settings = {2: Settings().changed({"mode": "cs"})}
    with site_of(tmp_path, views(2, 20, size=(64, 48)), 5, camera_settings=settings) as site:
        site.run()
        assert [camera.orders.watched for camera in site.core.cameras.values()] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("codec", ["h264", "av1"])
class TestHeldVideo:
    def test_under_burst_loss_it_is_repaired_without_anchors(self, codec):
        rig = rig_of(codec, conditions=Conditions(0.2, 3), cameras=2, inter_view=False)
        rig.run_until(20)
        rig.finish()
        assert not rig.missing()
        assert sum(not made.record.follows for made in rig.made.values()) <= 2 * len(rig.nodes)

    def test_it_goes_through_the_spool(self, codec):
        rig = rig_of(codec, cameras=2)
        rig.at(5, rig.kill_base)
        rig.at(20, rig.boot_base)
        rig.run_until(19.9)
        assert all(card.sizes() for card in rig.storages.values())
        rig.run_until(21)
        rig.watch([1])
        rig.run_until(24)
        rig.finish()
        assert not rig.missing()

    def test_it_keeps_to_a_budget_whether_it_is_watched_or_not(self, codec):
        rig, used = rig_of(codec, cameras=2, budget=60_000), []
        for second in range(1, 31):
            rig.run_until(second)
            used.append(sum(camera.air_bytes for camera in cameras(rig)))
            if second == 18:
                rig.watch([2], 5)
        rates = [8 * (after - before) / 8 for before, after in zip(used[10:], used[18:], strict=False)]
        assert 0.75 * 60_000 < min(rates) <= max(rates) < 1.15 * 60_000

    def test_a_slow_link_costs_it_quality_and_no_frame(self, codec):
        rig = rig_of(codec, cameras=2, inter_view=False)
        rig.run_until(8)
        rig.air.conditions = Conditions(rate=round(0.6 * sum(camera.bit_rate for camera in cameras(rig))))
        rig.run_until(36)
        assert max(delays(rig, 1, 30) + delays(rig, 2, 30)) < 3
        rig.finish()
        assert not rig.missing()

    def test_bursts_on_a_link_with_room_cost_no_quality(self, codec):
        rig = rig_of(codec, cameras=2, inter_view=False)
        rig.run_until(8)
        rig.air.conditions = Conditions(rate=round(1.6 * sum(camera.bit_rate for camera in cameras(rig))))
        for second in range(9, 20):
            rig.run_until(second)
            assert snapshot(rig.core, rig.clock.now).link_limit is None
