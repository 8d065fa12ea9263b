"""Puts coded frames into one of FFmpeg's containers, without coding them again.

Run as a script, it publishes the frames on its standard input over RTSP. That needs a process of its own,
since PyAV holds the GIL while it connects: a silent server would stop the whole base. To keep that process
small, this file imports nothing of ours.
"""

import io
import signal
import struct
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from typing import IO, TypeAlias, cast

import av
from av.container import OutputContainer

Frames: TypeAlias = Iterable[tuple[int, bytes, bool]]  # capture time, Annex B, and whether it is a key frame

CONNECTED = "connected"

_LONGEST_STEP_MS = 60_000  # a longer pause is closed up
_LONGEST_SEAM_MS = 200
_PREFIX = struct.Struct(">Q?I")
# The timeout is in microseconds. MediaMTX would cut packets of FFmpeg's usual size up again.
_RTSP_OPTIONS = {"rtsp_transport": "tcp", "timeout": "5000000", "pkt_size": "1400"}


class Remuxer:
    """Opens its target with the first frame, which must be a key frame."""

    def __init__(self, target: str | io.RawIOBase, container: str, **options: str) -> None:
        self._target = target if isinstance(target, str) else cast(IO[bytes], target)
        self._format, self._options = container, {"flush_packets": "1", **options}
        self._container: OutputContainer | None = None
        self._origin_ms, self._last_pts, self._step_ms = 0, -1, 1

    def write(self, frames: Frames) -> None:
        for time_ms, data, key in frames:
            container = self._container or self._open(time_ms, data)
            packet = av.Packet(data)
            packet.stream, packet.time_base = container.streams[0], Fraction(1, 1000)
            # When the site's time is set, the stream's own must run on, or players stall.
            if 0 < (step_ms := time_ms - self._origin_ms - self._last_pts) <= _LONGEST_STEP_MS:
                self._step_ms = min(step_ms, _LONGEST_SEAM_MS)
            else:
                self._origin_ms = time_ms - self._last_pts - (self._step_ms if step_ms else 1)
            packet.pts = packet.dts = self._last_pts = time_ms - self._origin_ms
            packet.is_keyframe = key
            container.mux(packet)

    def close(self) -> None:
        container, self._container = self._container, None
        if container:
            with suppress(av.FFmpegError, OSError):
                container.close()

    def _open(self, time_ms: int, key_frame: bytes) -> OutputContainer:
        self._origin_ms = time_ms
        # Reading the first frame yields a stream with its parameter sets, which RTSP announces.
        with av.open(io.BytesIO(key_frame), "r", format="h264") as probe:
            self._container = av.open(self._target, "w", format=self._format, container_options=self._options)
            self._container.add_stream_from_template(probe.streams.video[0])
        return self._container


def packed(frames: Frames) -> bytes:
    return b"".join(_PREFIX.pack(time_ms, key, len(data)) + data for time_ms, data, key in frames)


def _unpacked(source: IO[bytes]) -> Iterator[tuple[int, bytes, bool]]:
    while len(prefix := source.read(_PREFIX.size)) == _PREFIX.size:
        time_ms, key, length = _PREFIX.unpack(prefix)
        yield time_ms, source.read(length), key


def _publish(source: IO[bytes]) -> None:
    """Reads a line with the URL, then packed frames. Prints CONNECTED, and the cause if it fails."""
    url = source.readline().decode().strip()  # not an argument, where every user could read its password
    with closing(Remuxer(url, "rtsp", **_RTSP_OPTIONS)) as remuxer:
        try:
            for index, frame in enumerate(_unpacked(source)):
                remuxer.write([frame])
                if index == 0:
                    print(CONNECTED, flush=True)
        except av.InvalidDataError:
            print("it gave no RTSP answer", flush=True)
        except (av.FFmpegError, OSError) as error:
            print(error.strerror, flush=True)  # the full text holds the URL


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the base, which then ends this
    _publish(sys.stdin.buffer)
