"""Writes timed pictures as an ordinary video file."""

import contextlib
import statistics
from collections.abc import Sequence
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Literal, TypeAlias

import av
import cv2
import numpy as np

from shared_proto.media.picture import Picture, planes, size_of, tag_colours, to_frame

Coding: TypeAlias = Literal["lossy", "lossless", "raw"]  # the first goes into MP4, the others into Matroska

_X264 = {"lossy": {"preset": "veryfast", "crf": "18"}, "lossless": {"preset": "ultrafast", "qp": "0"}}
_APPLE_DATE = "com.apple.quicktime.creationdate"
_MILLISECOND = Fraction(1, 1000)
_LONGEST_STEP_MS = 2**31 - 2  # MP4 cannot hold a picture for longer than these 24 days


def nominal_rate(times_ms: Sequence[int]) -> Fraction:
    """The rate for a file's header. Each picture still keeps its own time."""
    steps = [b - a for a, b in pairwise(times_ms) if b > a]
    if not steps:
        return Fraction(25)
    typical = statistics.median_low(steps)
    steady = [step for step in steps if typical / 2 <= step <= typical * 3 / 2]
    rate = Fraction(1000 * len(steady), sum(steady))
    # Times are whole milliseconds, so the rate is known only that well.
    return Fraction(round(rate)) if abs(rate - round(rate)) <= rate / sum(steady) and rate > 1 else rate


def black(width: int, height: int) -> Picture:
    picture = np.full((height * 3 // 2, width), 128, np.uint8)
    picture[:height] = 16
    return picture


def fit(picture: Picture, width: int, height: int) -> Picture:
    """A new picture of that size that holds this one, undistorted, between black bars."""
    own_width, own_height = size_of(picture)
    scale = min(width / own_width, height / own_height)
    across, down = max(1, round(own_width * scale / 2)), max(1, round(own_height * scale / 2))
    left, top = (width // 2 - across) // 2, (height // 2 - down) // 2
    result, method = black(width, height), cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    for target, source, unit in zip(planes(result), planes(picture), (2, 1, 1), strict=True):
        scaled = cv2.resize(source, (across * unit, down * unit), interpolation=method)
        target[top * unit : (top + down) * unit, left * unit : (left + across) * unit] = scaled
    return result


def _clear_coarse_time(path: Path) -> None:
    """The movie header's creation time is in whole seconds, so a tag of that name has the milliseconds.

    Given both, FFmpeg 9 reports the two joined by a semicolon. The track's headers keep their times.
    """
    with path.open("r+b") as file:
        head = file.read(256)
        movie = int.from_bytes(head[:4])  # it follows the file type box
        if head[movie + 4 : movie + 8] == b"moov" and head[movie + 12 : movie + 16] == b"mvhd":
            file.seek(movie + 20)
            file.write(bytes(8 if head[movie + 16] else 4))


class VideoFile:
    """Methods raise OSError (FileExistsError too) or av.FFmpegError."""

    def __init__(
        self, path: Path, size: tuple[int, int], rate: Fraction, coding: Coding, threads: int = 0
    ) -> None:
        self.path, self.size, self.frames, self._is_mp4 = path, size, 0, coding == "lossy"
        self._step_ms = min(max(1, round(1000 / rate)), _LONGEST_STEP_MS)
        self.start_ms = self.end_ms = 0  # the first picture's time, and when the last one ends
        self._origin_ms, self._pts = 0, -1
        location = f"file:{path.absolute()}"
        if self._is_mp4:
            layout = {"movflags": "+faststart+use_metadata_tags", "video_track_timescale": "1000"}
            self._container = av.open(location, "w", "mp4", container_options=layout)
        else:
            self._container = av.open(location, "w", "matroska")
        rate = max(rate.limit_denominator(1001), Fraction(1, 1001))
        if coding == "raw":
            self._stream = self._container.add_stream("rawvideo", rate)
        else:
            # No B-frames: reordering across a long gap upsets MP4's timestamps.
            options = _X264[coding] | {"bf": "0", "g": str(max(1, round(2 * rate)))}
            self._stream = self._container.add_stream("libx264", rate, options)
        self._encode = self._stream.encode
        codec = self._stream.codec_context
        codec.width, codec.height, codec.pix_fmt, codec.thread_count = *size, "yuv420p", threads
        self._stream.time_base = codec.time_base = _MILLISECOND
        tag_colours(codec)
        path.touch(exist_ok=False)

    def write(self, time_ms: int, picture: Picture) -> None:
        if not self.frames:
            self._origin_ms = self.start_ms = time_ms
            with contextlib.suppress(ValueError):  # past the year 9999
                began = datetime.fromtimestamp(time_ms / 1000, UTC)
                self._container.metadata["creation_time"] = began.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
                if self._is_mp4:  # where photo libraries look
                    self._container.metadata[_APPLE_DATE] = began.strftime("%Y-%m-%dT%H:%M:%S%z")
        self._origin_ms = max(self._origin_ms, time_ms - self._pts - _LONGEST_STEP_MS)
        self._pts = max(time_ms - self._origin_ms, self._pts + 1)  # players drop pictures that share a time
        frame = to_frame(np.ascontiguousarray(picture))
        frame.pts, frame.time_base = self._pts, _MILLISECOND
        self._mux(frame)
        self.frames += 1
        self.end_ms = self._origin_ms + self._pts + self._step_ms

    def finish(self) -> None:
        self._mux(None)
        self._container.close()
        if self._is_mp4:
            _clear_coarse_time(self.path)

    def discard(self) -> None:
        with contextlib.suppress(OSError, av.FFmpegError):
            self._container.close()
        self.path.unlink(missing_ok=True)

    def _mux(self, frame: av.VideoFrame | None) -> None:
        for packet in self._encode(frame):
            packet.duration = self._step_ms  # or MP4 loses the last picture
            self._container.mux(packet)
