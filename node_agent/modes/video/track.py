"""An encoder with the decoder that mirrors it, so that the camera holds just what its receivers will."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import cv2

from node_agent.encoders.h264 import (
    FAST_PRESETS,
    NO_HINTS,
    X264,
    BrokenRun,
    Encoder,
    Hints,
    Output,
    Run,
)
from node_agent.modes.interface import Shape
from node_agent.modes.video.batcher import TimedPicture
from shared_proto.codecs.h264 import syntax
from shared_proto.codecs.h264.stream import Frame, Stream
from shared_proto.media.picture import Picture, without_zeros
from shared_proto.modes.video.batch import Format, ReferenceSource, Restart, Step
from shared_proto.wire.record import RecordId

# The encoder never learns of a primer's error, so it stays in all that is predicted from it.
# At 16 below, that costs 2 % of the bytes; at 22, 1 %, but the primer takes half as long again.
_PRIMER_QP_BELOW, _FAST_PRIMER_QP_BELOW = 22, 16
_LASTING_PRIMER_QP_BELOW = 8  # further still, for an anchor that is sent once
# The encoder's λ also pays for what later frames inherit. Over several frames, that would count twice.
_ERROR_WEIGHT = 0.4


class Primer(NamedTuple):
    """A reference picture: the encoder codes it to learn it, and decoders are handed it as it is."""

    picture: Picture
    source: ReferenceSource
    record: RecordId | None = None
    frame: int = 0


class Coded(NamedTuple):
    captured: TimedPicture
    frame: Frame
    qp: int
    size: int

    @property
    def complexity(self) -> float:
        """Bytes times the quantiser's step, which hardly depends on the QP."""
        return float(self.size * 2 ** (self.qp / 6))


@dataclass
class CodedSegment:
    """Some frames, coded one way."""

    steps: list[Step | Primer] = field(default_factory=list)
    coded: list[Coded] = field(default_factory=list)

    @property
    def size(self) -> int:
        return sum(coded.size for coded in self.coded) + 3 * len(self.steps)

    def cost(self) -> float:
        """Bytes, plus distortion at its price."""
        errors = (
            cv2.norm(c.captured.picture, c.frame.picture, cv2.NORM_L2SQR) / _lambda(c.qp) for c in self.coded
        )
        return self.size + _ERROR_WEIGHT * sum(errors) / 8


def _lambda(qp: int) -> float:
    return float(0.85 * 2 ** ((qp - 12) / 3))


class Track:
    """`opening` is fed first. After it come as many more of the camera's own frames as `qps` has room for."""

    def __init__(
        self,
        encoder: Encoder,
        shape: Shape,
        preset: str,
        opening: Sequence[Primer | TimedPicture],
        qps: Sequence[int],
        references: int,
        hints: Hints = NO_HINTS,
    ) -> None:
        primers = frozenset(i for i, item in enumerate(opening) if isinstance(item, Primer))
        below = _FAST_PRIMER_QP_BELOW if preset in FAST_PRESETS else _PRIMER_QP_BELOW
        if hints.anchor and not hints.periodic:
            below += _LASTING_PRIMER_QP_BELOW
        own, primer_qp = iter(qps), max(1, min(qps[: len(opening) - len(primers)]) - below)
        self._qps = [primer_qp if i in primers else next(own) for i in range(len(primers) + len(qps))]
        self._run: Run | None = encoder.open(*shape, self._qps, primers, preset, references, hints)
        self._size = shape.width, shape.height
        self._shape, self._preset, self._primers, self._primer_qp = shape, preset, primers, primer_qp
        self._latest: Primer | Frame | None = None
        self._held = CodedSegment()
        self._fed: deque[Primer | TimedPicture] = deque()
        self._done = 0
        self._stream: Stream | None = None

    @property
    def room(self) -> int:
        return len(self._qps) - self._done - len(self._fed)

    @property
    def lags(self) -> bool:
        return bool(self._fed)

    def upcoming_qps(self, count: int) -> list[int]:
        return self._qps[len(self._qps) - self.room :][:count]

    def feed(self, items: Sequence[Primer | TimedPicture], *, drain: bool = False) -> CodedSegment:
        """With `drain`, nothing is left inside the encoder, even if that ends the track."""
        take, self._held = self._held, CodedSegment()
        output: Output = []
        for item in items:
            self._fed.append(item)
            output = self._encode(item, output, take)
        if drain and len(self._fed) > len(output):
            output = self._encode(None, output, take)
        if not self.room and len(self._fed) == len(output):
            self._run = None  # so that the decoder can have its memory
        self._collect(output, take)
        if not take.coded:  # no record will be made of it, so its steps wait for the first frame
            take, self._held = self._held, take
        if not self.room:
            self.end()
        return take

    def end(self) -> None:
        """Frees encoder and decoder, which weigh 15 to 30 pictures, unless frames are still inside."""
        if not self.lags:
            del self._qps[self._done :]
            self._run = self._stream = self._latest = None

    def _encode(self, item: Primer | TimedPicture | None, output: Output, take: CodedSegment) -> Output:
        """Adds to the output that has yet to be decoded. None flushes."""
        assert self._run is not None
        try:
            if item is not None:
                return output + self._run.encode(item.picture)
            output = output + self._run.flush()
            del self._qps[self._done + len(output) :]
            return output
        except BrokenRun:
            self._collect(output, take)
            self._recover(take)
            return []

    def _recover(self, take: CodedSegment) -> None:
        """Goes on in x264. Only encoders with one reference break, so one picture is all their state."""
        latest = self._latest
        if isinstance(latest, Frame):
            latest = Primer(without_zeros(latest.picture), ReferenceSource.OWN)
        lead = [latest] if latest else []
        later = {index - self._done + len(lead) for index in self._primers if index >= self._done}
        self._primers = frozenset({*range(len(lead)), *later})
        self._qps = [self._primer_qp] * len(lead) + self._qps[self._done :]
        self._run = X264().open(*self._shape, self._qps, self._primers, self._preset, 1)
        self._fed.extendleft(lead)
        self._done, self._stream = 0, None
        for item in list(self._fed):
            self._collect(self._run.encode(item.picture), take)

    def _collect(self, output: Output, take: CodedSegment) -> None:
        for _, units in output:
            if self._stream is None:
                self._stream = stream_for(units, self._size)
                take.steps.append(Restart(self._stream.format))
            item = self._fed.popleft()
            if isinstance(item, Primer):
                self._stream.splice(item.picture)
                take.steps.append(item)
            else:
                slices = slices_of(units)
                take.steps.append(slices)
                take.coded.append(
                    Coded(item, self._stream.decode(slices), self._qps[self._done], len(slices))
                )
            self._latest = item if isinstance(item, Primer) else take.coded[-1].frame
            self._done += 1


def stream_for(units: Sequence[bytes], size: tuple[int, int]) -> Stream:
    sps, pps = (next(unit for unit in units if syntax.unit_type(unit) == t) for t in (syntax.SPS, syntax.PPS))
    return Stream(Format(size, sps, pps))


def slices_of(units: Sequence[bytes]) -> bytes:
    return syntax.START_CODE.join(unit for unit in units if syntax.is_slice(unit))
