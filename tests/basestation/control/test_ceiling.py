"""A budget as a ceiling, and a budget that cannot be met."""

import pytest

from basestation.control.airtime import Demand
from basestation.control.budget import Shortfall, shares_of
from overhear.bench.video.budget import windows
from overhear.simulation.site import START
from shared_proto.settings import Settings
from tests.modes.video.rig import site_of, views

ALONE = Settings(inter_view=False, preset="ultrafast")


def under_ceiling(folder, budget, seconds):
    with site_of(folder, views(2, 15 * seconds), budget=budget, settings=ALONE) as site:
        site.core.director.fill, rates = False, windows(site)
        site.run()
        return rates(START, START + seconds), [camera.qp for camera in site.status().cameras]


def test_a_ceiling_far_above_the_need_changes_nothing(tmp_path):
    (free, _), (rates, qps) = (under_ceiling(tmp_path / str(b), b, 8) for b in (None, 5_000_000))
    assert qps == [ALONE.qp] * 2
    assert max(rates) == pytest.approx(max(free), rel=0.02)


def test_a_ceiling_below_the_need_holds_and_is_used(tmp_path):
    rates, qps = under_ceiling(tmp_path, 150_000, 12)
    assert 0.85 * 150_000 <= min(rates) <= max(rates) <= 1.1 * 150_000
    assert min(qps) > ALONE.qp


def test_what_a_coarse_camera_leaves_under_a_ceiling_goes_to_a_fine_one():
    demands = {1: Demand(1000, 40, 0, None), 2: Demand(5000, 26, 0, None)}
    assert shares_of(9000, 0, demands, {1: 1000, 2: 10_000}) == pytest.approx({1: 1000, 2: 8000})


def test_the_excess_of_a_camera_at_the_coarsest_quality_comes_out_of_the_others():
    demands = {1: Demand(3000, 51, -3, None), 2: Demand(5000, 45, 3, None)}
    assert shares_of(7000, 0, demands, None)[2] == pytest.approx(4000)


def test_a_budget_that_cannot_be_met_is_told_with_the_true_need_until_it_is_raised(tmp_path):
    with site_of(tmp_path, views(2, 15 * 22), budget=6000, settings=ALONE) as site:
        director, seen = site.core.director, {}
        for second in (5, 18, 20):
            site.clock.at(START + second, lambda s=second: seen.update({s: director.budget_unmet}))
        site.clock.at(START + 18, lambda: seen.update(air=site.status().bit_rate))
        site.clock.at(START + 19, lambda: setattr(director, "budget", 200_000))
        site.run()
    assert (seen[5], seen[20]) == (None, None)
    assert seen[18] == pytest.approx(seen["air"], rel=0.1)


def test_neither_a_short_excess_nor_a_short_respite_changes_the_verdict():
    shortfall, verdicts = Shortfall(), []
    for second, used in enumerate([150] * 8 + [90] * 4 + [150] * 12 + [90] * 8 + [153] * 2 + [90] * 12):
        shortfall.observe(100, used, [51, 51], second)
        verdicts.append(shortfall.needed)
    assert verdicts == [None] * 22 + [150] * 22 + [None] * 2
