"""The one command of stills mode."""

from dataclasses import dataclass
from typing import Self

from shared_proto.errors import MalformedError
from shared_proto.record import MAX_TIME_MS
from shared_proto.stills.format import MAX_STAGES, Region
from shared_proto.stills.schedule import LARGEST_STAGE
from shared_proto.wire import Reader, Writer

_REFINE = 0x21  # the mode, then the command


@dataclass(frozen=True)
class Refine:
    """It names the stage wanted, so a camera that gets it twice sends that stage once."""

    time_ms: int  # of the still's capture
    stage: int
    size: int  # bytes on air
    region: Region | None = None

    def pack(self) -> bytes:
        return Writer().uint(_REFINE, self.time_ms, self.stage, self.size, *self.region or ()).done()

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        reader = Reader(payload)
        if reader.uint() != _REFINE:
            raise MalformedError("the command is not one of stills mode")
        numbers = reader.uint(MAX_TIME_MS), reader.uint(MAX_STAGES - 1), reader.uint(LARGEST_STAGE)
        return cls(*numbers, Region.read(reader) if reader.left else None)
