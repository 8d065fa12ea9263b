"""Puts live chunks into one of FFmpeg's containers, without coding them again."""

import io
from collections.abc import Iterable
from contextlib import suppress
from typing import IO, cast

import av
from av.container import OutputContainer

from basestation.web.video.chunks import Chunk
from basestation.web.video.track import MILLISECOND


class Remuxer:
    """Opens its target with the first chunk, which is a key frame."""

    def __init__(self, target: str | io.RawIOBase, container: str, **options: str) -> None:
        self._target = target if isinstance(target, str) else cast(IO[bytes], target)
        self._format, self._options = container, {"flush_packets": "1", **options}
        self._container: OutputContainer | None = None
        self._origin_ms, self._last_pts = 0, -1

    def write(self, chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            container = self._container or self._open(chunk)
            for frame in chunk.frames:
                packet = av.Packet(frame.data)
                packet.stream, packet.time_base = container.streams[0], MILLISECOND
                self._last_pts = max(self._last_pts + 1, frame.time_ms - self._origin_ms)
                packet.pts = packet.dts = self._last_pts
                packet.is_keyframe = frame.key
                container.mux(packet)

    def close(self) -> None:
        container, self._container = self._container, None
        if container:
            with suppress(av.FFmpegError, OSError):
                container.close()

    def _open(self, first: Chunk) -> OutputContainer:
        self._origin_ms = first.frames[0].time_ms
        # Reading the first frame yields a stream with its parameter sets, which RTSP announces.
        with av.open(io.BytesIO(first.frames[0].data), "r", format="h264") as probe:
            self._container = av.open(self._target, "w", format=self._format, container_options=self._options)
            self._container.add_stream_from_template(probe.streams.video[0])
        return self._container
