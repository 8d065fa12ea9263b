"""Domino's delay model beside the delay of a simulated chain."""

import statistics
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from basestation.ingest.tracker import Arrival
from overhear.bench.video.footage import Footage
from overhear.bench.video.points import site_of
from overhear.simulation.air import Conditions
from overhear.simulation.site import START, Scenario
from shared_proto.settings import Settings


class Round(NamedTuple):
    """Means over the rounds, in each of which every camera sends one batch."""

    delay_s: float  # from the batch's last capture until the base holds every camera's
    air_bytes: list[float]  # by camera, in the order of sending
    coding_s: list[float]


def modelled_s(
    cameras: int, batch_bytes: float, rate: int, coding_s: float, alpha: float, beta: float
) -> float:
    """α and β: a dependent camera's bytes and coding time, over those of one that codes alone.

    The paper counts from the end of the first camera's coding, which is added here.
    """
    sending_s = (1 + (cameras - 1) * alpha) * 8 * batch_bytes / rate
    return coding_s + sending_s + (cameras - 1) * beta * coding_s


def compare(footage: Footage, settings: Settings, rate: int) -> list[dict[str, float | str]]:
    """Each camera has a CPU of its own, as fast as this machine's."""
    count = len(footage)
    alone = _measure(footage, replace(settings, inter_view=False), rate)
    chain = _measure(footage, settings, rate)
    batch_bytes, coding_s = statistics.fmean(alone.air_bytes), statistics.fmean(alone.coding_s)
    alpha = statistics.fmean(chain.air_bytes[1:]) / batch_bytes
    beta = statistics.fmean(chain.coding_s[1:]) / coding_s
    return [
        {
            "sending": name,
            "alpha": a,
            "beta": b,
            "model_ms": 1000 * modelled_s(count, batch_bytes, rate, coding_s, a, b),
            "measured_ms": 1000 * measured.delay_s,
        }
        for name, measured, a, b in (("independent", alone, 1.0, 0.0), ("chain", chain, alpha, beta))
    ]


def _measure(footage: Footage, settings: Settings, rate: int) -> Round:
    scenario = Scenario(settings, "chain", conditions=Conditions(rate=rate), charge_cpu=True)
    frame_ms = float(1000 / next(iter(footage.values())).rate)
    delays: dict[int, float] = defaultdict(float)
    order: dict[int, None] = {}
    with site_of(footage, scenario) as site:

        def note(arrival: Arrival) -> None:
            last_ms = arrival.record.times_ms[-1]
            number = round((last_ms - 1000 * START) / frame_ms) // settings.batch
            delays[number] = max(delays[number], site.base.now - last_ms / 1000)
            order.update(dict.fromkeys(site.core.planner.current.order))

        site.base.on_stored.append(note)
        site.run()
        cameras = list(order | dict.fromkeys(site.nodes))
        return Round(
            statistics.fmean(delays.values()),
            [site.air.sent[camera] / len(delays) for camera in cameras],
            [site.nodes[camera].cpu_s / len(delays) for camera in cameras],
        )
