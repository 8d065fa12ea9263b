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
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from node_agent.capture.conversion.containers import open_input
from node_agent.capture.conversion.convert import Converter
from node_agent.capture.conversion.decoding import Shown, decode, packets, stream_rate, video_stream
from node_agent.capture.live.arrival import ArrivalClock
from node_agent.capture.names import url_host
from node_agent.capture.source import Capture
from node_agent.capture.timeline import DEFAULT_RATE, Thinner
from shared_proto.errors import OverhearError

log = logging.getLogger(__name__)

OPEN_TIMEOUT_S = 10.0
READ_TIMEOUT_S = 5.0
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 8.0
USB2_RAW_PIXELS = 640 * 480  # above this, USB 2 cameras reach their full rate only in MJPEG
_READY_S = 0.002  # a packet that is read sooner was already there
_LEAST_STEP_US = 1000  # recordings keep milliseconds


class _Connection(NamedTuple):
    container: InputContainer
    rate: Fraction
    first: Shown
    rest: Iterator[Shown]


def _restamped(
    container: InputContainer, stream: av.VideoStream, rate: Fraction, origin_s: float
) -> "Iterator[av.Packet[Any]]":
    """Packets stamped with their time of capture, which the decoder then carries over to their frames."""
    clock: ArrivalClock[av.Packet[Any]] = ArrivalClock(float(1 / rate))
    tick = float(stream.time_base or 1)

    def stamped(ready: "list[tuple[av.Packet[Any], float]]") -> "Iterator[av.Packet[Any]]":
        for packet, time_s in ready:
            packet.pts, packet.dts = round((time_s - origin_s) / tick), None
            yield packet

    asked = time.monotonic()
    for packet in packets(container):
        if packet.stream_index == stream.index:
            now, stamp = time.monotonic(), None if packet.pts is None else packet.pts * tick
            yield from stamped(clock.add(packet, stamp, now, waited=now - asked > _READY_S, size=packet.size))
            asked = time.monotonic()
    yield from stamped(clock.flush())


class LiveSource(ABC):
    """Must work when opened; after that it reconnects until closed. close() is safe from any thread."""

    live = True

    def __init__(self, name: str, size: tuple[int, int] | None, rate: Fraction | None) -> None:
        self._name = name
        self.fault = ""  # why no frames come; empty while they do
        self._closed = threading.Event()
        self._lock = threading.Lock()
        self._opened_s = time.monotonic()
        connection = self._connect()
        try:
            self._converter = Converter(name, connection.first.frame, connection.first.display, size)
        except OverhearError:
            connection.container.close()
            raise
        self._unclaimed: _Connection | None = connection
        self.width, self.height = self._converter.size
        self.rate = min(rate or connection.rate, connection.rate)
        self.frame_count: int | None = None
        self._first_us = round((connection.first.seconds or 0) * 1e6)
        self.origin_us = round(self._opened_s * 1e6) + self._first_us  # time 0, on the monotonic clock
        self._last_us = -_LEAST_STEP_US

    def frames(self) -> Iterator[Capture]:
        while connection := self._claim() or self._reconnect():
            thinner = Thinner(connection.rate, self.rate)
            self.fault = ""
            with connection.container:
                for frame, display, seconds in chain([connection.first], connection.rest):
                    if self._closed.is_set():
                        return
                    time_us = 0 if seconds is None else round(seconds * 1e6) - self._first_us
                    self._last_us = max(time_us, self._last_us + _LEAST_STEP_US)
                    if thinner.keeps(self._last_us):
                        yield Capture(self._converter.convert(frame, display), self._last_us)
            self.fault = f"{self._name}: the video stopped"
            log.warning("%s; reconnecting", self.fault)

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
            rate = stream_rate(stream) or DEFAULT_RATE
            frames = decode(stream, _restamped(container, stream, rate, self._opened_s), OPEN_TIMEOUT_S)
            if (first := next(frames, None)) is None:
                raise OverhearError(f"{self._name}: the camera sends no video that can be decoded")
            on_failure.pop_all()
        return _Connection(container, rate, first, frames)

    def _reconnect(self) -> _Connection | None:
        delay_s = FIRST_RETRY_S
        while not self._closed.wait(delay_s):
            try:
                return self._connect()
            except OverhearError as error:
                self.fault = str(error)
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
