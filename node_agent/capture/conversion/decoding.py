"""From a container's packets to progressive frames, for files and live sources alike."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import av
import av.filter
from av.container import InputContainer
from av.stream import Disposition

from node_agent.capture.conversion.containers import fraction
from node_agent.capture.conversion.display import DisplayInfo, DisplayInfoReader
from node_agent.capture.timeline import believable_rate
from shared_proto.errors import OverhearError

# FFmpeg will render a text file as a scrolling terminal.
TEXT_FORMATS = frozenset({"tty", "bin", "xbin", "adf", "idf"})
_NO_TIMESTAMPS = 0x80  # AVFMT_NOTIMESTAMPS


class Shown(NamedTuple):
    frame: av.VideoFrame
    display: DisplayInfo
    seconds: float | None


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


def is_bare(stream: av.VideoStream) -> bool:
    """Whether there is no container, so that FFmpeg makes up the timestamps and the average rate."""
    layout = stream.container.format
    return bool(layout.flags & _NO_TIMESTAMPS) or layout.name.endswith("_pipe")


def stream_rate(stream: av.VideoStream) -> Fraction | None:
    if is_bare(stream):
        return believable_rate(fraction(stream.codec_context.framerate))
    return believable_rate(*map(fraction, (stream.average_rate, stream.guessed_rate, stream.base_rate)))


def packets(container: InputContainer) -> "Iterator[av.Packet[Any]]":
    """Those of every stream, until the input ends or breaks."""
    with suppress(av.FFmpegError, IndexError):  # PyAV raises IndexError if damage looks like a new stream
        # An empty packet would end the decoder.
        yield from (packet for packet in container.demux() if packet.size)


def decode(
    stream: av.VideoStream,
    source: "Iterable[av.Packet[Any]]",
    patience_s: float = math.inf,
    on_damage: Callable[[], None] = lambda: None,
) -> Iterator[Shown]:
    """Every frame that decodes, until the packets end or give no picture for `patience_s`."""
    reader, tick = DisplayInfoReader(stream), fraction(stream.time_base)

    def frames_of(packet: "av.Packet[Any] | None") -> list[Shown]:
        try:
            frames = stream.codec_context.decode(packet)
        except av.FFmpegError:
            on_damage()
            return []
        if any(frame.is_corrupt for frame in frames):
            on_damage()
        # Frames drained from the decoder carry no time base of their own.
        return [
            Shown(
                frame, reader.read(frame), float(frame.pts * tick) if tick and frame.pts is not None else None
            )
            for frame in frames
        ]

    def all_frames() -> Iterator[Shown]:
        last_picture = time.monotonic()
        for packet in source:
            if packet.stream_index == stream.index and (frames := frames_of(packet)):
                yield from frames
                last_picture = time.monotonic()
            elif time.monotonic() - last_picture > patience_s:
                break
        yield from frames_of(None)

    return _progressive(all_frames())


def _progressive(frames: Iterable[Shown]) -> Iterator[Shown]:
    deinterlacer: _Deinterlacer | None = None
    for shown in frames:
        if deinterlacer and deinterlacer.shape != _shape(shown.frame):
            yield from deinterlacer.push(None)
            deinterlacer = None
        if deinterlacer is None and shown.frame.interlaced_frame and min(_shape(shown.frame)[:2]) >= 16:
            deinterlacer = _Deinterlacer(shown.frame)
        yield from deinterlacer.push(shown) if deinterlacer else [shown]
    if deinterlacer:
        yield from deinterlacer.push(None)


def _shape(frame: av.VideoFrame) -> tuple[int, int, str]:
    return frame.width, frame.height, frame.format.name


class _Deinterlacer:
    """Gives one frame for each, a frame late. Progressive frames pass through unchanged."""

    def __init__(self, like: av.VideoFrame) -> None:
        self.shape = _shape(like)
        self._waiting: deque[Shown] = deque()
        self._graph = graph = av.filter.Graph()
        size, layout = f"{like.width}x{like.height}", like.format.name
        graph.link_nodes(
            graph.add("buffer", f"video_size={size}:pix_fmt={layout}:time_base=1/1:range={like.color_range}"),
            graph.add("yadif", "mode=send_frame:deint=interlaced:threads=1"),
            graph.add("buffersink"),
        ).configure()

    def push(self, shown: Shown | None) -> Iterator[Shown]:
        """None ends it."""
        self._waiting.extend([shown] if shown else [])
        self._graph.push(shown.frame if shown else None)
        with suppress(av.BlockingIOError, av.EOFError):
            while self._waiting:
                frame = self._graph.pull()
                assert isinstance(frame, av.VideoFrame)
                yield self._waiting.popleft()._replace(frame=frame)
