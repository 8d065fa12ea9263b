"""One point of a rate-distortion curve, for Overhear or for plain x264, and the saving between curves."""

import math
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import av
import cv2
import numpy as np

from node_agent.capture import Source
from overhear.bench.video.footage import Footage
from overhear.simulation.site import Scenario, SimulatedSite
from overhear.survey.clips import Clip
from shared_proto.codecs.h264 import syntax
from shared_proto.codecs.h264.motion import open_decoder
from shared_proto.media.picture import Picture, from_frame, luma, to_frame
from shared_proto.wire.sealing import LINK_OVERHEAD

RTP_OVERHEAD = LINK_OVERHEAD + 12
RTP_PAYLOAD = 1400


class Point(NamedTuple):
    air_bytes: int  # of all cameras and the base, with every header
    psnr_db: float  # the mean over views of the PSNR of each view's mean luma error


@contextmanager
def site_of(footage: Mapping[str, Source], scenario: Scenario) -> Iterator[SimulatedSite]:
    """It has yet to run."""
    with (
        TemporaryDirectory(prefix="overhear-bench-") as folder,
        SimulatedSite(footage, Path(folder), scenario) as site,
    ):
        yield site


def overhear_point(footage: Footage, scenario: Scenario) -> Point:
    with site_of(footage, scenario) as site:
        site.run()
        return point_of(site, footage)


def point_of(site: SimulatedSite, footage: Footage) -> Point:
    """Quality is taken from the recording, so a frame that went missing is an error."""
    site.recorder.sync()
    originals = {camera: iter(clip.captures) for camera, clip in enumerate(footage.values(), 1)}
    errors: dict[int, list[float]] = {camera: [] for camera in originals}
    for camera, _, picture in site.recording.frames_of(list(originals)):
        errors[camera].append(_error(next(originals[camera]).picture, picture))
    assert [len(each) for each in errors.values()] == [len(clip.captures) for clip in footage.values()]
    return Point(site.air.sent.total(), _psnr(errors.values()))


def plain_encoder(clip: Source, qp: int, preset: str, key_interval: int | None) -> av.VideoCodecContext:
    """x264 as a low-delay RTSP camera would run it."""
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = clip.width, clip.height, "yuv420p"
    encoder.time_base, encoder.thread_count = 1 / clip.rate, 1
    parameters = f"qp={qp}:keyint={key_interval or 'infinite'}:scenecut=0"
    encoder.options = {"preset": preset, "tune": "psnr,zerolatency", "x264-params": parameters}
    return encoder


def plain_frames(clip: Clip, qp: int, preset: str, key_interval: int | None) -> Iterator[tuple[int, float]]:
    """Each frame's bytes on air over RTP, and its squared error."""
    encoder, decoder = plain_encoder(clip, qp, preset, key_interval), open_decoder()
    for index, capture in enumerate(clip.captures):
        frame = to_frame(capture.picture)
        frame.pts = index
        (packet,) = encoder.encode(frame)
        size = sum(
            len(unit) for unit in syntax.split_units(bytes(packet)) if syntax.unit_type(unit) != syntax.SEI
        )
        (decoded,) = decoder.decode(packet)
        yield (
            size + RTP_OVERHEAD * math.ceil(size / RTP_PAYLOAD),
            _error(capture.picture, from_frame(decoded)),
        )


def plain_point(footage: Footage, qp: int, preset: str, key_intervals: Sequence[int | None]) -> Point:
    views = [
        list(plain_frames(clip, qp, preset, interval))
        for clip, interval in zip(footage.values(), key_intervals, strict=True)
    ]
    total = sum(size for view in views for size, _ in view)
    return Point(total, _psnr([error for _, error in view] for view in views))


def saving_percent(baseline: Sequence[Point], candidate: Sequence[Point]) -> float | None:
    """Bjøntegaard's: the mean saving at equal PSNR. None if the curves share no range of quality."""
    curves = [np.array(points, float) for points in (baseline, candidate)]
    low, high = max(curve[:, 1].min() for curve in curves), min(curve[:, 1].max() for curve in curves)
    if high - low < 0.5 or any(len(set(curve[:, 1])) < len(curve) for curve in curves):
        return None
    before, after = (
        np.polyval(np.polyfit(curve[:, 1], np.log(curve[:, 0]), 2), np.linspace(low, high)).mean()
        for curve in curves
    )
    return -100 * math.expm1(after - before)


def _error(original: Picture, decoded: Picture) -> float:
    return cv2.norm(luma(original), luma(decoded), cv2.NORM_L2SQR) / luma(original).size


def _psnr(views: Iterable[Sequence[float]]) -> float:
    return statistics.fmean(10 * math.log10(255**2 / max(statistics.fmean(view), 1e-3)) for view in views)
