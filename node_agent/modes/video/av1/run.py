"""One SVT-AV1 encoder from its key frame on, with the decoder that shows what receivers will see."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from node_agent.encoders.svt import Svt, SvtError, return_free_memory
from node_agent.modes.video.av1.denoise import denoised
from node_agent.modes.video.av1.structure import Structure, crf_of
from node_agent.modes.video.batcher import TimedPicture
from shared_proto.codecs.av1 import syntax
from shared_proto.codecs.av1.packing import Unit
from shared_proto.codecs.av1.stream import Av1Stream
from shared_proto.codecs.av1.syntax import SequenceHeader
from shared_proto.codecs.h264.stream import Frame

_NEIGHBOURS, _EARLIER = 10, 6


class Av1Frame(NamedTuple):
    captured: TimedPicture
    units: list[Unit]  # all that a decoder needs between the picture before and this one
    decoded: Frame
    qp: int

    @property
    def size(self) -> int:
        return sum(len(unit) for unit in self.units if isinstance(unit, bytes))


class Av1Output(NamedTuple):
    frames: list[Av1Frame]
    seconds: float  # that the encoder took


class Av1Run:
    """Its methods are slow, and for one thread. They raise OverhearError."""

    def __init__(self, parameters: Mapping[str, int], structure: Structure, *, crowded: bool) -> None:
        self._parameters, self._structure, self._crowded = parameters, structure, crowded
        self._encoder: Svt | None = None
        self._stream: Av1Stream | None = None
        self._inside: deque[TimedPicture] = deque()
        self._unsent: list[TimedPicture] = []
        self._fed, self._crf, self._qp = 0, parameters["crf"], 0
        self.header: SequenceHeader | None = None

    def feed(self, captured: TimedPicture, qp: int) -> Av1Output:
        """Waits for just the frames that are due, so that the result never depends on the threads' timing."""
        structure, self._fed, self._qp = self._structure, self._fed + 1, qp
        self._unsent.append(captured)
        if structure.due(self._fed) == structure.due(self._fed - 1):
            return Av1Output([], 0)
        self._send()
        return self._collect(self._fed - structure.due(self._fed))

    def finish(self) -> Av1Output:
        self._send()
        if self._encoder:
            self._encoder.end()
        output = self._collect(0)
        self.close()
        return output

    def close(self) -> None:
        if self._encoder:
            self._encoder.close()
            self._encoder = self._stream = None
            self._inside.clear()
            self._unsent.clear()
            if not self._crowded:
                return_free_memory()

    def _send(self) -> None:
        """Nothing is coded before a group is due, so until then its frames wait here, to be denoised."""
        captures, self._unsent, structure = self._unsent, [], self._structure
        pictures = [captured.picture for captured in captures]
        for at, picture in enumerate(pictures):
            is_key = (self._fed - len(pictures) + at) % structure.length == 0
            if is_key and structure.levels and not structure.filtered:
                first = max(0, at - _EARLIER)
                others = pictures[first:at] + pictures[at + 1 : first + _NEIGHBOURS + 1]
                picture = denoised(picture, others, self._qp)
            self._encoder = self._encoder or Svt(self._parameters, crowded=self._crowded)
            self._encoder.send(picture, crf_of(self._qp) if crf_of(self._qp) != self._crf else None)
            self._crf = crf_of(self._qp)
        self._inside += captures

    def _collect(self, leaving: int) -> Av1Output:
        if (encoder := self._encoder) is None:
            return Av1Output([], 0)
        frames = [self._frame(encoder.receive()) for _ in range(len(self._inside) - leaving)]
        seconds, encoder.busy_s = encoder.busy_s, 0
        return Av1Output(frames, seconds)

    def _frame(self, temporal_unit: bytes) -> Av1Frame:
        units: list[Unit] = []
        for obu in syntax.split_obus(temporal_unit):
            if obu.kind == syntax.SEQUENCE_HEADER and self._stream is None:
                self.header = SequenceHeader.parse(obu.body)
                self._stream = Av1Stream(self.header)
            elif obu.kind == syntax.FRAME:
                units.append(obu.body)
            elif obu.kind == syntax.FRAME_HEADER and obu == syntax.show_existing(
                slot := obu.body[0] >> 4 & 7
            ):
                units.append(slot)
            elif obu.kind != syntax.TEMPORAL_DELIMITER:
                raise SvtError(f"SVT-AV1 gave a unit of type {obu.kind}, for which records have no place")
        stream = self._stream
        shown = [frame for unit in units if stream and (frame := stream.decode(unit)) is not None]
        if stream is None or len(shown) != 1:
            raise SvtError("SVT-AV1 gave a packet that is not one picture")
        return Av1Frame(self._inside.popleft(), units, Frame(shown[0], stream.header.size), self._qp)
