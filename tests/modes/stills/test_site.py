"""Stills through the real cameras and base, on simulated air."""

from contextlib import ExitStack
from itertools import count

import numpy as np
import pytest

from basestation.modes.stills.mode import StillsController
from node_agent.modes.stills import layers
from overhear.simulation.air import Conditions
from shared_proto.errors import OverhearError
from shared_proto.modes.stills.format import Region
from shared_proto.wire.record import Mode
from tests.modes.stills.views import SIZE, StillsSite, view

PAIR = [view()], [view(8)]


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(
        layers, "_PRESETS", (layers._Preset(9, 1, 1.0),) * 3
    )  # these tests are not about the codec
    numbers = count()
    with ExitStack() as stack:
        yield lambda *cameras, **options: stack.enter_context(
            StillsSite(tmp_path / str(next(numbers)), *cameras, **options)
        )


def state(site, camera, index=0):
    return (
        site.core.modes.find(StillsController)
        .refinements.states()
        .get((camera, site.still(camera, index).time_ms))
    )


def test_a_pair_beats_coding_alone_in_the_same_bytes(start):
    sites = [start(*PAIR, bpp=2.0, stages=3, automatic=3, inter_view=on) for on in (True, False)]
    for site in sites:
        site.run()
        assert site.air.sent.total() == pytest.approx(2 * 2.0 * SIZE[0] * SIZE[1] / 8, rel=0.04)
    together, alone = sites
    assert together.still(1).time_ms == pytest.approx(together.still(2).time_ms, abs=5)
    assert together.helpers(1)[0] == set() and together.helpers(2)[1:] == [{1}, {1}]
    assert alone.helpers(1) == alone.helpers(2) == [set()] * 3
    assert sum(together.quality(c)[-1] - alone.quality(c)[-1] for c in (1, 2)) / 2 > 1


def test_more_cameras_form_a_chain_and_a_stranger_stays_out(start):
    site = start([view()], [view(8)], [view(16)], [view(seed=1)], automatic=2)
    site.run()
    assert [site.helpers(camera)[-1] for camera in (1, 2, 3, 4)] == [set(), {1}, {2}, set()]


def test_the_planner_pairs_cameras_that_were_not_enrolled_side_by_side(start):
    site = start([view()], [view(seed=1)], [view(8)], bpp=1.6, automatic=2)
    site.run()
    assert site.helpers(3)[-1] == {1} or site.helpers(1)[-1] == {3}
    assert site.helpers(2) == [set(), set()]


def test_the_previous_still_is_a_predictor_until_its_group_ends(start):
    site = start([view()] * 4, key_interval=3)
    site.run()
    first, second, third, fourth = (site.quality(1, index)[0] for index in range(4))
    assert third > second > first + 1 and fourth == pytest.approx(first, abs=0.3)
    assert site.still(1, 1).steps[0].record.references == (site.still(1, 0).steps[0].record.id,)
    assert site.still(1, 3).steps[0].record.references == ()


def test_the_interval_picks_the_same_instants_on_every_camera(start):
    site = start([view()] * 5, [view(8)] * 5, interval=20.0)
    site.run()
    times = np.array([site.recording.still_times(camera, None, None) for camera in (1, 2)])
    assert np.diff(times) == pytest.approx(np.full((2, 2), -20_000), abs=5)
    assert times[0] == pytest.approx(times[1], abs=5)


def test_only_the_base_layer_is_sent_until_the_operator_asks(start):
    site = start([view(), view(40)], [view(8), view(48)])
    site.run_until(15)
    assert [len(site.still(camera, index).steps) for camera in (1, 2) for index in (0, 1)] == [1] * 4
    site.refine(1, 2)
    assert state(site, 1) == "waiting"
    site.run_until(18)
    assert state(site, 1) is state(site, 2) is None
    for camera in (1, 2):
        coarse, sharp = site.quality(camera)
        assert sharp > coarse + 3 and site.still(camera).steps[1].size == pytest.approx(1500, rel=0.15)
    assert site.helpers(2)[1] == {1} and site.quality(2)[1] > site.quality(1)[1] + 1
    assert len(site.still(1, 1).steps) == 1


def test_a_pair_takes_turns_each_building_on_the_other(start):
    # The first camera listens only from the second still on, so that one must not build on the first.
    site = start([view(), view(40)], [view(8), view(48)], key_interval=1)
    for turn, (camera, size) in enumerate([(2, 1500), (1, 1500), (2, 2000)]):
        site.run_until(15 + 3 * turn)
        site.refine(camera, index=1, size=size)
    site.run_until(25)
    assert site.helpers(1, 1) == [set(), {2}] and site.helpers(2, 1)[2] == {1}
    assert site.quality(2, 1)[2] > site.quality(1, 1)[1] > site.quality(2, 1)[1] + 1


def test_a_region_is_refined_on_request(start):
    site, region = start(PAIR[0]), Region(32, 32, 64, 48)
    site.run_until(2)
    site.refine(1, region=region, size=700)
    site.run_until(4)
    before, after = site.pictures(1)
    rows, columns = np.nonzero((before != after)[: SIZE[1]])
    assert (columns.min(), rows.min(), columns.max(), rows.max()) == (32, 32, 95, 79)


@pytest.mark.parametrize("cause", ["time", "room", "damage", "restart"])
def test_the_operator_is_told_when_the_original_is_gone(start, cause):
    site = start([view(), view(40)], keep=5.0 if cause == "time" else 3600.0)
    context = site.nodes[1].core.context
    if cause == "room":
        context.storage_bytes = view().nbytes
    site.run_until(12)
    if cause == "damage":
        context.storage.append(min(context.storage.sizes()), b"!")
    if cause == "restart":
        site.boot_node(1)
        site.run_until(14)
    site.refine(1)
    site.run_until(22)
    assert state(site, 1) == "expired" and len(site.still(1).steps) == 1


def test_a_request_to_a_dead_camera_is_given_up(start):
    site = start(PAIR[0])
    site.run_until(2)
    site.nodes[1].core = None
    site.refine(1)
    site.run_until(290)
    assert state(site, 1) == "waiting"
    site.run_until(310)
    assert state(site, 1) == "unanswered"


def test_a_camera_that_left_stills_mode_cannot_be_asked(start):
    site = start(PAIR[0])
    site.run_until(2)
    site.core.cameras[1].settings = site.core.cameras[1].settings.changed({"mode": Mode.VIDEO.name.lower()})
    with pytest.raises(OverhearError, match="no longer in stills mode"):
        site.refine(1)


def test_a_dead_partner_leaves_the_other_coding_alone(start):
    site = start([view(), view(60)], [view(8), view(68)], automatic=2)
    site.run_until(9.9)
    site.nodes[1].core = None
    site.run_until(19)
    assert site.helpers(2, 0)[-1] == {1} and site.helpers(2, 1) == [set(), set()]
    coarse, sharp = site.quality(2, 1)
    assert sharp > coarse + 3


def test_a_camera_that_misses_its_partners_stages_codes_alone(start):
    deaf = Conditions(deaf=frozenset({frozenset({1, 2})}))
    site = start(*PAIR, automatic=2, scenario={"conditions": deaf})
    site.run()
    assert site.helpers(1) == site.helpers(2) == [set(), set()]
    assert site.quality(2)[-1] == pytest.approx(site.quality(1)[-1], abs=1.5)


@pytest.mark.parametrize("seed", range(2))
def test_lossy_air_loses_no_stage_and_no_request(start, seed):
    lossy = Conditions(loss=0.25, burst=2, reorder=0.1, duplicate=0.1)
    site = start([view(), view(30)], [view(8), view(38)], scenario={"conditions": lossy, "seed": seed})
    site.run_until(40)
    site.refine(1, 2, index=1)
    site.run_until(140)
    for camera in (1, 2):
        coarse, sharp = site.quality(camera, 1)
        assert sharp > coarse + 3 and len(site.quality(camera, 0)) == 1


def test_stills_taken_while_the_base_is_away_arrive_and_can_be_refined(start):
    site = start([view(), view(30), view(60)])
    site.run_until(5)
    site.base.station = None
    site.run_until(25)
    site.boot_base()
    site.run_until(50)
    site.refine(1, index=1)
    site.run_until(55)
    assert [len(site.quality(1, index)) for index in range(3)] == [1, 2, 1]


def test_a_still_scene_keeps_its_partners_for_a_later_refinement(start):
    """There, base layers take all from the still before, and the partner seems to be of no use."""
    site = start([view()] * 5, [view(8)] * 5, bpp=0.4)
    site.run_until(45)
    site.refine(1, 2, index=4)
    site.run_until(48)
    assert site.helpers(2, 4)[1] == {1}
