"""An alert is raised once, with its cause, and is cleared once. A blip raises none."""

from dataclasses import replace

import pytest

from basestation.run_state import RunState
from basestation.snapshot import snapshot
from overhear.simulation.air import Conditions, address_of
from overhear.simulation.site import START
from shared_proto.wire.record import Mode
from tests.system.faults.rig import CLONE
from tests.system.faults.simulated.test_outages import CUT, small
from tests.system.test_relaying import LINE, site_of


def alerts(notices):
    """The alerts and their all-clears."""
    return [notice.kind for notice in notices if notice.level == "alert" or notice.clears]


def test_a_blip_marks_the_view_and_raises_no_alert():
    rig = small()
    rig.run_until(6)
    rig.air.conditions = CUT
    rig.run_until(10)
    assert not rig.core.cameras[1].online
    rig.air.conditions = Conditions()
    rig.run_until(25)
    assert rig.core.cameras[1].online and alerts(rig.disk.notices) == []


def test_going_from_stills_to_video_raises_no_alert():
    rig = small()
    camera = rig.core.cameras[1]
    video, camera.settings = camera.settings, replace(camera.settings, mode=Mode.STILLS)
    rig.nodes[1].core.capture = lambda *_: None
    rig.run_until(9)
    camera.settings = video
    del rig.nodes[1].core.capture
    rig.run_until(25)
    assert alerts(rig.disk.notices) == []


def test_a_camera_that_never_joins_raises_one_alert():
    rig = small(2)
    rig.kill_node(2)
    rig.run_until(40)
    (notice,) = rig.core.alerts.standing.values()
    assert notice.text == "cam2 is offline: it has never joined this base"
    rig.boot_node(2)
    rig.run_until(42)
    assert alerts(rig.disk.notices) == ["offline", "online"]


@pytest.mark.parametrize("returns", [False, True])
def test_a_restart_of_the_base_neither_repeats_nor_forgets_an_alert(returns):
    rig = small()
    rig.run_until(1)
    rig.kill_node(1)
    rig.run_until(20)
    saved = RunState(rig.core.clock.saved(rig.clock.now), rig.core.alerts.standing).pack()
    rig.kill_base()
    rig.boot_base()
    rig.core.alerts.inherit(RunState.parse(saved).alerts.items(), rig.clock.now)
    if returns:
        rig.boot_node(1)
    rig.run_until(25 if returns else 200)
    assert alerts(rig.disk.notices) == ["offline", "online"][: 1 + returns]


def test_an_inherited_alert_whose_cause_is_gone_is_cleared():
    rig = small(0)
    rig.core.alerts.report("output", "The RTSP output has failed", rig.clock.now)
    rig.run_until(1)
    standing = rig.core.alerts.standing
    rig.boot_base()
    rig.core.alerts.inherit(standing.items(), rig.clock.now)
    rig.run_until(130)
    assert alerts(rig.disk.notices) == ["output", "output_ok"]


def test_a_camera_whose_source_has_failed_raises_one_alert_with_the_cause():
    rig = small()
    rig.run_until(6)
    node = rig.nodes[1].core
    node.capture, node.context.health["fault"] = lambda *_: None, "rtsp://gate: connection refused"
    rig.run_until(60)
    (notice,) = rig.core.alerts.standing.values()
    assert notice.text == "cam1 sends no video: rtsp://gate: connection refused"
    del node.capture
    node.context.health["fault"] = ""
    rig.run_until(65)
    assert alerts(rig.disk.notices) == ["no_video", "no_video_ok"]


def test_a_budget_that_cannot_be_met_is_an_alert():
    rig = small(budget=2_000)
    rig.run_until(25)
    rig.core.director.budget = None
    rig.run_until(27)
    assert alerts(rig.disk.notices) == ["budget", "budget_ok"]


def test_a_dead_relay_is_named_by_the_cameras_that_it_cut_off(tmp_path):
    with site_of(tmp_path, LINE, 200) as site:
        site.clock.run_until(START + 6)
        site.nodes[1].core = None
        site.clock.run_until(START + 25)
        status = site.status()
    assert [(c.route, c.cut_off_by) for c in status.cameras] == [((), None), ((1,), 1), ((2, 1), 1)]
    assert sorted(notice.text for notice in status.alerts) == [
        "a is offline",
        "b is offline: it is cut off, because its relay a is offline",
        "c is offline: it is cut off, because its relay a is offline",
    ]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_bases_own_cameras_are_never_counted_as_forgers(restarts):
    rig = small(2)
    rig.run_until(2)
    station, queued = rig.base.station, []
    rig.base.station, rig.base.receive = None, lambda *received: queued.append(received)
    rig.run_until(14)
    del rig.base.receive
    if restarts:
        rig.boot_base()
    else:
        rig.base.station = station
    for received in queued:
        rig.base.receive(*received)
    rig.run_until(30)
    dropped = snapshot(rig.core, rig.clock.now).dropped
    assert dropped["forged"] == 0 and (dropped["stale"] > 0 or not restarts)
    assert rig.live_after(14) < 1


def test_the_first_of_two_cameras_with_one_key_keeps_its_place():
    rig = small()
    rig.run_until(2)
    clone = rig.boot_clone(1)
    rig.run_until(12)
    (notice,) = rig.core.alerts.standing.values()
    assert notice.kind == "clone" and address_of(CLONE)[0] in notice.text
    clone.core = None
    rig.run_until(45)
    rig.finish()
    assert rig.disk.records.keys() == rig.made.keys() and not rig.missing()
    assert alerts(rig.disk.notices) == ["clone", "clone_ok"]


def test_the_first_takes_its_place_back_after_a_restart_of_the_base():
    rig = small()
    rig.run_until(6)
    first, rig.base.on_decoded = rig.core.cameras[1].link.stream, []
    rig.boot_clone(1)
    rig.kill_base()
    rig.air.conditions = CUT
    rig.boot_base()
    rig.run_until(8)
    assert rig.core.cameras[1].link.stream != first
    rig.air.conditions = Conditions()
    streams = set()
    for time in range(10, 20):
        rig.run_until(time)
        streams.add(rig.core.cameras[1].link.stream)
    assert streams == {first} and alerts(rig.disk.notices) == ["clone"]


def test_a_camera_that_restarts_is_logged_and_is_no_clone():
    rig = small()
    for time in (2, 4, 6):
        rig.run_until(time)
        rig.kill_node(1)
        rig.boot_node(1)
    rig.run_until(10)
    assert rig.live_after(6) < 2 and alerts(rig.disk.notices) == []
    assert [notice.kind for notice in rig.disk.notices].count("restarted") == 3
