"""H.264 encoders, as splicing needs them: a QP for every picture, and no key frames of their own."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol, TypeAlias

import av
from av.video.frame import PictureType

from node_agent.encoders import grouping
from shared_proto.codecs.h264 import syntax
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture, size_of, to_frame

Output: TypeAlias = list[tuple[int, list[bytes]]]  # finished pictures: index in the run, and NAL units

_X264 = "keyint=infinite:scenecut=0:stitchable=1"
# Zones set every QP, so rate control matters only for its coarse motion search, which seeds the real one.
# Without qcomp=1, the first picture ignores its zone.
_X264_SEEDED = "crf=23:qcomp=1:qpmin=0:ipratio=1:aq-mode=0:mbtree=0"
# Constant QP skips that search, which is 40 % of a still frame's time. It confines zones to the span of
# its I, P and B QPs, so the ratios stretch that to 0…51. The I picture then lies 12 above its zone.
_X264_UNSEEDED, _I_OFFSET = "qp=39:ipratio=0.25:pbratio=0.01", 12
# Only under constant QP do B frames obey zones: 39 below them, or 20 if they are references.
# The types are forced, but the search for the best ones stays on, because it is the coarse motion search.
_X264_GROUP = f"bframes={grouping.MAX_FRAMES - 1}:b-adapt=2:b-pyramid=normal:direct=temporal:fast-pskip=0"
_B_OFFSET, _MIDDLE_OFFSET = -39, -20
# A primer's bits are thrown away, so no effort goes into saving them.
_X264_PRIMER = ",subme=1,trellis=0,partitions=none,me=dia,ref=1"
# Anchors are rare and large, and a neighbour's picture needs smaller blocks and a wider search than motion.
_X264_ANCHOR = {
    **dict.fromkeys(("veryfast", "faster"), ",subme=6,trellis=1"),
    **dict.fromkeys(("fast", "medium", "slow"), ",subme=9,trellis=2,partitions=all,me=umh"),
}
_PRESET_REFERENCES = {"faster": 2, "fast": 2, "medium": 3, "slow": 5, "slower": 8, "veryslow": 16}


class Hints(NamedTuple):
    """Where effort pays."""

    anchor: bool = False  # the first picture that is no primer is one
    periodic: bool = False  # anchors come all the time
    moving: bool = False  # most of the picture does


NO_HINTS = Hints()
FAST_PRESETS = ("ultrafast", "superfast", "veryfast")  # chosen to spare the CPU


class BrokenRun(OverhearError):
    """The run cannot go on. The pictures that it has not given back must be coded again, in a new one."""


class Run(Protocol):
    """One stream: an IDR, then P pictures."""

    def encode(self, picture: Picture) -> Output:
        """The output may lag."""

    def flush(self) -> Output:
        """Ends the run."""


class Encoder(Protocol):
    max_references: int

    @property
    def name(self) -> str: ...

    @property
    def can_prime(self) -> bool: ...

    def open(
        self,
        width: int,
        height: int,
        rate: Fraction,
        qps: Sequence[int],
        primers: frozenset[int],
        preset: str,
        references: int,
        hints: Hints = NO_HINTS,
    ) -> Run:
        """Picture i is coded at qps[i]. The output of the pictures in `primers` is thrown away.

        `references` is how many earlier pictures each one must be able to predict from.
        """


class X264:
    name = "x264"
    max_references = 16
    can_prime = True

    def open(
        self,
        width: int,
        height: int,
        rate: Fraction,
        qps: Sequence[int],
        primers: frozenset[int],
        preset: str,
        references: int,
        hints: Hints = NO_HINTS,
    ) -> Run:
        efforts = dict.fromkeys(primers, _X264_PRIMER)
        is_fast = preset in FAST_PRESETS
        if hints.anchor and not (is_fast and hints.periodic):
            efforts[len(primers)] = _X264_ANCHOR.get(preset, "")
        seeded = hints.moving or not is_fast
        zoned = qps if seeded else [qps[0] - _I_OFFSET, *qps[1:]]
        count = max(references, _PRESET_REFERENCES.get(preset, 1))
        parameters = f"{_X264_SEEDED if seeded else _X264_UNSEEDED}:ref={count}"
        # On a moving picture, x264's quick test for skipped blocks is too often wrong.
        parameters += ":fast-pskip=0" * (hints.moving and not is_fast)
        return _X264Run(_open_x264(width, height, rate, preset, parameters, zoned, efforts))


def encode_group(
    pictures: Sequence[Picture], primers: int, rate: Fraction, qps: Sequence[int], preset: str
) -> Output:
    """After the primers, all but the last picture become B frames. The output is in coding order."""
    count, middle = len(pictures) - primers, grouping.middle_of(len(pictures) - primers)
    types = (
        [PictureType.I] + [PictureType.P] * (primers - 1) + [PictureType.B] * (count - 1) + [PictureType.P]
    )
    shifts = [_I_OFFSET] + [0] * (primers - 1)
    shifts += [_MIDDLE_OFFSET if at == middle else _B_OFFSET for at in range(count - 1)] + [0]
    zoned = [qp - shift for qp, shift in zip(qps, shifts, strict=True)]
    parameters = f"{_X264_UNSEEDED}:{_X264_GROUP}:ref={max(primers + 2, 4)}"
    efforts = dict.fromkeys(range(primers), _X264_PRIMER)
    context = _open_x264(*size_of(pictures[0]), rate, preset, parameters, zoned, efforts)
    packets = []
    for index, (picture, picture_type) in enumerate(zip(pictures, types, strict=True)):
        frame = to_frame(picture)
        frame.pts, frame.pict_type = index, picture_type
        packets += context.encode(frame)
    return [(packet.pts or 0, syntax.split_units(bytes(packet))) for packet in packets + context.encode(None)]


def _open_x264(
    width: int,
    height: int,
    rate: Fraction,
    preset: str,
    parameters: str,
    qps: Sequence[int],
    efforts: Mapping[int, str],
) -> av.VideoCodecContext:
    zones = "/".join(f"{i},{i},q={qp}{efforts.get(i, '')}" for i, qp in enumerate(qps))
    context = av.CodecContext.create("libx264", "w")
    context.width, context.height, context.pix_fmt = width, height, "yuv420p"
    context.time_base, context.thread_count = 1 / rate, 1
    context.options = {
        "preset": preset,
        "tune": "psnr,zerolatency",
        "x264-params": f"{parameters}:{_X264}:zones={zones}",
    }
    return context


class _X264Run:
    def __init__(self, context: av.VideoCodecContext) -> None:
        self._context, self._count = context, 0

    def encode(self, picture: Picture) -> Output:
        frame = to_frame(picture)
        frame.pts, self._count = self._count, self._count + 1
        return [
            (packet.pts or 0, syntax.split_units(bytes(packet))) for packet in self._context.encode(frame)
        ]

    def flush(self) -> Output:
        return []
