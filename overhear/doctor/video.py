"""The camera, the encoder, and the frame rate that the two can keep up."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing
from fractions import Fraction
from itertools import islice
from threading import Thread
from typing import NamedTuple

from node_agent.capture.board import Board
from node_agent.capture.live.picamera import DEFAULT_SIZE
from node_agent.capture.timeline import DEFAULT_RATE
from node_agent.encoders.hardware.choice import BoardEncoder
from node_agent.encoders.hardware.device import System
from node_agent.encoders.hardware.selftest import trial_pictures
from node_agent.modes.interface import Shape
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.track import Primer, Track
from overhear.camera import open_camera
from overhear.config.node import CameraSection
from overhear.doctor.finding import Finding
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture, luma, without_zeros
from shared_proto.modes.video.batch import ReferenceSource
from shared_proto.settings import Settings

_FRAMES = 18
_BATCH = 3
_CAMERA_WAIT_S = 45.0
_DARK = 22  # video black is 16
_HEADROOM = 1.25  # for capture, the radio, and a busier scene than today's


class _Sample(NamedTuple):
    shape: Shape
    pictures: list[Picture]
    measured_rate: float | None  # of a live camera


def check_video(camera: CameraSection, system: System | None = None) -> Iterator[Finding]:
    try:
        sample = _sample_in_time(camera)
        yield _judge_camera(sample)
    except OverhearError as error:
        fix = "Stop the node (sudo systemctl stop overhear-node), and check [camera] source and the cable."
        if camera.source.startswith("picamera") and not Board().model():
            fix = "This is no Raspberry Pi: set [camera] source to /dev/videoN or an rtsp:// address."
        yield Finding("camera", "fail", str(error), fix)
        width, height = camera.size or DEFAULT_SIZE
        shape = Shape(width, height, camera.fps or DEFAULT_RATE)
        sample = _Sample(shape, trial_pictures(width, height, _FRAMES), None)
    system = system or System()
    wanted = "x264" if camera.encoder == "x264" else "auto"
    with closing(BoardEncoder(*sample.shape[:2], wanted, system)) as encoder:
        yield _judge_encoder(encoder, camera.encoder, system.has_encoder())
        yield _judge_priming(encoder)
        yield _judge_speed(encoder, sample)


def _sample_in_time(camera: CameraSection) -> _Sample:
    """A live source waits for its camera for ever, so a thread that can be abandoned reads it."""
    result: Future[_Sample] = Future()

    def read() -> None:
        try:
            result.set_result(_sample(camera))
        except Exception as error:
            result.set_exception(error)

    Thread(target=read, daemon=True).start()
    try:
        return result.result(_CAMERA_WAIT_S)
    except TimeoutError:
        raise OverhearError(f"it gave too few frames in {_CAMERA_WAIT_S:.0f} s") from None


def _sample(camera: CameraSection) -> _Sample:
    with closing(open_camera(camera)) as source:
        count = min(_FRAMES, max(2, int(3 * source.rate))) if source.live else _FRAMES
        captures = list(islice(source.frames(), count))
    span_us = captures[-1].time_us - captures[0].time_us
    measured = (len(captures) - 1) * 1e6 / span_us if source.live and span_us else None
    pictures = [captures[index % len(captures)].picture for index in range(_FRAMES)]
    return _Sample(Shape(source.width, source.height, source.rate), pictures, measured)


def _judge_camera(sample: _Sample) -> Finding:
    width, height, rate = sample.shape
    detail = f"{width}x{height} at {sample.measured_rate or float(rate):.1f} frames/s"
    if sample.measured_rate and sample.measured_rate < 0.9 * rate:
        fix = "Lower [camera] fps or the size, or give the scene more light."
        return Finding("camera", "fail", f"{detail}, and not {float(rate):g}", fix)
    if max(luma(picture).mean() for picture in sample.pictures) < _DARK:
        return Finding("camera", "warn", f"{detail}, but the picture is black", "Uncover the lens.")
    return Finding("camera", "ok", detail)


def _judge_encoder(encoder: BoardEncoder, wanted: str, is_fitted: bool) -> Finding:
    detail = f"{encoder.name}: {encoder.reason}"
    if encoder.abilities or wanted == "x264" or (wanted == "auto" and not is_fitted):
        return Finding("encoder", "ok", detail)
    fix = 'Set [camera] encoder = "auto".'
    if is_fitted:
        fix = "Use a width that is a multiple of 64, up to 1920, and restart the board."
    return Finding("encoder", "fail" if wanted == "hardware" else "warn", detail, fix)


def _judge_priming(encoder: BoardEncoder) -> Finding:
    if encoder.abilities is None:
        return Finding("priming", "ok", "x264 primes")
    if encoder.abilities.can_prime:
        return Finding("priming", "ok", "the hardware primes, and its pictures decode against a splice")
    fix = "Nothing, if the frame rate below holds: x264 takes the primed frames. Please send us this report."
    return Finding("priming", "warn", encoder.abilities.reason, fix)


def _judge_speed(encoder: BoardEncoder, sample: _Sample) -> Finding:
    alone, helped = (_rate(encoder, sample.shape, sample.pictures, primed) for primed in (False, True))
    needed = float(sample.shape.rate * Fraction(_HEADROOM))
    detail = f"{alone:.0f} frames/s alone, {helped:.0f} with a neighbour for every frame"
    if alone < needed:
        fix = f"Set [camera] fps = {max(1, int(alone / _HEADROOM))} or less, or a smaller size."
        return Finding("frame rate", "fail", f"{detail}; {needed:.0f} are needed", fix)
    if helped < needed:
        fix = "It will use its neighbour for fewer frames. A lower fps or size would save more air."
        return Finding("frame rate", "warn", detail, fix)
    return Finding("frame rate", "ok", detail)


def _rate(encoder: BoardEncoder, shape: Shape, pictures: Sequence[Picture], primed: bool) -> float:
    """Codes and decodes as a node does. Each picture's predecessor stands in for the neighbour's."""
    settings, started = Settings(), time.perf_counter()
    length = _BATCH if primed else len(pictures)
    for first in range(0, len(pictures), length):
        indexes = range(first, first + length)
        earlier = [first - 1, *(index - 1 for index in indexes)] if primed else []
        primers = [Primer(without_zeros(pictures[index]), ReferenceSource.VIEW) for index in earlier]
        items: list[Primer | TimedPicture] = [
            *primers,
            *(TimedPicture(pictures[index], index) for index in indexes),
        ]
        track = Track(
            encoder, shape, settings.plain_preset, items, [settings.qp] * length, max(1, len(primers))
        )
        track.feed(items, drain=True)
    return len(pictures) / (time.perf_counter() - started)
