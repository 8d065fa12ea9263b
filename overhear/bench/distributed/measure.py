"""What both benchmarks do: run a site, and take its bytes, quality and CPU time."""

import math
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TypeAlias

import cv2
import numpy as np

from node_agent import modes
from node_agent.encoders.intra import IntraEncoder
from node_agent.modes.interface import CoderFactory
from overhear.bench.distributed.clip import ViewPair
from overhear.bench.tables import Row
from overhear.bench.video.points import site_of
from overhear.commands.mode_setup import roles
from overhear.simulation.air import Conditions
from overhear.simulation.site import Scenario, SimulatedSite
from shared_proto.media.picture import Picture, luma, planes
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode

Tables: TypeAlias = dict[str, list[Row]]

SUBJECT = 2  # the camera that is measured
_TIMINGS = 5


def site_for(
    clip: ViewPair, settings: Settings, coders: Mapping[Mode, CoderFactory] = modes.CODERS
) -> AbstractContextManager[SimulatedSite]:
    """With the parts that `simulate` gives the cameras, and no monitor-mode adapters. It has yet to run."""
    views = {f"cam{number}": view for number, view in enumerate(clip.views, 1)}
    differing = roles(settings, {name: (view.width, view.height) for name, view in views.items()})
    scenario = Scenario(
        settings, conditions=Conditions(monitors=False), camera_settings=differing, coders=coders
    )
    return site_of(views, scenario)


def psnr(original: Picture, decoded: Picture) -> float:
    """Of luma."""
    return _decibels(cv2.norm(luma(original), luma(decoded), cv2.NORM_L2SQR) / luma(original).size)


def chroma_psnr(original: Picture, decoded: Picture) -> float:
    pairs = zip(planes(original)[1:], planes(decoded)[1:], strict=True)
    return _decibels(statistics.fmean(cv2.norm(a, b, cv2.NORM_L2SQR) / a.size for a, b in pairs))


def air_bytes(site: SimulatedSite, camera: int = SUBJECT) -> int:
    """Both ways, with every header."""
    return site.core.cameras[camera].link.air.total


def point(site: SimulatedSite, clip: ViewPair, camera: int = SUBJECT) -> dict[str, float]:
    """One camera of a site that has run. Its CPU time includes packets and sealing."""
    view = clip.views[camera - 1]
    pairs = list(zip(view.pictures, (picture for _, picture in site.recording.frames(camera)), strict=True))
    return {
        "kbit_s": 8 * air_bytes(site, camera) * float(view.rate) / len(pairs) / 1000,
        "psnr_db": statistics.fmean(psnr(*pair) for pair in pairs),
        "chroma_psnr_db": statistics.fmean(chroma_psnr(*pair) for pair in pairs),
        "node_ms": 1000 * site.nodes[camera].cpu_s / len(pairs),
    }


def video_points(clip: ViewPair, qps: Sequence[int]) -> list[Row]:
    """The same camera in video mode, on its own, since a camera in a distributed mode cannot overhear."""
    alone, rows = replace(clip, views=[clip.views[SUBJECT - 1]]), []
    for qp in qps:
        with site_for(alone, Settings(qp=qp, preset="veryfast", hold=0.2, inter_view=False)) as site:
            site.run()
            row: Row = {"qp": qp, **point(site, alone, 1)}
            rows.append(row)
    return rows


def coding_times(clip: ViewPair, coders: Mapping[str, Callable[[Picture], object]]) -> list[Row]:
    """CPU time for one frame, beside x264's on an intra frame. All take turns, so load hits them alike."""
    fastest, usual = IntraEncoder(), IntraEncoder()
    everyone: dict[str, Callable[[Picture], object]] = {
        "x264 ultrafast, intra": lambda picture: fastest.encode(picture, Settings.qp, "ultrafast"),
        f"x264 {Settings().plain_preset}, intra": lambda picture: usual.encode(
            picture, Settings.qp, Settings().plain_preset
        ),
        **coders,
    }
    times: dict[str, list[float]] = {name: [] for name in everyone}
    for _ in range(_TIMINGS):
        for name, code in everyone.items():
            for picture in clip.views[SUBJECT - 1].pictures[:16]:
                began = time.thread_time()
                code(picture)
                times[name].append(time.thread_time() - began)
    medians = {name: 1000 * statistics.median(each) for name, each in times.items()}
    yardstick = next(iter(medians.values()))
    return [{"coder": name, "ms": ms, "over_ultrafast": ms / yardstick} for name, ms in medians.items()]


def extra_air_percent(ours: Sequence[Row], theirs: Sequence[Row], column: str = "kbit_s") -> float | None:
    """At equal PSNR, averaged over the range that both curves cover. Negative is a saving."""

    def curve(rows: Sequence[Row], name: str) -> list[tuple[float, float]]:
        return sorted((float(row["psnr_db"] or 0), math.log(float(row[name] or 1))) for row in rows)

    curves = curve(ours, "kbit_s"), curve(theirs, column)
    low, high = max(each[0][0] for each in curves), min(each[-1][0] for each in curves)
    if low >= high:
        return None
    first, second = (np.interp(np.linspace(low, high), *np.transpose(each)).mean() for each in curves)
    return 100 * math.expm1(first - second)


def _decibels(error: float) -> float:
    return 10 * math.log10(255**2 / max(error, 0.01))
