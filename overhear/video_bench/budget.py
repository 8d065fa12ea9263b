"""How closely a site keeps to its air budget."""

from collections.abc import Callable

import numpy as np

from overhear.simulation.site import Site

WINDOW_S = 5.0
_STEP_S = 0.05


def windows(site: Site) -> Callable[[float, float], list[float]]:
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
