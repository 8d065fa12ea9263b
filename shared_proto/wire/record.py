"""Records: the unit that cameras make, neighbours overhear and the base stores, in every mode."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

from shared_proto.errors import MalformedError
from shared_proto.wire.primitives import Reader, Writer

MAX_CAMERA_ID = 255
MAX_RECORD_BYTES = 16 << 20
MAX_FRAMES = 64
MAX_REFERENCES = 15
MAX_SEQUENCE = 2**40
MAX_TIME_MS = 2**47

_FOLLOWS = 0x08


class Mode(IntEnum):
    """Every value of a record's three mode bits. `shared_proto.modes.registry` describes the modes."""

    GAP = 0  # no pictures: the camera had to discard what it captured between the two times
    VIDEO = 1
    STILLS = 2
    CS = 3
    WZ = 4
    SPARE_5 = 5
    SPARE_6 = 6
    SPARE_7 = 7


class RecordId(NamedTuple):
    camera: int
    stream: int  # 32 random bits, drawn each time that a node starts
    sequence: int

    def step(self, count: int) -> "RecordId":
        return RecordId(self.camera, self.stream, self.sequence + count)

    def write(self, writer: Writer) -> Writer:
        return writer.fixed(self.camera, 1).fixed(self.stream, 4).uint(self.sequence)

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.fixed(1), reader.fixed(4), reader.uint(MAX_SEQUENCE))


@dataclass(frozen=True, slots=True)
class Record:
    id: RecordId
    mode: Mode
    times_ms: tuple[int, ...]  # of each picture's capture, in Unix time on the base's clock; never falling
    payload: bytes
    follows: bool = False  # it cannot be decoded without the camera's previous record
    references: tuple[RecordId, ...] = ()  # other records that it cannot be decoded without

    @property
    def dependencies(self) -> tuple[RecordId, ...]:
        return (self.id.step(-1), *self.references) if self.follows else self.references

    def pack(self) -> bytes:
        """Everything but the id, which the datagram or the file that holds the record supplies."""
        writer = Writer().fixed(self.mode | self.follows * _FOLLOWS | len(self.references) << 4, 1)
        writer.uint(len(self.times_ms), self.times_ms[0], *(b - a for a, b in pairwise(self.times_ms)))
        for reference in self.references:
            reference.write(writer)
        return writer.raw(self.payload).done()

    @classmethod
    def unpack(cls, record_id: RecordId, data: bytes) -> Self:
        reader = Reader(data)
        flags, count = reader.fixed(1), reader.uint(MAX_FRAMES)
        follows = bool(flags & _FOLLOWS)
        if count == 0 or (follows and record_id.sequence == 0):
            raise MalformedError("a record's header is not valid")
        times = tuple(accumulate(reader.uint(MAX_TIME_MS) for _ in range(count)))
        references = tuple(RecordId.read(reader) for _ in range(flags >> 4))
        if any(other[:2] == record_id[:2] and other >= record_id for other in references):
            raise MalformedError("a record refers to its own future")
        return cls(record_id, Mode(flags & 7), times, reader.rest(), follows, references)
