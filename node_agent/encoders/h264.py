"""H.264 encoders, as splicing needs them: a QP for every picture, and no key frames of their own."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol, TypeAlias

import av

from shared_proto.codecs.h264 import syntax
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture, to_frame

Output: TypeAlias = list[tuple[int, list[bytes]]]  # finished pictures: index in the run, and NAL units

_X264 = "keyint=infinite:scenecut=0:stitchable=1"
# Zones set every QP, so rate control matters only for its coarse motion search, which seeds the real one.
# Without qcomp=1, the first picture ignores its zone.
_X264_SEEDED = "crf=23:qcomp=1:qpmin=0:ipratio=1:aq-mode=0:mbtree=0"
# Constant QP skips that search, which is 40 % of a still frame's time. It confines zones to the span of
# its I, P and B QPs, so the ratios stretch that to 0…51. The I picture then lies 12 above its zone.
_X264_UNSEEDED, _I_OFFSET = "qp=39:ipratio=0.25:pbratio=0.01", 12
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

    @property
    def has_hardware(self) -> bool:
        """Whether hardware may take the next run."""

    @property
    def is_wanted(self) -> bool:
        """Whether it must be used even where x264 would need less air."""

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
    has_hardware = is_wanted = False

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
