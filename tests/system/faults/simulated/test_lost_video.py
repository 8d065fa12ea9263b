"""Stored video is destroyed. Cameras supply what they can, and the rest is a gap with an alert."""

import random

import pytest

from overhear.simulation.air import Conditions
from shared_proto.wire.gap import Cause, cause_of
from shared_proto.wire.record import Mode
from tests.system.faults.simulated.test_outages import CUT, small


def alerts(rig):
    return [notice.text for notice in rig.disk.notices if notice.kind == "gap"]


def causes(rig):
    return [cause_of(record) for record in rig.disk.records.values() if record.mode is Mode.GAP]


def test_a_camera_supplies_what_a_restored_backup_lacks():
    rig = small()
    rig.run_until(12)
    rig.kill_base()
    rig.disk.remove(keep=18)
    assert len(rig.disk.removed & rig.acknowledged) > 3
    rig.at(13, rig.boot_base)
    rig.run_until(15)
    rig.finish()
    assert not rig.missing() and not alerts(rig)


def test_spooled_video_that_follows_what_nobody_has_raises_one_alert():
    rig = small()
    rig.run_until(12)
    rig.kill_base()
    rig.disk.remove(keep=5)
    rig.damaged = True
    rig.at(19, rig.stop_node, 1)
    rig.at(20, rig.boot_node, 1)
    rig.at(20, rig.boot_base)
    rig.run_until(22)
    rig.finish()
    assert alerts(rig) == ["cam1 sent video that cannot be decoded, because video that it depends on is lost"]


def test_a_flipped_bit_in_the_spool_is_reported():
    rig = small()
    rig.air.conditions, rig.damaged = CUT, True
    rig.run_until(8)
    rig.stop_node(1)
    rig.storages[1].flip_a_bit(random.Random(1))
    rig.air.conditions = Conditions()
    rig.boot_node(1)
    rig.run_until(10)
    rig.finish()
    assert rig.missing() and not rig.unreported()
    assert causes(rig) == [Cause.SPOOL_DAMAGED] and any("spool was damaged" in text for text in alerts(rig))


@pytest.mark.parametrize("joined", [True, False])
def test_video_that_a_full_card_refused_is_reported_after_the_restart(joined):
    rig = small()
    rig.run_until(1 if joined else -1)
    rig.air.conditions, rig.storages[1].full = CUT, True
    rig.run_until(20)
    rig.stop_node(1)
    rig.air.conditions = Conditions()
    rig.boot_node(1)
    rig.run_until(22)
    rig.finish()
    assert len(rig.missing()[1]) > 80 and not rig.unreported()
    assert causes(rig) == [Cause.SPOOL_UNWRITABLE] and len(alerts(rig)) == 1
    assert not rig.storages[1].marks()
