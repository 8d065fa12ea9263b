import numpy as np
import pytest

from basestation.control.airtime import Demand, share_budget
from overhear.bench.video.budget import windows
from overhear.simulation.site import START
from shared_proto.settings import Settings
from tests.modes.video.rig import site_of, views

BUDGET = 400_000
GEARS = pytest.mark.parametrize("hold", [pytest.param(0.2, marks=pytest.mark.slow), 2.0])


def run(folder, **scenario):
    """Two cameras on one scene, and one on another that comes to life half-way."""
    quiet, busy = (views(1, 150, seed=1, hold=hold)[0] for hold in (6, 1))
    with site_of(folder, [*views(2, 300), quiet + busy], budget=BUDGET, **scenario) as site:
        qps, rates = [], windows(site)
        site.base.on_stored.append(
            lambda _: qps.append([camera.reports.qp for camera in site.core.cameras.values()])
        )
        site.run()
        assert [camera.frames for camera in site.status().cameras] == [300] * 3
        # Video reaches the air after its hold, and the QP takes a second to fall from its setting.
        return rates(START + max(site.scenario.settings.hold, 1), START + 20), np.mean(qps[-40:], 0)


@GEARS
def test_the_budget_holds_over_any_five_seconds_at_even_quality(tmp_path, hold):
    rates, qps = run(tmp_path, settings=Settings(hold=hold))
    assert 0.9 * BUDGET <= min(rates) <= max(rates) <= 1.1 * BUDGET
    assert np.ptp(qps) <= 2.5


def test_priority_buys_quality(tmp_path):
    rates, qps = run(tmp_path, camera_settings={3: Settings(priority=2)})
    assert max(rates) <= 1.1 * BUDGET
    assert qps[0] - qps[2] == pytest.approx(6, abs=2.5)


def test_what_a_slow_link_cannot_carry_goes_to_the_others():
    demands = {1: Demand(1000, 30, 0, None), 2: Demand(3000, 30, 0, None), 3: Demand(4000, 30, 0, 2000)}
    assert share_budget(10_000, demands) == pytest.approx({1: 2000, 2: 6000, 3: 2000})
