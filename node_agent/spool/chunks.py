"""The spool's files. docs/reference/recordings.md gives the layout."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Self

from shared_proto.errors import MalformedError
from shared_proto.wire.gap import Cause
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_TIME_MS, Record, RecordId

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
    cause: Cause = Cause.SPOOL_FULL


class Damage(NamedTuple):
    """Bytes before a sound entry that are not one."""

    remains: "Spooled | Notes | None"  # what they seem to have been, which no checksum vouches for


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
        writer.uint(len(self.losses), *(value for loss in self.losses for value in loss[:3]))
        return writer.uint(*(loss.cause for loss in self.losses))

    @classmethod
    def read(cls, reader: Reader) -> Self:
        known_ms, guessed_from_ms, guessed_ms = (reader.uint(MAX_TIME_MS) for _ in range(3))
        shifts = [(reader.uint(), reader.sint(MAX_TIME_MS)) for _ in range(reader.uint())]
        losses = [
            Loss(reader.uint(MAX_TIME_MS), reader.uint(MAX_TIME_MS), bool(reader.uint(1)))
            for _ in range(reader.uint())
        ]
        if reader.left:  # the first release wrote no causes
            losses = [loss._replace(cause=Cause(reader.uint())) for loss in losses]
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
    """A newer format must change the mark too, so that one flipped bit cannot hide a whole file."""
    claims_so = chunk.startswith(HEADER[:-1]) and chunk[: len(HEADER)] > HEADER
    return claims_so and next(unpack(chunk), None) is None


def unpack(chunk: bytes) -> Iterator[Spooled | Notes | Damage]:
    """Every sound entry. A torn end or a damaged entry costs only itself."""
    at, end = 0, len(HEADER)
    while 0 <= (at := chunk.find(MARK, at)) <= len(chunk) - _FRAME.size:
        _, length, checksum = _FRAME.unpack_from(chunk, at)
        body = chunk[at + _FRAME.size : at + _FRAME.size + length]
        if len(body) < length or zlib.crc32(body) != checksum:
            at += 1
            continue
        if at > end:
            # Several entries in a row may be damaged, and the first then tells too little.
            is_one = chunk.find(MARK, end + 1, at) < 0 and at - end <= _FRAME.size + _length_at(chunk, end)
            yield Damage(_entry(chunk[end + _FRAME.size : at]) if is_one else None)
        at = end = at + _FRAME.size + length
        if entry := _entry(body):
            yield entry


def _length_at(chunk: bytes, at: int) -> int:
    return int(_FRAME.unpack_from(chunk, at)[1])


def _entry(body: bytes) -> Spooled | Notes | None:
    with suppress(MalformedError):
        kind = (reader := Reader(body)).uint()
        if kind == _Kind.NOTES:
            return Notes.read(reader)
        if kind in (_Kind.RECORD, _Kind.PROVISIONAL):
            return Spooled(Record.unpack(RecordId.read(reader), reader.rest()), kind == _Kind.PROVISIONAL)
    return None
