"""The base's request for a stage, and a camera's refusal. Both travel as Command messages."""

from dataclasses import dataclass
from typing import Self

from shared_proto.errors import MalformedError
from shared_proto.modes.stills.format import MAX_STAGES, Region
from shared_proto.modes.stills.schedule import LARGEST_STAGE
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_TIME_MS

_REFINE, _EXPIRED = 0x21, 0x22  # the mode, then the command


def _opened(payload: bytes, code: int) -> Reader:
    reader = Reader(payload)
    if reader.uint() != code:
        raise MalformedError("the command is not one of stills mode")
    return reader


@dataclass(frozen=True)
class Refine:
    """It names the stage wanted, so a camera that gets it twice sends that stage once."""

    time_ms: int  # of the still's capture
    stage: int
    size: int  # bytes on air
    after: int = 0  # wait until the partner has sent this many stages
    region: Region | None = None

    def pack(self) -> bytes:
        return (
            Writer().uint(_REFINE, self.time_ms, self.stage, self.size, self.after, *self.region or ()).done()
        )

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        reader = _opened(payload, _REFINE)
        time_ms, stage, size, after = map(
            reader.uint, (MAX_TIME_MS, MAX_STAGES - 1, LARGEST_STAGE, MAX_STAGES)
        )
        return cls(time_ms, stage, size, after, Region.read(reader) if reader.left else None)


@dataclass(frozen=True)
class Expired:
    """The camera no longer has the original."""

    time_ms: int

    def pack(self) -> bytes:
        return Writer().uint(_EXPIRED, self.time_ms).done()

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        return cls(_opened(payload, _EXPIRED).uint(MAX_TIME_MS))
