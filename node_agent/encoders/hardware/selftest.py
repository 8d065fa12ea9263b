"""Finds out what this board's encoder can do at one size, by coding test pictures and reading the result."""

from dataclasses import dataclass
from enum import Enum

import av
import cv2
import numpy as np

from node_agent.encoders.hardware.device import EncoderFault
from node_agent.encoders.hardware.headers import slice_qp
from node_agent.encoders.hardware.stream import DeviceStream, HardwareRun
from shared_proto.codecs.h264.syntax import PPS, SPS, START_CODE, parse_sps, pcm_picture, pcm_pps
from shared_proto.errors import MalformedError
from shared_proto.media.picture import Picture, from_frame, from_planes

OPENING_QP = 30
_PRIMER_QP = 10
# Both directions, and more than one run: a primed run follows whatever QP came before it.
_PRIMED_RUNS = ((_PRIMER_QP, 28, 28, 28), (_PRIMER_QP, 33, 33, 33))
_LEAST_PSNR = 28.0  # these smooth pictures give about 40 dB, and a wrong stride about 15


class QpControl(Enum):
    OBEYED = "the hardware obeys QP changes on the right picture"
    LATE = "the hardware obeys QP changes late"
    IGNORED = "the hardware ignores QP changes"
    REFUSED = "the hardware refuses QP changes"


@dataclass(frozen=True)
class Abilities:
    control: QpControl
    can_prime: bool
    reason: str


def trial_pictures(width: int, height: int, count: int) -> list[Picture]:
    """A slow pan over smooth colour."""
    coarse = np.random.default_rng(0).integers(32, 224, (3, height // 16 + 2, width // 16 + 2), np.uint8)
    y, u, v = (
        cv2.resize(plane, (width + 2 * count, height), interpolation=cv2.INTER_LINEAR) for plane in coarse
    )
    windows = [np.s_[:, 2 * step : 2 * step + width] for step in range(count)]
    return [from_planes(y[at], u[at][::2, ::2], v[at][::2, ::2]) for at in windows]  # type: ignore[arg-type]


def examine(stream: DeviceStream) -> Abilities:
    """Raises EncoderFault if even plain video fails. The stream must have been opened at OPENING_QP."""
    width, height = stream.device.size
    pictures = trial_pictures(width, height, len(_PRIMED_RUNS[0]))
    for _ in range(2):  # the second run needs a forced IDR
        if not _decodes_to(_annex_b(_coded(stream, pictures, (OPENING_QP,))), pictures):
            rule = "; this FFmpeg needs a width that is a multiple of 64" if width % 64 else ""
            raise EncoderFault(f"the hardware encoder garbles {width}x{height}{rule}")
    try:
        stream.device.set_qp(_PRIMER_QP)
    except EncoderFault:
        return Abilities(QpControl.REFUSED, False, QpControl.REFUSED.value)
    runs = [_coded(stream, pictures, qps) for qps in _PRIMED_RUNS]
    try:
        sps, pps = stream.headers[SPS], stream.headers[PPS]
        used = tuple(tuple(slice_qp(units[-1], sps, pps) for units in run) for run in runs)
        if used != _PRIMED_RUNS:
            arrives = all(got[-1] == asked[-1] for got, asked in zip(used, _PRIMED_RUNS, strict=True))
            control = QpControl.LATE if arrives else QpControl.IGNORED
            return Abilities(control, False, f"{control.value} (asked {_PRIMED_RUNS[1]}, got {used[1]})")
        sequence = parse_sps(sps)
    except MalformedError as error:
        return Abilities(QpControl.IGNORED, False, str(error))
    spliced = _annex_b([[sps, pps, pcm_pps(sequence)]]) + pcm_picture(pictures[0], sequence, 0, 0)
    if not _decodes_to(spliced + _annex_b(runs[-1][1:]), pictures):
        return Abilities(
            QpControl.OBEYED, False, "the hardware's pictures do not decode against a spliced reference"
        )
    return Abilities(QpControl.OBEYED, True, QpControl.OBEYED.value)


def _coded(stream: DeviceStream, pictures: list[Picture], qps: tuple[int, ...]) -> list[list[bytes]]:
    run = HardwareRun(stream, qps, frozenset({0} if qps[0] == _PRIMER_QP else ()))
    finished = [done for picture in pictures for done in run.encode(picture)] + run.flush()
    return [units for _, units in finished]


def _annex_b(pictures: list[list[bytes]]) -> bytes:
    return b"".join(START_CODE + unit for units in pictures for unit in units)


def _decodes_to(stream: bytes, pictures: list[Picture]) -> bool:
    decoder = av.CodecContext.create("h264", "r")
    try:
        packets = [*decoder.parse(stream), *decoder.parse(None), None]
        decoded = [from_frame(frame) for packet in packets for frame in decoder.decode(packet)]
    except av.FFmpegError:
        return False
    return len(decoded) == len(pictures) and all(
        ours.shape == theirs.shape and cv2.PSNR(ours, theirs) >= _LEAST_PSNR
        for ours, theirs in zip(decoded, pictures, strict=True)
    )
