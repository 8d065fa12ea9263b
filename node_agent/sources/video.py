"""Video files, and the decoding that live sources share with them."""

import logging
import math
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Disposition

from node_agent.sources.containers import fraction, open_file
from node_agent.sources.convert import Converter, check_size
from node_agent.sources.source import Capture
from node_agent.sources.timeline import Timeline, nominal_rate
from shared_proto.errors import OverhearError

log = logging.getLogger(__name__)

# FFmpeg will render a text file as a scrolling terminal.
TEXT_FORMATS = frozenset({"tty", "bin", "xbin", "adf", "idf"})
_NO_TIMESTAMPS = 0x80  # AVFMT_NOTIMESTAMPS
_SLACK_FRAMES = 5  # a stated length may count B frames' delay, or a last frame that is held


def video_stream(name: str, container: InputContainer) -> av.VideoStream:
    """The first stream of moving pictures, set to decode on one thread."""
    if container.format.name in TEXT_FORMATS:
        raise OverhearError(f"{name}: this is text, not video")
    for stream in container.streams.video:
        if stream.disposition & Disposition.attached_pic:
            continue
        if stream.codec_context is None:
            raise OverhearError(f"{name}: there is no decoder for its video codec")
        stream.codec_context.thread_count = 1
        return stream
    found = "only cover art" if container.streams.video else "no video stream"
    raise OverhearError(f"{name}: it holds {found}")


def stream_rate(stream: av.VideoStream) -> Fraction:
    if stream.container.format.flags & _NO_TIMESTAMPS:  # bare H.264's average is always given as 25
        return nominal_rate(fraction(stream.codec_context.framerate), fraction(stream.average_rate))
    return nominal_rate(*map(fraction, (stream.average_rate, stream.guessed_rate, stream.base_rate)))


def decode(
    container: InputContainer, stream: av.VideoStream, patience_s: float = math.inf
) -> Iterator[av.VideoFrame]:
    """Every frame that decodes, until the input ends, breaks, or gives no picture for `patience_s`."""
    last_picture = time.monotonic()
    try:
        for packet in container.demux(stream):
            # An empty packet would end the decoder.
            if packet.size and (frames := _decode_packet(stream, packet)):
                yield from frames
                last_picture = time.monotonic()
            elif time.monotonic() - last_picture > patience_s:
                break
    except (av.FFmpegError, IndexError):  # PyAV raises IndexError if damage looks like a new stream
        pass
    yield from _decode_packet(stream, None)


def _decode_packet(stream: av.VideoStream, packet: "av.Packet[av.VideoStream] | None") -> list[av.VideoFrame]:
    try:
        return stream.codec_context.decode(packet)
    except av.FFmpegError:
        return []


def seconds_of(frame: av.VideoFrame, stream: av.VideoStream) -> float | None:
    # Frames drained from the decoder carry no time base of their own.
    return None if frame.pts is None or not stream.time_base else float(frame.pts * stream.time_base)


def _stated_end_s(stream: av.VideoStream) -> float:
    """0 if the file does not say. The container's own length may be that of its sound."""
    container = stream.container
    assert isinstance(container, InputContainer)
    if stream.duration and stream.time_base:
        return float(((stream.start_time or 0) + stream.duration) * stream.time_base)
    return (container.duration or 0) / av.time_base if len(container.streams) == 1 else 0


class VideoFileSource:
    live = False

    def __init__(self, path: Path, size: tuple[int, int] | None, rate: Fraction | None) -> None:
        self._path = path
        self._closed = self._warned = False
        with self._open() as container:
            stream = video_stream(str(path), container)
            if size is None and stream.codec_context.width:  # before paying to decode a huge frame
                check_size(str(path), stream.codec_context.width, stream.codec_context.height)
            first = next(decode(container, stream), None)
            if first is None:
                raise OverhearError(f"{path}: none of its video can be decoded")
            self._converter = Converter(str(path), first, size)
            self._own_rate = stream_rate(stream)
            own_count = stream.frames or (container.duration or 0) * self._own_rate / av.time_base
        self.width, self.height = self._converter.size
        self.rate = min(rate or self._own_rate, self._own_rate)
        self.frame_count = max(0, round(own_count * self.rate / self._own_rate)) or None

    def frames(self) -> Iterator[Capture]:
        timeline = Timeline(self._own_rate, self.rate)
        with self._open() as container:
            stream = video_stream(str(self._path), container)
            seconds = None
            for frame in decode(container, stream):
                if self._closed:
                    return
                if (time_us := timeline.place(seconds := seconds_of(frame, stream))) is not None:
                    yield Capture(self._converter.convert(frame), time_us)
            if seconds is not None:
                self._warn_if_cut_short(seconds, _stated_end_s(stream))

    def close(self) -> None:
        self._closed = True

    def _warn_if_cut_short(self, last_s: float, stated_s: float) -> None:
        if last_s + _SLACK_FRAMES / self._own_rate < stated_s and not self._warned:
            self._warned = True
            log.warning(
                "%s: its video ends after %.1f s of %.1f s; it may be cut short", self._path, last_s, stated_s
            )

    def _open(self) -> InputContainer:
        try:
            return open_file(self._path)
        except (FileNotFoundError, PermissionError) as error:
            raise OverhearError(f"{self._path}: {error.strerror}") from error
        except av.FFmpegError as error:
            raise OverhearError(f"{self._path}: not a video file, or damaged beyond reading") from error
