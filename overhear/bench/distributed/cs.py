"""Compressed sensing: what joint decoding gains, how true the blind estimate is, and what it all costs."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from basestation.modes.cs.decoder import Measured
from basestation.modes.cs.quality import QualityEstimator
from basestation.modes.cs.reconstruct import reconstruct
from basestation.modes.cs.recover import Measurements
from basestation.modes.distributed.motion import to_bytes
from basestation.modes.registry import DECODERS
from basestation.recording import Recording
from overhear.bench.distributed.clip import ViewPair
from overhear.bench.distributed.gpsr import gpsr
from overhear.bench.distributed.measure import (
    SUBJECT,
    Tables,
    air_bytes,
    chroma_psnr,
    coding_times,
    psnr,
    site_for,
    video_points,
)
from overhear.bench.tables import Row
from overhear.simulation.site import START, SimulatedSite
from shared_proto.media.picture import Picture, from_planes, planes
from shared_proto.modes.cs.encode import encode
from shared_proto.modes.cs.payload import unpack
from shared_proto.modes.distributed import KEY_RATE
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode

RATES = (0.1, 0.2, 0.3)
_VIDEO_QPS = (30, 38, 46)
_WORST_LOSS = 0.3
_LOSS_CYCLES = 2


def measure(clip: ViewPair, progress: Callable[[str], object]) -> Tables:
    tables: Tables = {"joint_decoding": [], "cost": [], "blind_estimate": [], "blind_frames": []}
    for rate in RATES:
        progress(f"Rate {rate}")
        settings = Settings(Mode.CS, options={"rate": rate})
        with site_for(clip, settings) as site:
            site.run()
            _compare_decoders(site, clip, rate, tables)
        with site_for(clip, settings) as site:
            _vary_loss(site, clip)
            site.run()
            _check_estimate(site, clip, rate, tables)
    progress("GPSR")
    tables["solvers"] = [_compare_solvers(clip.views[SUBJECT - 1].pictures[0], rate) for rate in RATES]
    progress("Video mode")
    tables["video_mode"] = video_points(clip, _VIDEO_QPS)
    coders = {f"cs, rate {rate}": partial(encode, rate=rate) for rate in (*RATES, KEY_RATE)}
    tables["node_cpu"] = coding_times(clip, coders)
    return tables


def _decoded(recording: Recording, camera: int, *, helped: bool) -> Iterator[tuple[Measured, float, float]]:
    """Each frame, the CPU seconds that it took, and those that its K-view's frame took before it."""
    pool = recording.pool()
    for record in recording.records(camera):
        began = time.thread_time()
        if helped:
            recording.frame_at(1, record.times_ms[0] + 5, pool)  # the cameras' clocks differ a little
        between = time.thread_time()
        decoded = pool.get(record.id)
        assert isinstance(decoded, Measured)
        yield decoded, time.thread_time() - between, between - began


def _compare_decoders(site: SimulatedSite, clip: ViewPair, rate: float, tables: Tables) -> None:
    view = clip.views[SUBJECT - 1]
    joint = list(_decoded(site.recording, SUBJECT, helped=True))
    with Recording(site.recording.folder, DECODERS) as recording:
        alone = list(_decoded(recording, SUBJECT, helped=False))
    pairs = [
        list(zip(view.pictures, (f[0].pictures[0] for f in each), strict=True)) for each in (joint, alone)
    ]
    helped, unhelped = ([psnr(*pair) for pair in each] for each in pairs)
    gains = [one - other for one, other in zip(helped, unhelped, strict=True)]
    chroma = [statistics.fmean(chroma_psnr(*pair) for pair in each) for each in pairs]
    tables["joint_decoding"].append(
        {
            "rate": rate,
            "independent_db": statistics.fmean(unhelped),
            "joint_db": statistics.fmean(helped),
            "gain_db": statistics.fmean(gains),
            "worst_frame_db": min(gains),
            "best_frame_db": max(gains),
            "chroma_gain_db": chroma[0] - chroma[1],
        }
    )
    to_kbit_s = 8 * float(view.rate) / len(joint) / 1000
    tables["cost"].append(
        {
            "rate": rate,
            "kbit_s": air_bytes(site) * to_kbit_s,
            "key_view_kbit_s": air_bytes(site, 1) * to_kbit_s,
            "node_ms": 1000 * site.nodes[SUBJECT].cpu_s / len(joint),
            "joint_fps": len(joint) / sum(frame[1] for frame in joint),
            "independent_fps": len(alone) / sum(frame[1] for frame in alone),
            "key_view_fps": len(joint) / sum(frame[2] for frame in joint),
        }
    )


def _compare_solvers(picture: Picture, rate: float) -> Row:
    frame = unpack(encode(picture, rate))
    source = Measurements(frame, 0, frame.received)
    theirs = from_planes(to_bytes(gpsr(source) + source.level), *planes(picture)[1:])
    return {"rate": rate, "gpsr_db": psnr(picture, theirs), "ours_db": psnr(picture, reconstruct(frame)[0])}


def _vary_loss(site: SimulatedSite, clip: ViewPair) -> None:
    """On every link, the K-view's included."""

    def set_loss(loss: float) -> None:
        site.air.conditions = replace(site.air.conditions, loss=loss)

    view = clip.views[SUBJECT - 1]
    for frame in range(len(view.pictures)):
        loss = _WORST_LOSS * math.sin(math.pi * _LOSS_CYCLES * frame / len(view.pictures)) ** 2
        site.clock.at(START + float(frame / view.rate), partial(set_loss, loss))


def _check_estimate(site: SimulatedSite, clip: ViewPair, rate: float, tables: Tables) -> None:
    gauge, errors, shares = QualityEstimator(), [], []
    frames = zip(
        clip.views[SUBJECT - 1].pictures, _decoded(site.recording, SUBJECT, helped=True), strict=True
    )
    for number, (original, (decoded, _, _)) in enumerate(frames):
        true, estimated = psnr(original, decoded.pictures[0]), gauge.estimate(decoded.evidence)
        errors.append(100 * abs(estimated / true - 1))
        shares.append(100 * float(unpack(decoded.record.payload).received.mean()))
        row: Row = {"rate": rate, "frame": number, "received_percent": shares[-1]}
        tables["blind_frames"].append(row | {"true_db": true, "estimated_db": estimated})
    tables["blind_estimate"].append(
        {
            "rate": rate,
            "mean_received_percent": statistics.fmean(shares),
            "least_received_percent": min(shares),
            "mean_error_percent": statistics.fmean(errors),
            "worst_error_percent": max(errors),
        }
    )
