"""Codes live batches into the pieces that viewers receive."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

from basestation.web.video.pictures import fitted, jpeg
from basestation.web.video.track import CodedFrame, OutputTrack
from shared_proto.media.picture import Picture, size_of

SIDES = (320, 640, 1280, 1920)  # few, so that viewers share encoders

_KEY_INTERVAL_MS = 2000
_LONGEST_PAUSE_MS = 3000  # after a longer one, or when time is set back, a new track starts
_JPEG_INTERVAL_MS = 120


class Rendition(NamedTuple):
    camera: int
    format: Literal["h264", "jpeg"]
    side: int


class Part(IntEnum):
    HEADER = 1
    FRAGMENT = 2
    JPEG = 3


@dataclass(frozen=True, slots=True)
class Chunk:
    rendition: Rendition
    key: bool  # a viewer can start here
    message: bytes  # for the WebSocket
    size: tuple[int, int] = (0, 0)
    frames: Sequence[CodedFrame] = ()


class H264Coder:
    def __init__(self, rendition: Rendition) -> None:
        self._rendition = rendition
        self._track: OutputTrack | None = None
        self._last_ms = self._last_key_ms = 0
        self._interval_ms = 40.0

    def code(self, times: Sequence[int], pictures: Sequence[Picture], key: bool) -> Chunk | None:
        size = fitted(size_of(pictures[0]), self._rendition.side)
        track, pause = self._track, times[0] - self._last_ms
        if track is None or track.size != size or not 0 <= pause < _LONGEST_PAUSE_MS:
            track = self._track = OutputTrack(size, times[0])
            key = True
        elif len(times) == 1:
            self._interval_ms += (max(1, pause) - self._interval_ms) / 4
        if len(times) > 1:
            self._interval_ms = (times[-1] - times[0]) / (len(times) - 1)
        if key := key or times[0] - self._last_key_ms >= _KEY_INTERVAL_MS:
            self._last_key_ms = times[0]
        self._last_ms = times[-1]
        frames = [
            track.encode(time_ms, picture, key and index == 0)
            for index, (time_ms, picture) in enumerate(zip(times, pictures, strict=True))
        ]
        camera, fragment = (
            self._rendition.camera,
            track.fragment(frames, round(times[-1] + self._interval_ms)),
        )
        message = part(Part.FRAGMENT, camera, times[-1], fragment)
        if key:
            message = part(Part.HEADER, camera, track.origin_ms, track.header) + message
        return Chunk(self._rendition, key, message, size, frames)


class JpegCoder:
    def __init__(self, rendition: Rendition) -> None:
        self._rendition, self._last_ms = rendition, 0

    def code(self, times: Sequence[int], pictures: Sequence[Picture], key: bool) -> Chunk | None:
        if not key and 0 <= times[-1] - self._last_ms < _JPEG_INTERVAL_MS:
            return None
        self._last_ms = times[-1]
        image = jpeg(pictures[-1], self._rendition.side, quality=75)
        return Chunk(self._rendition, True, part(Part.JPEG, self._rendition.camera, times[-1], image))


def part(kind: Part, camera: int, time_ms: int, body: bytes) -> bytes:
    return struct.pack(">BBQI", kind, camera, time_ms, len(body)) + body
