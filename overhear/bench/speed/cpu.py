"""CPU time of a camera and of the base, and the delay that it causes. All run in virtual time."""

import heapq
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from basestation.decoding.decoder import LiveDecoder, Outcome
from basestation.decoding.queue import THREADS, DecodeQueue
from basestation.ingest.tracker import Arrival
from node_agent.capture import Capture, Source
from node_agent.modes.video.coder import VideoCoder
from node_agent.modes.video.decisions.batch_planner import Reach
from overhear.bench.speed.subject import HD, RATE, SD, SETTLE_S, Subject
from overhear.bench.tables import Row
from overhear.bench.video.points import plain_encoder, site_of
from overhear.simulation.air import Conditions
from overhear.simulation.site import START, Scenario, SimulatedSite
from shared_proto.errors import OverhearError
from shared_proto.media.picture import to_frame
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode

LINK_RATE = 24_000_000
_TWO_SECONDS = int(2 * RATE)
_NODE_CASES: tuple[tuple[str, Settings, Reach], ...] = (
    ("alone", Settings(inter_view=False), "auto"),
    ("inter-view anchor every 2 s", Settings(key_interval=_TWO_SECONDS), "anchors"),
    ("inter-view on every frame", Settings(), "every"),
    ("default", Settings(), "auto"),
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


def base(subject: Subject, frames: int) -> list[Row]:
    """The CPU time of receiving, decoding and recording; and the wall time of the same in real threads."""
    rows: list[Row] = []
    for count, size in ((16, HD), (32, SD)):
        with site_of(
            subject.cameras(count, size, frames), Scenario(references=subject.references(count))
        ) as site:
            arrivals: list[Arrival] = []
            site.base.on_stored.append(arrivals.append)
            site.run()
            cameras, seconds = site.status().cameras, float(frames / RATE)
            rows.append(
                {
                    "cameras": f"{count} at {size[0]}×{size[1]}",
                    "frames": sum(camera.frames for camera in cameras),
                    "inter_view_frames": sum(camera.inter_view_frames for camera in cameras),
                    "cores": site.base.cpu_s / seconds,
                    "times_real_time": seconds / _decoding_s(site, arrivals),
                }
            )
    return rows


def _decoding_s(site: SimulatedSite, arrivals: list[Arrival]) -> float:
    """Wall time for the base's decoding threads, plus the receiving thread's time as if it ran alone."""
    site.recorder.sync()
    live, queue = LiveDecoder(site.recording, lambda record, state: None), DecodeQueue()
    left = deque(arrivals)

    def work(is_feeder: bool) -> None:
        while left or len(queue):
            while is_feeder and left and len(queue) < 2 * len(site.nodes):
                queue.offer(left[0])
                left.popleft()
            with queue.turn(0.01) as arrival:
                if arrival and live.decode(arrival.record).decoded is None:
                    raise OverhearError("a record did not decode")

    began = time.monotonic()
    with ThreadPoolExecutor(THREADS) as threads:
        list(threads.map(work, (number == 0 for number in range(THREADS))))
    return time.monotonic() - began + site.base.cpu_s - site.base.decoding_s


def delay(subject: Subject, frames: int) -> list[Row]:
    """Each camera has a core of its own, as in the field, and is delayed by the CPU time that it takes."""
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

        site.base.on_stored.append(stored)
        site.base.on_decoded.append(decoded)
        site.run()
        return delays, sum(camera.inter_view_frames for camera in site.status().cameras)
