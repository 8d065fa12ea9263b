"""Turns one frame's measurements into a picture, alone or with the K-view's help."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from basestation.modes.cs import side_frame
from basestation.modes.cs.recover import Measurements, Recovery, recover, sketch
from basestation.modes.distributed import motion
from basestation.modes.distributed.motion import Floats, Flow, to_bytes
from shared_proto.media.picture import Picture, from_planes, planes
from shared_proto.modes.cs.encode import encode
from shared_proto.modes.cs.payload import SLICE, MeasuredFrame, unpack

_FIRST_PASSES, _LATER_PASSES, _CHROMA_PASSES = 4, 5, 4
_LEAST_MATCHED = 0.5
_MUST_GAIN = 0.85  # a side frame is fitted to the same measurements, and so flatters the estimated error


@dataclass(frozen=True, slots=True)
class Evidence:
    """What the measurements say of the picture made from them."""

    joint: bool  # whether the K-view was of use
    raw_psnr: float  # the blind estimate for luma, before its offset
    offset: float | None  # what a probe frame showed that offset to be


@dataclass(frozen=True, slots=True)
class _Match:
    key: list[Floats]
    disparity: Flow
    matched: Floats


def preview(frame: MeasuredFrame) -> Picture:
    sources = (Measurements(frame, plane, frame.received) for plane in range(3))
    return from_planes(*(to_bytes(sketch(source).plane + source.level) for source in sources))


def reconstruct(frame: MeasuredFrame, key: Picture | None = None) -> tuple[Picture, Evidence]:
    """`key` is another camera's better picture of the same moment, at this one's size."""
    header = frame.header
    ordinary = frame.received & (np.arange(header.slices) < header.slices - header.probe_slices)
    source = Measurements(frame, 0, ordinary)
    rough = sketch(source)
    first = recover(source, _FIRST_PASSES, start=rough)
    match = _match(frame, ordinary, key, rough, first) if key is not None and source.count else None
    side = None
    if match:
        side = side_frame.compensate(first.plane, match.key[0], match.disparity, match.matched)
        luma = recover(source, _LATER_PASSES, side=side, start=first)
        if luma.error > _MUST_GAIN * first.error:
            match = side = None
    if not match:
        luma = recover(source, _LATER_PASSES, start=first)

    offset = None
    if (probe := Measurements(frame, 0, frame.received & ~ordinary)).count:
        # Measurements that the solver never saw show its true error, in the part that it had to guess.
        guessed = max(probe.missed_by(luma.plane)[1] - probe.rounding, probe.rounding / 4)
        offset = _psnr(guessed * (1 - source.rate) + probe.rounding * source.rate) - _psnr(luma.error)
        luma = recover(Measurements(frame, 0, frame.received), _FIRST_PASSES, side=side, start=luma)
    picture = from_planes(to_bytes(luma.plane + source.level), *(_chroma(frame, n, match) for n in (1, 2)))
    return picture, Evidence(match is not None, _psnr(luma.error), offset)


def _match(
    frame: MeasuredFrame, slices: NDArray[np.bool_], key: Picture, rough: Recovery, first: Recovery
) -> _Match | None:
    width, height = frame.header.size
    # The K-view under the very measurements that arrived of this view: both are then blurred alike.
    cut_down = unpack(encode(key, len(slices) * SLICE[0] / (width * height)))
    source, level = Measurements(cut_down, 0, slices), Measurements(frame, 0, slices).level
    ours, theirs = rough.plane + level, sketch(source).plane + source.level
    start = motion.search_far(to_bytes(ours), to_bytes(theirs))
    disparity = motion.search(to_bytes(first.plane + level), planes(key)[0], start, stride=3)
    matched = side_frame.referenced(ours, theirs, disparity, rough.error)
    if matched.mean() < _LEAST_MATCHED:
        return None
    return _Match([plane.astype(np.float32) for plane in planes(key)], disparity, matched)


def _chroma(frame: MeasuredFrame, plane: int, match: _Match | None) -> NDArray[np.uint8]:
    source = Measurements(frame, plane, frame.received)
    rough, side = sketch(source), None
    if match and source.count:
        matched = match.matched[::2, ::2]
        side = side_frame.compensate(rough.plane, match.key[plane], motion.halve(match.disparity), matched)
    return to_bytes(recover(source, _CHROMA_PASSES, side=side, start=rough).plane + source.level)


def _psnr(error: float) -> float:
    return float(10 * np.log10(255**2 / (error + 1 / 12)))  # with the rounding to bytes
