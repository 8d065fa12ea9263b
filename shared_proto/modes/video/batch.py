"""The payload of a video record: the pictures to give a decoder, in order. See docs/design/coding.md."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self, TypeAlias

from shared_proto.codecs.h264 import syntax
from shared_proto.codecs.h264.restoration import Restoration
from shared_proto.codecs.h264.shading import Shading
from shared_proto.codecs.h264.warp import Warp
from shared_proto.errors import MalformedError
from shared_proto.media.picture import MAX_SIDE, Picture, size_allowed
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_FRAMES

_RESTART, _RESTART_WITH_FORMAT, _WARP, _RESTORATION, _RESTART_WITH_FORMER, _SHADING, _GROUP = range(7, 56, 8)
_OPEN_GROUP = 71  # 63 begins a payload of AV1
_RESTARTS = _RESTART, _RESTART_WITH_FORMAT, _RESTART_WITH_FORMER
_MAX_STEPS = 8 * MAX_FRAMES
CHECKPOINT_MS = 10_000  # every camera restarts at each multiple, so that the base can store its state there
_SKEW_MS = 7


class ReferenceSource(IntEnum):
    OWN = 0  # the camera's latest picture
    VIEW = 1  # a picture of a referenced record, resized if need be
    WARPED = 2  # the same under the current warp


class Splice(NamedTuple):
    """A reference picture that every party builds for itself."""

    source: ReferenceSource
    reference: int = 0  # which of the record's references
    frame: int = 0
    checksum: int = 0


@dataclass(frozen=True)
class Format:
    size: tuple[int, int]
    sps: bytes
    pps: bytes

    @property
    def sequence(self) -> syntax.Sequence:
        return syntax.parse_sps(self.sps)

    def write(self, writer: Writer) -> None:
        writer.uint(*self.size).blob(self.sps).blob(self.pps)

    @classmethod
    def read(cls, reader: Reader) -> Self:
        result = cls((reader.uint(MAX_SIDE), reader.uint(MAX_SIDE)), reader.blob(), reader.blob())
        if not (size_allowed(*result.size) and result.sps and result.pps):
            raise MalformedError("the video format is not valid")
        # A hardware encoder may code a few more columns than are shown.
        spare = 16 * result.sequence.columns - result.size[0], 16 * result.sequence.rows - result.size[1]
        if not all(0 <= pixels < 64 for pixels in spare):
            raise MalformedError("the H.264 header does not match the picture's size")
        return result


class Restart(NamedTuple):
    """A new H.264 stream begins."""

    format: Format | None = None  # None keeps the last one
    former: bool = False  # or goes back to the one before it


class Group(NamedTuple):
    """Coded pictures in coding order, with B frames among them. All are shown before any later one."""

    pictures: tuple[bytes, ...]
    goes_on: bool = False  # otherwise they end their H.264 stream, which is all that the first release knows

    @property
    def needed(self) -> tuple[bytes, ...]:
        """The references; or, if the stream ends here, what the picture that is shown last needs."""
        pictures = [each for each in self.pictures if not each or syntax.is_reference(each)]
        while not self.goes_on and pictures and syntax.is_b_slice(pictures[-1]):
            pictures.pop()
        return tuple(pictures) or self.pictures


@dataclass(frozen=True)
class Formats:
    """The last two. A camera that uses its neighbour only now and then goes to and fro between them."""

    current: Format | None = None
    former: Format | None = None

    def after(self, restart: Restart) -> "Formats":
        if restart.former:
            return Formats(self.former, self.current)
        return Formats(restart.format, self.current) if restart.format else self

    def restart_for(self, wanted: Format | None) -> Restart:
        return (
            Restart()
            if wanted == self.current
            else Restart(former=True)
            if wanted == self.former
            else Restart(wanted)
        )


# bytes are one coded picture: its slices, joined by start codes. Formats, warps, shadings and
# restorations hold until they are replaced, or until the next record that follows nothing.
Step: TypeAlias = bytes | Group | Splice | Restart | Warp | Shading | Restoration


def pack_batch(steps: Iterable[Step]) -> bytes:
    writer = Writer()
    for step in steps:
        if isinstance(step, Splice):
            writer.uint(((step.frame << 4 | step.reference) << 2 | step.source) << 1 | 1)
            writer.fixed(step.checksum, 2)
        elif isinstance(step, Restart):
            writer.uint(
                _RESTART_WITH_FORMAT if step.format else _RESTART_WITH_FORMER if step.former else _RESTART
            )
            if step.format:
                step.format.write(writer)
        elif isinstance(step, Warp):
            step.write(writer.uint(_WARP))
        elif isinstance(step, Shading):
            step.write(writer.uint(_SHADING))
        elif isinstance(step, Restoration):
            step.write(writer.uint(_RESTORATION))
        elif isinstance(step, Group):
            writer.uint(_OPEN_GROUP if step.goes_on else _GROUP, len(step.pictures))
            for picture in step.pictures:
                writer.blob(picture)
        else:
            writer.uint(len(step) << 1).raw(step)
    return writer.done()


def unpack_batch(payload: bytes) -> list[Step]:
    reader = Reader(payload)
    steps: list[Step] = []
    while reader.left:
        code = reader.uint()
        if code in _RESTARTS:
            video_format = Format.read(reader) if code == _RESTART_WITH_FORMAT else None
            steps.append(Restart(video_format, code == _RESTART_WITH_FORMER))
        elif code == _WARP:
            steps.append(Warp.read(reader))
        elif code == _SHADING:
            steps.append(Shading.read(reader))
        elif code == _RESTORATION:
            steps.append(Restoration.read(reader))
        elif code in (_GROUP, _OPEN_GROUP):
            pictures = tuple(reader.blob() for _ in range(reader.uint(MAX_FRAMES)))
            steps.append(Group(pictures, code == _OPEN_GROUP))
        elif code == 0 or code & 7 == 7:
            raise MalformedError("a batch holds an unknown step")
        elif code & 1:
            steps.append(Splice(ReferenceSource(code >> 1 & 3), code >> 3 & 15, code >> 7, reader.fixed(2)))
        else:
            steps.append(reader.raw(code >> 1))
        if len(steps) > _MAX_STEPS:
            raise MalformedError("a batch holds too many steps")
    return steps


def checksum(picture: Picture) -> int:
    return zlib.crc32(picture.data) & 0xFFFF


def period_start(time_ms: int) -> int:
    """Of the checkpoint period. Its first batch restarts, and gets the checkpoint.

    Frames are aimed at the very multiple. Starting a little before it keeps every camera's on one side.
    """
    return time_ms - (time_ms + _SKEW_MS) % CHECKPOINT_MS


def restarts(payload: bytes) -> bool:
    return bool(payload) and payload[0] in _RESTARTS
