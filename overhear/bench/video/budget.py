"""How closely a site keeps to its air budget."""

from collections.abc import Callable

import numpy as np

from overhear.bench.tables import Row
from overhear.bench.video.footage import Footage, LoopedClip
from overhear.bench.video.points import site_of
from overhear.simulation.site import START, Scenario, SimulatedSite
from shared_proto.settings import Settings

WINDOW_S = 5.0
RUN_S = 30
_STEP_S = 0.05


def keeping(footage: Footage, settings: Settings, budget: int) -> Row:
    sources = {n: LoopedClip(c, int(RUN_S * c.rate), c.width, c.height, c.rate) for n, c in footage.items()}
    with site_of(sources, Scenario(settings, budget=budget)) as site:
        rates, qps = windows(site), []
        site.base.on_stored.append(
            lambda _: qps.append([c.reports.qp or settings.qp for c in site.core.cameras.values()])
        )
        site.run()
    shares = np.array(rates(START, START + RUN_S)) / budget
    return {
        "budget_kbit_s": budget / 1000,
        "lowest_percent": 100 * float(shares.min()),
        "highest_percent": 100 * float(shares.max()),
        "mean_qp": float(np.mean(qps)),
        "qp_spread": float(np.ptp(np.mean(qps, 0))),
    }


def windows(site: SimulatedSite) -> Callable[[float, float], list[float]]:
    """Call before the site runs. The result gives the bit rate of each window that fits between two times."""
    times, totals = [0.0], [0]

    def count(now: float, _: bytes) -> None:
        times.append(now)
        totals.append(site.air.sent.total())

    def rates(start: float, end: float) -> list[float]:
        starts = np.arange(start, end - WINDOW_S, _STEP_S)
        before, after = (
            np.take(totals, np.searchsorted(times, at) - 1) for at in (starts, starts + WINDOW_S)
        )
        return list(8 * (after - before) / WINDOW_S)

    site.air.on_frame = count
    return rates
