"""Cameras that deliver in real time, and that may vanish and return: V4L2 devices and RTSP streams."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from node_agent.sources.containers import open_input
from node_agent.sources.convert import Converter
from node_agent.sources.names import url_host
from node_agent.sources.source import Capture
from node_agent.sources.timeline import Timeline
from node_agent.sources.video import decode, seconds_of, stream_rate, video_stream
from shared_proto.errors import OverhearError

log = logging.getLogger(__name__)

OPEN_TIMEOUT_S = 10.0
READ_TIMEOUT_S = 5.0
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 8.0
USB2_RAW_PIXELS = 640 * 480  # above this, USB 2 cameras reach their full rate only in MJPEG


class _Connection(NamedTuple):
    container: InputContainer
    stream: av.VideoStream
    first: av.VideoFrame
    rest: Iterator[av.VideoFrame]


class LiveSource(ABC):
    """Must work when opened; after that it reconnects until closed. close() is safe from any thread."""

    live = True

    def __init__(self, name: str, size: tuple[int, int] | None, rate: Fraction | None) -> None:
        self._name = name
        self._closed = threading.Event()
        self._lock = threading.Lock()
        connection = self._connect()
        try:
            self._converter = Converter(name, connection.first, size)
        except OverhearError:
            connection.container.close()
            raise
        self._unclaimed: _Connection | None = connection
        own_rate = stream_rate(connection.stream)
        self.width, self.height = self._converter.size
        self.rate = min(rate or own_rate, own_rate)
        self.frame_count: int | None = None
        self._timeline = Timeline(own_rate, self.rate)
        self._last_arrival = time.monotonic()

    def frames(self) -> Iterator[Capture]:
        while connection := self._claim() or self._reconnect():
            self._timeline.interrupt(round((time.monotonic() - self._last_arrival) * 1e6))
            with connection.container:
                for frame in chain([connection.first], connection.rest):
                    if self._closed.is_set():
                        return
                    self._last_arrival = time.monotonic()
                    if (time_us := self._timeline.place(seconds_of(frame, connection.stream))) is not None:
                        yield Capture(self._converter.convert(frame), time_us)
            log.warning("%s: the video stopped; reconnecting", self._name)

    def close(self) -> None:
        self._closed.set()
        # A connection in use is closed by its reader: FFmpeg does not survive a close during a read.
        if connection := self._claim():
            connection.container.close()

    @abstractmethod
    def _open(self) -> InputContainer: ...

    def _claim(self) -> _Connection | None:
        with self._lock:
            connection, self._unclaimed = self._unclaimed, None
        return connection

    def _connect(self) -> _Connection:
        started = time.monotonic()
        try:
            container = self._open()
        except av.FFmpegError as error:
            # FFmpeg reports an RTSP time-out as invalid data.
            late = time.monotonic() - started >= min(OPEN_TIMEOUT_S, READ_TIMEOUT_S)
            reason = "it did not answer in time" if late else error.strerror
            # Not chained, because FFmpeg's own message holds the whole URL.
            raise OverhearError(f"{self._name}: cannot open the camera: {reason}") from None
        with ExitStack() as on_failure:
            on_failure.enter_context(container)
            stream = video_stream(self._name, container)
            frames = decode(container, stream, patience_s=OPEN_TIMEOUT_S)
            if (first := next(frames, None)) is None:
                raise OverhearError(f"{self._name}: the camera sends no video that can be decoded")
            on_failure.pop_all()
        return _Connection(container, stream, first, frames)

    def _reconnect(self) -> _Connection | None:
        delay_s = FIRST_RETRY_S
        while not self._closed.wait(delay_s):
            try:
                return self._connect()
            except OverhearError as error:
                log.info("%s", error)
                delay_s = min(2 * delay_s, LONGEST_RETRY_S)
        return None


class RtspSource(LiveSource):
    def __init__(self, url: str, size: tuple[int, int] | None, rate: Fraction | None) -> None:
        scheme, separator, rest = url.partition("://")
        self._url = scheme.lower() + separator + rest
        super().__init__(f"{scheme}://{url_host(url)}", size, rate)

    def _open(self) -> InputContainer:
        options = {
            "rtsp_transport": "tcp",
            "allowed_media_types": "video",
            "timeout": str(round(READ_TIMEOUT_S * 1e6)),
        }
        return open_input(self._url, options, timeout=(OPEN_TIMEOUT_S, READ_TIMEOUT_S))


class DeviceSource(LiveSource):
    def __init__(self, path: Path, size: tuple[int, int] | None, rate: Fraction | None) -> None:
        self._options = {"framerate": str(rate)} if rate else {}
        if size:
            self._options["video_size"] = f"{size[0]}x{size[1]}"
        self._prefer_mjpeg = size is not None and size[0] * size[1] > USB2_RAW_PIXELS
        super().__init__(str(path), size, rate)

    def _open(self) -> InputContainer:
        if self._prefer_mjpeg:
            with suppress(av.FFmpegError):
                return self._open_with({**self._options, "input_format": "mjpeg"})
        return self._open_with(self._options)

    def _open_with(self, options: dict[str, str]) -> InputContainer:
        return open_input(self._name, options, format="v4l2")
