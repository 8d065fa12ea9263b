"""Lossy, slow and distant links."""

import pytest

from overhear.simulation.air import BASE, Conditions
from shared_proto.settings import Settings
from shared_proto.wire import messages, sealing
from tests.system.faults.rig import Rig

CHAIN = {2: 1, 3: 2}
QUICK = Settings(hold=0.2, qp=14, preset="ultrafast")


@pytest.fixture
def said(monkeypatch):
    """Every message of every session."""
    heard, seal = [], sealing.Sealer.seal
    monkeypatch.setattr(
        sealing.Sealer, "seal", lambda *call: heard.extend(messages.unpack(call[1])) or seal(*call)
    )
    return heard


def parity_share(said):
    shards = [message for message in said if isinstance(message, messages.LiveShard)]
    return sum(shard.index >= shard.count for shard in shards) / len(shards)


@pytest.mark.parametrize(
    "conditions",
    [Conditions(0.1), Conditions(0.3, burst=5), Conditions(0.1, reorder=0.3, duplicate=0.2, delay_s=0.02)],
    ids=["10 %", "30 % in bursts", "out of order"],
)
def test_every_frame_is_recorded_as_its_camera_holds_it(conditions):
    rig = Rig(conditions=conditions, settings=QUICK, references=CHAIN)
    rig.run_until(4)
    rig.finish()
    assert not rig.missing()
    assert rig.inter_view_share() > 0


def test_parity_comes_with_loss_and_never_without(said):
    rig = Rig(cameras=2, size=(96, 64), settings=QUICK, references={2: 1})
    rig.run_until(2)
    assert parity_share(said) == 0
    assert not [message for message in said if isinstance(message, messages.Repair)]
    rig.air.conditions = Conditions(0.2)
    rig.run_until(5)
    assert 5 <= rig.core.cameras[1].orders.loss_percent <= 35
    assert 0.05 < parity_share(said) < 0.4


def test_a_listener_that_was_deaf_finds_its_way_back_in():
    rig = Rig(cameras=2, size=(32, 32), settings=Settings(qp=14, key_interval=0), references={2: 1})
    rig.run_until(1)
    rig.air.conditions = Conditions(deaf=frozenset({frozenset((1, 2))}))
    rig.run_until(6)
    assert rig.inter_view_share(since=2) == 0
    rig.air.conditions = Conditions()
    rig.run_until(16)
    assert rig.inter_view_share(since=6) > 0
    rig.finish()
    assert not rig.missing()


def test_a_slow_link_costs_quality_and_neither_frames_nor_lasting_delay():
    rig = Rig(
        cameras=2, size=(96, 64), settings=Settings(qp=14, preset="ultrafast", hold=0.2, inter_view=False)
    )
    rig.run_until(2)
    rig.air.conditions = Conditions(rate=round(0.4 * rig.air.sent.total() * 8 / 2))
    rig.run_until(16)
    assert all(camera.reports.qp > 20 for camera in rig.core.cameras.values())
    for shown in rig.shown.values():
        delays = [at - captured for at, captured in shown if at > 11]
        assert len(delays) > 20 and max(delays) < 1
    rig.air.conditions = Conditions()
    rig.run_until(32)
    assert all(camera.reports.qp == 14 for camera in rig.core.cameras.values())
    rig.finish()
    assert not rig.missing()


def test_a_long_route_is_not_taken_for_a_slow_one():
    rig = Rig(cameras=1, conditions=Conditions(delay_s=0.3), settings=QUICK)
    rig.run_until(4)
    assert rig.core.cameras[1].link.congestion.limit is None


def test_backfill_on_a_slow_link_leaves_live_video_its_quality():
    rig = Rig(cameras=1, size=(96, 64), settings=QUICK)
    rig.run_until(1)
    rate = 2 * rig.air.sent.total() * 8
    rig.air.conditions = Conditions(rate=rate, deaf=frozenset({frozenset((BASE, 1))}))
    rig.run_until(11)
    rig.air.conditions = Conditions(rate=rate)
    rig.run_until(17)
    assert rig.live_after(11) < 2 and rig.missing()
    assert max(at - captured for at, captured in rig.shown[1] if at > 13) < 0.7
    assert rig.core.cameras[1].reports.qp <= 17
    rig.finish()
    assert not rig.missing()


def test_backfill_keeps_within_the_budget_and_the_spool_fills_no_faster_than_that():
    budget = 160_000
    rig = Rig(
        cameras=2,
        size=(64, 48),
        settings=Settings(preset="ultrafast", hold=0.2, inter_view=False),
        budget=budget,
    )
    rig.run_until(3)
    rig.kill_base()
    rig.run_until(16)
    assert 8 * sum(sum(storage.sizes().values()) for storage in rig.storages.values()) < 13 * budget
    rig.boot_base()
    totals = []
    for second in range(16, 27):
        rig.run_until(second)
        totals.append(8 * rig.air.sent.total())
    rates = [(later - earlier) / 5 / budget for earlier, later in zip(totals, totals[5:], strict=False)]
    assert 0.9 < min(rates) <= max(rates) < 1.1
    assert rig.live_after(16) < 2 and rig.missing()
    rig.finish()
    assert not rig.missing()
