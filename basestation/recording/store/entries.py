"""What a segment can hold, and the bytes of each kind of entry."""

from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

from basestation.status import Notice
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import Record, RecordId


class _Kind(IntEnum):
    RECORD = 1
    CHECKPOINT = 2
    CAMERA = 3
    NOTICE = 4
    SUPPORT = 5


@dataclass(frozen=True, slots=True)
class Checkpoint:
    id: RecordId
    data: bytes


@dataclass(frozen=True, slots=True)
class Enrolment:
    camera: int
    name: str


@dataclass(frozen=True, slots=True)
class Support:
    """An expired record that is never shown, and stays only because later ones depend on it."""

    record: Record


Entry: TypeAlias = Record | Checkpoint | Enrolment | Notice | Support


def pack(entry: Entry) -> bytes:
    writer = Writer()
    match entry:
        case Record():
            entry.id.write(writer.uint(_Kind.RECORD)).raw(entry.pack())
        case Support(record):
            record.id.write(writer.uint(_Kind.SUPPORT)).raw(record.pack())
        case Checkpoint():
            entry.id.write(writer.uint(_Kind.CHECKPOINT)).raw(entry.data)
        case Enrolment():
            writer.uint(_Kind.CAMERA, entry.camera).text(entry.name)
        case Notice():
            camera = 0 if entry.camera is None else entry.camera + 1
            writer.uint(_Kind.NOTICE, entry.time_ms, camera, entry.level == "alert")
            writer.text(entry.kind).text(entry.text)
    return writer.done()


def unpack(body: bytes) -> Entry | None:
    """None for a kind that a later version added. Raises MalformedError."""
    reader = Reader(body)
    match reader.uint():
        case _Kind.RECORD:
            return Record.unpack(RecordId.read(reader), reader.rest())
        case _Kind.SUPPORT:
            return Support(Record.unpack(RecordId.read(reader), reader.rest()))
        case _Kind.CHECKPOINT:
            return Checkpoint(RecordId.read(reader), reader.rest())
        case _Kind.CAMERA:
            return Enrolment(reader.uint(), reader.text())
        case _Kind.NOTICE:
            time_ms, camera, alert = reader.uint(), reader.uint(), reader.uint()
            kind, text = reader.text(), reader.text()
            return Notice(time_ms, kind, "alert" if alert else "info", text, camera - 1 if camera else None)
    return None
