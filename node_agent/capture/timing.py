"""Gives each of a source's pictures its time of capture on this machine's monotonic clock."""

import threading
import time
from collections.abc import Iterator

from node_agent.capture import Source
from node_agent.capture.live.picamera import PiCameraSource
from node_agent.capture.live.streams import LiveSource
from shared_proto.media.picture import Picture


def timed_pictures(
    source: Source, stopping: threading.Event, *, start_at: float | None = None, loop: bool = False
) -> Iterator[tuple[Picture, float]]:
    """A source that is not live is played at its own pace, from `start_at`."""
    if isinstance(source, PiCameraSource | LiveSource):
        return ((picture, (source.origin_us + time_us) / 1e6) for picture, time_us in source.frames())
    return _played(source, stopping, start_at or time.monotonic(), loop)


def _played(
    source: Source, stopping: threading.Event, start_at: float, loop: bool
) -> Iterator[tuple[Picture, float]]:
    while True:
        seconds = 0.0
        for picture, time_us in source.frames():
            seconds = time_us / 1e6
            if stopping.wait(max(0, start_at + seconds - time.monotonic())):
                return
            yield picture, start_at + seconds
        if not loop:
            return
        # A whole number of frames, since containers round their timestamps.
        start_at += float((round(seconds * source.rate) + 1) / source.rate)
