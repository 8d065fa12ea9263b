"""Video files."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from node_agent.capture.conversion.containers import open_file
from node_agent.capture.conversion.convert import Converter, check_size
from node_agent.capture.conversion.decoding import decode, is_bare, packets, stream_rate, video_stream
from node_agent.capture.source import Capture
from node_agent.capture.timeline import DEFAULT_RATE, FrameTimes
from shared_proto.errors import OverhearError

_BARE_RATE = Fraction(25)  # what other players assume
_SLACK_FRAMES = 5  # a stated length may count B frames' delay, or a last frame that is held


class _Extent:
    """How far a file's packets reach, against how far it says that they should."""

    def __init__(self, container: InputContainer, stream: av.VideoStream) -> None:
        self._container = container
        self.reached_s: float | None = None
        # Matroska and ASF give only the whole file's length, which may be that of its sound.
        self._only = stream.index if stream.duration and container.format.name != "asf" else None
        self.stated_s = (container.duration or 0) / av.time_base
        if stream.duration and stream.time_base:
            # FFmpeg shortens a cut AVI file's duration to fit, but not its count of frames.
            ticks = max(stream.duration, stream.frames if container.format.name == "avi" else 0)
            self.stated_s = float(((stream.start_time or 0) + ticks) * stream.time_base)

    def packets(self) -> "Iterator[av.Packet[Any]]":
        for packet in packets(self._container):
            stamp = packet.dts if packet.pts is None else packet.pts
            if stamp is not None and packet.time_base and self._only in (None, packet.stream_index):
                end_s = float((stamp + (packet.duration or 0)) * packet.time_base)
                self.reached_s = max(end_s, self.reached_s or 0)
            yield packet


class VideoFileSource:
    live = False

    def __init__(
        self, path: Path, size: tuple[int, int] | None, rate: Fraction | None, true_rate: Fraction | None
    ) -> None:
        self._path = path
        self._closed = False
        with self._open() as container:
            stream = video_stream(str(path), container)
            if size is None and stream.codec_context.width:  # before paying to decode a huge frame
                check_size(str(path), stream.codec_context.width, stream.codec_context.height)
            first = next(decode(stream, packets(container)), None)
            if first is None:
                raise OverhearError(f"{path}: none of its video can be decoded")
            self._converter = Converter(str(path), first.frame, first.display, size)
            self._choose_rate(stream, rate, true_rate, timed=first.seconds is not None)
            own_count = stream.frames or (container.duration or 0) * self._own_rate / av.time_base
        self.width, self.height = self._converter.size
        self.rate = min(rate or self._own_rate, self._own_rate)
        self.frame_count = max(0, round(own_count * self.rate / self._own_rate)) or None

    def frames(self) -> Iterator[Capture]:
        timeline, warn = FrameTimes(self._own_rate, self.rate), self._converter.warn
        with self._open() as container:
            stream = video_stream(str(self._path), container)
            extent = _Extent(container, stream)
            frames = decode(stream, extent.packets(), on_damage=self._warn_of_damage)
            for index, (frame, display, seconds) in enumerate(frames):
                if self._closed:
                    return
                if index == 1 and self._rate_remark:  # a single picture needs no rate
                    warn(self._rate_remark)
                if (time_us := timeline.place(seconds if self._stamps_hold else None)) is not None:
                    yield Capture(self._converter.convert(frame, display), time_us)
            reached_s, stated_s = extent.reached_s, extent.stated_s
            if reached_s and reached_s + (_SLACK_FRAMES - 1) / self._own_rate < stated_s:
                warn(f"its video ends after {reached_s:.1f} s of {stated_s:.1f} s; it may be cut short")

    def close(self) -> None:
        self._closed = True

    def _choose_rate(
        self, stream: av.VideoStream, rate: Fraction | None, true_rate: Fraction | None, timed: bool
    ) -> None:
        stated, bare = stream_rate(stream), is_bare(stream)
        given = true_rate or (None if stated else rate)
        self._rate_remark = None
        if bare and given:
            self._own_rate, self._stamps_hold = given, False
            return
        self._own_rate, self._stamps_hold = stated or (_BARE_RATE if bare else DEFAULT_RATE), True
        if not stated and (bare or not timed):
            self._rate_remark = (
                f"it states no usable frame rate, so {self._own_rate} fps is assumed;"
                " give the true rate with --fps, or as camera.fps on a node"
            )
        elif true_rate and true_rate != stated:
            self._rate_remark = "it has timestamps of its own, so --fps does not apply to it"

    def _warn_of_damage(self) -> None:
        self._converter.warn("some of its frames are damaged, and are skipped or patched")

    def _open(self) -> InputContainer:
        try:
            return open_file(self._path)
        except (FileNotFoundError, PermissionError) as error:
            raise OverhearError(f"{self._path}: {error.strerror}") from error
        except av.FFmpegError as error:
            raise OverhearError(f"{self._path}: not a video file, or damaged beyond reading") from error
