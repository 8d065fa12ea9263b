"""Just enough AV1 syntax to take a stream apart, and to know which frames nothing refers to."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from shared_proto.errors import MalformedError
from shared_proto.media.picture import size_allowed
from shared_proto.wire.primitives import Reader

SEQUENCE_HEADER, TEMPORAL_DELIMITER, FRAME_HEADER, FRAME = 1, 2, 3, 6
_INTER_FRAME = 1


class Obu(NamedTuple):
    kind: int
    body: bytes

    def pack(self) -> bytes:
        """Without a size, so it must be a packet of its own."""
        return bytes([self.kind << 3]) + self.body


def split_obus(temporal_unit: bytes) -> Iterator[Obu]:
    """As an encoder gives them: each with a size, and none with an extension."""
    reader = Reader(temporal_unit)
    while reader.left:
        header = reader.fixed(1)
        if header & 0x87 != 2:
            raise MalformedError("an AV1 unit has an unexpected header")
        yield Obu(header >> 3, reader.blob())


def show_existing(slot: int) -> Obu:
    return Obu(FRAME_HEADER, bytes([0x88 | slot << 4]))


def is_shown(frame: bytes) -> bool:
    """Whether the body of a frame OBU gives a picture at once. Others are shown later, from their slot."""
    return bool(frame[0] & 0x10)


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int = 1) -> int:
        self._left -= count
        if self._left < 0:
            raise MalformedError("an AV1 header ends early")
        return self._value >> self._left & ((1 << count) - 1)


@dataclass(frozen=True)
class SequenceHeader:
    """Of an 8-bit 4:2:0 stream of one layer, with no timing and no frame ids. Others are refused."""

    body: bytes
    size: tuple[int, int]
    screen_tools: int  # 0 or 1 for all frames, or 2 if each says
    integer_vectors: int  # the same
    order_bits: int

    @classmethod
    def parse(cls, body: bytes) -> "SequenceHeader":
        bits = _Bits(body[:32])
        unusual = bits.take(6)  # profile, still picture, reduced header and timing
        has_delay = bits.take()
        unusual |= bits.take(5 + 12)  # more operating points, or layers
        bits.take(bits.take(5) > 7)  # level and tier
        bits.take(4 * bits.take(has_delay))
        lengths = bits.take(4) + 1, bits.take(4) + 1
        size = bits.take(lengths[0]) + 1, bits.take(lengths[1]) + 1
        unusual |= bits.take()  # frame ids
        bits.take(7)
        has_order = bits.take()
        bits.take(2 * has_order)
        screen_tools = 2 if bits.take() else bits.take()
        integer_vectors = 2 if not screen_tools or bits.take() else bits.take()
        order_bits = bits.take(3) + 1 if has_order else 0
        bits.take(3)
        unusual |= bits.take(2)  # high bit depth, or no colour
        if unusual or not size_allowed(*size):
            raise MalformedError("the AV1 format is not one that Overhear uses")
        return cls(body, size, screen_tools, integer_vectors, order_bits)

    def is_disposable(self, frame: bytes) -> bool:
        """Whether this frame is shown and then forgotten, so that later ones decode the same without it."""
        bits = _Bits(frame[:8])
        if bits.take(4) != _INTER_FRAME << 1 | 1:
            return False
        is_resilient = bits.take()
        bits.take()
        has_screen_tools = bits.take() if self.screen_tools == 2 else self.screen_tools
        bits.take(has_screen_tools and self.integer_vectors == 2)
        bits.take(1 + self.order_bits + 3 * (not is_resilient))
        return not bits.take(8)  # the slots that it is stored in
