"""Runs the site with and without overhearing. No model of the saving is involved: bytes are counted."""

import tempfile
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from basestation.control.planner.planner import Plan, Planner
from node_agent.modes.video.gear import LIVE_MS
from overhear.simulation.site import Scenario, SimulatedSite
from overhear.survey.clips import Clip, are_photos
from overhear.survey.report import AirCost, CameraPosition, SurveyReport
from shared_proto.media import features
from shared_proto.radio.dot11 import parse_udp
from shared_proto.wire.sealing import LINK_OVERHEAD, Kind, header_of


@dataclass(frozen=True)
class _Trial:
    total: int
    by_camera: Counter[int]  # what it sends, on every hop
    plan: Plan
    routes: dict[int, tuple[int, ...]]


def survey(clips: Mapping[str, Clip], scenario: Scenario, progress: Callable[[float], None]) -> SurveyReport:
    """`scenario` is the site with adapters. `progress` is told the share that is done."""
    if are_photos(clips) and scenario.settings.codec == "auto":  # one picture cannot tell the codecs apart
        scenario = replace(scenario, settings=replace(scenario.settings, codec="h264"))
    variants = [replace(scenario, settings=replace(scenario.settings, inter_view=False)), scenario]
    if scenario.routes:
        variants.insert(1, replace(scenario, conditions=replace(scenario.conditions, monitors=False)))
    whole: list[_Trial] = []
    for variant in variants:
        whole.append(_run(clips, variant, lambda share: progress((len(whole) + share) / len(variants))))
    # The opening holds the key frame. It takes two pictures to see how much that deserves.
    openings = {
        name: clip.opening(min(max(2, int(clip.rate * LIVE_MS / 1000)), len(clip.captures) // 2))
        for name, clip in clips.items()
    }
    first = whole if are_photos(clips) else [_run(openings, variant) for variant in variants]

    names, chosen = dict(enumerate(clips, 1)), whole[-1]
    planner = Planner()
    for camera, clip in enumerate(clips.values(), 1):
        planner.see(camera, features.thumbnail(clip.captures[0].picture))
    positions = [
        CameraPosition(
            names[camera],
            clip.width,
            clip.height,
            len(clip.captures),
            [1.0 if other == camera else planner.alpha(camera, other) for other in names],
            names.get(chosen.plan.references.get(camera, 0)),
            [names[relay] for relay in chosen.routes[camera]],
            _air([trial.by_camera[camera] for trial in whole]),
        )
        for camera, clip in enumerate(clips.values(), 1)
    ]
    groups: dict[int, list[str]] = {}
    for camera in dict.fromkeys((*chosen.plan.order, *names)):
        groups.setdefault([camera, *chosen.plan.ancestors(camera)][-1], []).append(names[camera])
    return SurveyReport(
        positions,
        list(groups.values()),
        None if are_photos(clips) else max(clip.seconds for clip in clips.values()),
        0.0 if are_photos(clips) else max(clip.seconds for clip in openings.values()),
        _air([trial.total for trial in whole]),
        _air([trial.total for trial in first]),
        any(chosen.routes.values()),
    )


def _air(sizes: list[int]) -> AirCost:
    """Without relays there are two runs, since no adapters then means no prediction."""
    return AirCost(sizes[0], sizes[-2], sizes[-1])


def _run(
    clips: Mapping[str, Clip], scenario: Scenario, progress: Callable[[float], None] = lambda share: None
) -> _Trial:
    by_camera: Counter[int] = Counter()
    frames = sum(len(clip.captures) for clip in clips.values())
    plans: deque[Plan] = deque([Plan()], maxlen=1)

    def count(_: float, frame: bytes) -> None:
        for heard in parse_udp(frame):
            kind, camera = header_of(heard.payload)
            by_camera[camera] += (len(heard.payload) + LINK_OVERHEAD) * (kind is Kind.UP)

    with (
        tempfile.TemporaryDirectory(prefix="overhear-survey-") as folder,
        SimulatedSite(clips, Path(folder), scenario) as site,
    ):
        site.air.on_frame = count
        # The plan under which the last pictures were sent; afterwards the cameras go offline.
        site.base.on_stored.append(lambda _: plans.append(site.core.planner.current))
        site.run(lambda captured: progress(captured / frames))
        routes = {camera.id: camera.route for camera in site.status().cameras}
        return _Trial(site.air.sent.total(), by_camera, plans[0], routes)
