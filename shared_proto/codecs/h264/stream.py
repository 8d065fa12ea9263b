"""A stock H.264 decoder that also takes spliced pictures."""

from collections.abc import Sequence
from typing import Any, overload

import av
import numpy as np

from shared_proto.codecs.h264 import syntax
from shared_proto.codecs.h264.motion import open_decoder
from shared_proto.codecs.h264.restoration import Restoration
from shared_proto.codecs.h264.syntax import START_CODE
from shared_proto.errors import MalformedError
from shared_proto.media.picture import Picture, Plane, from_frame, from_planes, luma, planes, size_of
from shared_proto.modes.video.batch import Format, Group

# Given this alone, FFmpeg lets go of one picture that it holds for reordering, and keeps its references.
_END_OF_SEQUENCE = START_CODE + b"\x0a"


class Frame:
    """A decoded picture. Most are never looked at, so it leaves the decoder's buffer only on demand."""

    __slots__ = ("_content", "_size")

    def __init__(self, content: av.VideoFrame | Picture, size: tuple[int, int]) -> None:
        self._content, self._size = content, size

    @property
    def picture(self) -> Picture:
        content = self._content
        if not isinstance(content, av.VideoFrame):
            return content
        picture = from_frame(content)
        if size_of(picture) != self._size:
            (width, height), (y, u, v) = self._size, planes(picture)
            picture = from_planes(y[:height, :width], *(c[: height // 2, : width // 2] for c in (u, v)))
        self._content = picture
        return picture

    @property
    def luma(self) -> Plane:
        """A view of the decoder's buffer, for those who need no copy."""
        if not isinstance(content := getattr(self, "_content", None), av.VideoFrame):
            return luma(self.picture)
        plane, (width, height) = content.planes[0], self._size
        rows = np.frombuffer(memoryview(plane), np.uint8, height * plane.line_size).reshape(height, -1)
        return rows[:, :width]


class Skipped(Frame):
    """Stands for a picture that a decoder passed over."""

    def __init__(self) -> None:
        """It holds nothing."""

    @property
    def picture(self) -> Picture:
        raise LookupError("this picture was skimmed over")


class Pictures(Sequence[Picture]):
    """A batch as it is shown. Each picture is restored when it is first looked at."""

    def __init__(self, frames: Sequence[Frame], restoration: Restoration) -> None:
        self.frames, self._restoration = frames, restoration
        self._shown: list[Picture | None] = [None] * len(frames)

    def __len__(self) -> int:
        return len(self.frames)

    @overload
    def __getitem__(self, index: int) -> Picture: ...
    @overload
    def __getitem__(self, index: slice) -> "Pictures": ...
    def __getitem__(self, index: int | slice) -> "Picture | Pictures":
        if isinstance(index, slice):
            return Pictures(self.frames[index], self._restoration)
        if (shown := self._shown[index]) is None:
            shown = self._shown[index] = self._restoration.apply(self.frames[index].picture)
        return shown


def unrestored_luma(pictures: Sequence[Picture], index: int) -> Plane:
    return pictures.frames[index].luma if isinstance(pictures, Pictures) else luma(pictures[index])


def unrestored(pictures: Sequence[Picture], index: int) -> Picture:
    """What references are built from, so that a listener never pays for the filter."""
    return pictures.frames[index].picture if isinstance(pictures, Pictures) else pictures[index]


class Stream:
    """One run of pictures, of which the first is an IDR. All are references, but for those of a group."""

    def __init__(self, video_format: Format) -> None:
        self.format, self._sequence = video_format, video_format.sequence
        self._decoder, self._count = open_decoder(), 0
        # A slice could carry a header of its own, to make the decoder allocate far more.
        coded_pixels = 256 * (self._sequence.columns + 4) * self._sequence.rows
        self._decoder.options["max_pixels"] = str(coded_pixels)

    def splice(self, picture: Picture) -> None:
        """The picture must hold no sample of 0."""
        self._feed(syntax.pcm_picture(picture, self._sequence, self._count, self._count))

    def decode(self, slices: bytes) -> Frame:
        first = self._count
        return self._sound(self._feed(START_CODE + slices), first, 1)[0]

    def decode_group(self, group: Group) -> list[Frame]:
        """In the order of capture."""
        first = self._count
        frames = [frame for slices in group.pictures for frame in self._feed(START_CODE + slices)]
        if not group.goes_on:
            frames += self._decoded(None)
        while group.goes_on and (late := self._decoded(av.Packet(_END_OF_SEQUENCE))):
            frames += late
        return self._sound(frames, first, len(group.pictures))

    def skim_group(self, group: Group) -> list[Frame]:
        """Decodes only what later pictures may be built from. All but the last picture are `Skipped`."""
        needed = group.needed
        last = self.decode_group(group._replace(pictures=needed))[-1]
        self._count += len(group.pictures) - len(needed)
        return [*[Skipped()] * (len(group.pictures) - 1), last]

    def _feed(self, data: bytes) -> list[av.VideoFrame]:
        if self._count == 0:
            data = (
                START_CODE.join((b"", self.format.sps, self.format.pps, syntax.pcm_pps(self._sequence)))
                + data
            )
        packet = av.Packet(data)
        packet.pts, self._count = self._count, self._count + 1
        return self._decoded(packet)

    def _decoded(self, packet: "av.Packet[Any] | None") -> list[av.VideoFrame]:
        try:
            return self._decoder.decode(packet)
        except av.FFmpegError as error:
            raise MalformedError(f"H.264 does not decode: {error.strerror}") from error

    def _sound(self, output: list[av.VideoFrame], first: int, count: int) -> list[Frame]:
        """Leaves out the spliced pictures, which come late from a stream that may have B frames."""
        frames = [frame for frame in output if (frame.pts or 0) >= first]
        if not frames or len(frames) != count or any(frame.is_corrupt for frame in frames):
            raise MalformedError("H.264 gave no sound picture")
        width, height = self.format.size
        for frame in frames:
            if (
                frame.format.name not in ("yuv420p", "yuvj420p")
                or frame.width < width
                or frame.height < height
            ):
                raise MalformedError("H.264 gave a picture of the wrong format")
        return [Frame(frame, self.format.size) for frame in frames]
