"""A camera's CPU time, and the delay that it and the base's cause. Both are measured in virtual time."""

import heapq
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from basestation.decoding.decoder import Outcome
from basestation.decoding.queue import THREADS
from node_agent.capture import Capture, Source
from node_agent.modes.video.coder import VideoCoder
from node_agent.modes.video.decisions.batch_planner import Reach
from overhear.bench.speed.subject import HD, RATE, SD, SETTLE_S, Subject
from overhear.bench.tables import Row
from overhear.bench.video.points import plain_encoder, site_of
from overhear.simulation.air import Conditions
from overhear.simulation.site import START, Scenario
from shared_proto.media.picture import to_frame
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode

LINK_RATE = 24_000_000
_TWO_SECONDS = int(2 * RATE)
_QUICK = Settings(preset="veryfast", hold=0.2)
_NODE_CASES: tuple[tuple[str, Settings, Reach], ...] = (
    ("alone", replace(_QUICK, inter_view=False), "auto"),
    ("inter-view anchor every 2 s", replace(_QUICK, key_interval=_TWO_SECONDS), "anchors"),
    ("inter-view on every frame", _QUICK, "every"),
    ("held H.264 at full effort", Settings(), "auto"),
)


class _BesideX264:
    """A source that also gives each frame to bare x264, so that both meet the same load on the machine."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self._source, self.cpu_s = source, 0.0
        self.width, self.height, self.rate = source.width, source.height, source.rate
        self.live, self.frame_count = False, source.frame_count
        self._encoder = plain_encoder(source, settings.qp, settings.plain_preset, settings.key_interval)

    def frames(self) -> Iterator[Capture]:
        for index, capture in enumerate(self._source.frames()):
            began = time.thread_time()
            frame = to_frame(capture.picture)
            frame.pts = index
            self._encoder.encode(frame)
            self.cpu_s += time.thread_time() - began
            yield capture

    def close(self) -> None:
        self._source.close()


def node(subject: Subject, frames: int) -> list[Row]:
    """The second of two cameras: overhearing, decoding, coding, sealing and sending."""
    rows: list[Row] = []
    for name, settings, reach in _NODE_CASES:
        cameras = subject.cameras(1 + settings.inter_view, HD, frames)
        cameras[f"cam{len(cameras)}"] = bare = _BesideX264(cameras[f"cam{len(cameras)}"], settings)
        coders = {Mode.VIDEO: partial(VideoCoder, reach=reach)}
        with site_of(cameras, Scenario(settings, references={2: 1}, coders=coders)) as site:
            site.run()
            cpu_s, helped = site.nodes[len(cameras)].cpu_s, site.status().cameras[-1].inter_view_frames
        rows.append(
            {
                "coding": name,
                "inter_view_frames": helped,
                "node_ms": 1000 * cpu_s / frames,
                "x264_ms": 1000 * bare.cpu_s / frames,
                "ratio": cpu_s / bare.cpu_s,
            }
        )
    return rows


def delay(subject: Subject, frames: int) -> list[Row]:
    """Each watched camera has a core of its own, as in the field, and is delayed by its CPU time."""
    rows: list[Row] = []
    for size in (HD, SD):
        scenario = Scenario(conditions=Conditions(rate=LINK_RATE), charge_cpu=True)
        if subject.views < 4:
            scenario = replace(scenario, references=subject.references(4))
        delays, helped = _delays_ms(subject.cameras(4, size, frames + SETTLE_S * int(RATE)), scenario)
        median, p95 = np.percentile(delays, (50, 95))
        rows.append(
            {
                "cameras": f"4 at {size[0]}×{size[1]}",
                "inter_view_frames": helped,
                "median_ms": float(median),
                "p95_ms": float(p95),
            }
        )
    return rows


def _delays_ms(cameras: dict[str, Source], scenario: Scenario) -> tuple[list[float], int]:
    delays: list[float] = []
    began, from_ms = 0.0, 1000 * (START + SETTLE_S)
    free_at = [0.0] * THREADS
    done_at: dict[int, float] = {}  # by camera
    with site_of(cameras, scenario) as site:

        def watch() -> None:
            site.core.watch(site.nodes, site.base.now)
            site.clock.at(site.base.now + 1, watch)

        def stored(_: object) -> None:
            nonlocal began
            began = time.thread_time()

        def decoded(outcome: Outcome) -> None:
            record = outcome.record
            ready = (done_at.get(other.camera, 0) for other in (record.id, *record.references))
            done = max(heapq.heappop(free_at), site.base.now, *ready) + time.thread_time() - began
            heapq.heappush(free_at, done)
            done_at[record.id.camera] = done
            delays.extend(1000 * done - time_ms for time_ms in record.times_ms if time_ms >= from_ms)

        watch()
        site.base.on_stored.append(stored)
        site.base.on_decoded.append(decoded)
        site.run()
        return delays, sum(camera.inter_view_frames for camera in site.status().cameras)
