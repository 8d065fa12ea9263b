"""The payload of an AV1 video record, and its decoder. See docs/design/av1.md."""

from collections.abc import Collection, Sequence

from shared_proto.codecs.av1.packing import Unit, UnitPacker, UnitUnpacker
from shared_proto.codecs.av1.stream import Av1Stream, gives_picture
from shared_proto.codecs.av1.syntax import SequenceHeader
from shared_proto.codecs.h264.restoration import Restoration
from shared_proto.codecs.h264.stream import Frame, Pictures, Skipped
from shared_proto.errors import MalformedError
from shared_proto.media.decoding import Decoded
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_FRAMES, Mode, Record

MARK = b"\x3f"  # no step of an H.264 payload has this code
_VERSION = 1
_HAS_HEADER, _HAS_RESTORATION = 1, 2
_MAX_UNITS = 2 * MAX_FRAMES  # a picture is at most coded once and shown once


class Av1Packer:
    """Makes the payloads of one chain of records."""

    def __init__(self, header: SequenceHeader) -> None:
        self._header: SequenceHeader | None = header
        self._units, self._restoration = UnitPacker(), Restoration()

    def pack(self, units: Sequence[Unit], restoration: Restoration) -> bytes:
        flags = _HAS_HEADER * bool(self._header) | _HAS_RESTORATION * (restoration != self._restoration)
        writer = Writer().raw(MARK).uint(_VERSION << 2 | flags)
        if self._header:
            writer.blob(self._header.body)
        if flags & _HAS_RESTORATION:
            restoration.write(writer)
        self._header, self._restoration = None, restoration
        for unit in units:
            self._units.write(writer, unit)
        return writer.done()


def key_frame_bytes(anchor: bytes) -> int:
    """How much of a chain's first payload goes by before its second frame."""
    reader = Reader(anchor[len(MARK) :])
    flags, _ = reader.uint(), reader.blob()
    if flags & _HAS_RESTORATION:
        Restoration.read(reader)
    UnitUnpacker().read(reader)
    return len(anchor) - reader.left


class Av1Decoder:
    def __init__(self) -> None:
        self._stream: Av1Stream | None = None
        self._units, self._restoration = UnitUnpacker(), Restoration()

    def decode(self, record: Record, references: Sequence[Decoded]) -> Decoded:
        return self.skim(record, references, range(len(record.times_ms)))

    def skim(self, record: Record, references: Sequence[Decoded], keep: Collection[int]) -> Decoded:
        stream, units = self._unpack(record)
        frames: list[Frame] = []
        for unit in units:
            if len(frames) not in keep and isinstance(unit, bytes) and stream.header.is_disposable(unit):
                frames.append(Skipped())
            elif (frame := stream.decode(unit)) is not None:
                frames.append(Frame(frame, stream.header.size) if len(frames) in keep else Skipped())
        return Decoded(record, Pictures(frames, self._restoration), stream.header.size)

    def checkpoint(self, upcoming: Record) -> bytes | None:
        """dav1d cannot be given its probabilities and motion back, so the way in is a key frame."""
        return None

    def _unpack(self, record: Record) -> tuple[Av1Stream, list[Unit]]:
        reader = Reader(record.payload)
        if record.mode is not Mode.VIDEO or reader.raw(1) != MARK:
            raise MalformedError("a record follows one of another codec")
        if (flags := reader.uint()) >> 2 != _VERSION:
            raise MalformedError("the AV1 record was written by a newer Overhear")
        if bool(flags & _HAS_HEADER) != (self._stream is None):
            raise MalformedError("an AV1 stream has its header in the wrong place")
        self._stream = self._stream or Av1Stream(SequenceHeader.parse(reader.blob()))
        if flags & _HAS_RESTORATION:
            self._restoration = Restoration.read(reader)
        units: list[Unit] = []
        while reader.left and len(units) < _MAX_UNITS:
            units.append(self._units.read(reader))
        if reader.left or sum(map(gives_picture, units)) != len(record.times_ms):
            raise MalformedError("a batch holds the wrong number of pictures")
        return self._stream, units
