"""The spool's files. docs/reliability.md gives the layout."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Self

from shared_proto.errors import MalformedError
from shared_proto.record import MAX_TIME_MS, Record, RecordId
from shared_proto.wire import Reader, Writer

HEADER = b"OHSPOOL\x01"  # the last byte is the format's version
MARK = b"\xf0\x9f\x93\xbc"
_FRAME = struct.Struct(">4sII")  # the mark, and the body's length and CRC-32


class _Kind(IntEnum):
    RECORD = 1
    PROVISIONAL = 2
    NOTES = 3


class Spooled(NamedTuple):
    record: Record
    provisional: bool  # stamped before the base's clock was known


class Loss(NamedTuple):
    first_ms: int
    last_ms: int
    provisional: bool


@dataclass
class Notes:
    """What must outlive a restart besides the records. Every write ends with a copy, and the last counts."""

    known_ms: int = 0  # the latest time on the base's clock
    guessed_from_ms: int = 0  # the first and the latest provisional time that await their correction
    guessed_ms: int = 0
    shifts: list[tuple[int, int]] = field(default_factory=list)  # for chunks up to this one, add this
    losses: list[Loss] = field(default_factory=list)

    def write(self, writer: Writer) -> Writer:
        writer.uint(self.known_ms, self.guessed_from_ms, self.guessed_ms, len(self.shifts))
        for chunk, shift_ms in self.shifts:
            writer.uint(chunk).sint(shift_ms)
        return writer.uint(len(self.losses), *(value for loss in self.losses for value in loss))

    @classmethod
    def read(cls, reader: Reader) -> Self:
        known_ms, guessed_from_ms, guessed_ms = (reader.uint(MAX_TIME_MS) for _ in range(3))
        shifts = [(reader.uint(), reader.sint(MAX_TIME_MS)) for _ in range(reader.uint())]
        losses = [
            Loss(reader.uint(MAX_TIME_MS), reader.uint(MAX_TIME_MS), bool(reader.uint(1)))
            for _ in range(reader.uint())
        ]
        return cls(known_ms, guessed_from_ms, guessed_ms, shifts, losses)


def pack(records: Iterable[Spooled], notes: Notes) -> bytes:
    bodies = [
        record.id.write(Writer().uint(_Kind.PROVISIONAL if provisional else _Kind.RECORD)).raw(record.pack())
        for record, provisional in records
    ]
    bodies.append(notes.write(Writer().uint(_Kind.NOTES)))
    return b"".join(
        _FRAME.pack(MARK, len(body), zlib.crc32(body)) + body for body in map(Writer.done, bodies)
    )


def is_newer(chunk: bytes) -> bool:
    return chunk.startswith(HEADER[:-1]) and chunk[: len(HEADER)] > HEADER


def unpack(chunk: bytes) -> Iterator[Spooled | Notes]:
    """Every sound entry. A torn end or a damaged entry costs only itself."""
    at = 0
    while 0 <= (at := chunk.find(MARK, at)) <= len(chunk) - _FRAME.size:
        _, length, checksum = _FRAME.unpack_from(chunk, at)
        body = chunk[at + _FRAME.size : at + _FRAME.size + length]
        if len(body) < length or zlib.crc32(body) != checksum:
            at += 1
            continue
        at += _FRAME.size + length
        try:
            kind = (reader := Reader(body)).uint()
            if kind == _Kind.NOTES:
                yield Notes.read(reader)
            elif kind in (_Kind.RECORD, _Kind.PROVISIONAL):
                yield Spooled(Record.unpack(RecordId.read(reader), reader.rest()), kind == _Kind.PROVISIONAL)
        except MalformedError:
            continue
