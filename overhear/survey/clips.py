"""The installer's clips and photos, as the site's cameras would see them."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction

from basestation.ingest.keyring import MAX_CAMERAS
from node_agent.capture import Capture, camera_names, open_source
from node_agent.capture.conversion.convert import OversizeError
from node_agent.capture.names import is_url
from shared_proto.errors import OverhearError

MAX_SECONDS = 20
MAX_RATE = Fraction(30)
MAX_PIXELS = 1280 * 720  # a phone films far larger pictures than a camera sends
MAX_BYTES = 1 << 30  # of all pictures together, which are decoded once and used for several runs
LEAST_FRAMES = 8  # fewer say nothing about motion


@dataclass
class Clip:
    """A source that plays from memory."""

    captures: Sequence[Capture]
    width: int
    height: int
    rate: Fraction
    live: bool = False
    frame_count: int | None = None

    @property
    def seconds(self) -> float:
        return self.captures[-1].time_us / 1e6 + float(1 / self.rate)

    def opening(self, count: int) -> "Clip":
        return replace(self, captures=self.captures[:count])

    def frames(self) -> Iterator[Capture]:
        return iter(self.captures)

    def close(self) -> None:
        """There is nothing to release."""


def load_clips(
    locations: Sequence[str], size: tuple[int, int] | None, rate: Fraction | None, frames: int | None
) -> dict[str, Clip]:
    """By camera name, and cut to the shortest. If any is a photo, all are."""
    if not 2 <= len(locations) <= MAX_CAMERAS:
        raise OverhearError(f"a survey takes a clip or a photo from each of 2 to {MAX_CAMERAS} positions")
    sizes = [_size_for(location, size) for location in locations]  # bad input fails before the long part
    room = MAX_BYTES // sum(width * height * 3 // 2 for width, height in sizes)
    clips, seconds = {}, float(MAX_SECONDS)
    for name, location, own_size in zip(camera_names(locations), locations, sizes, strict=True):
        clips[name] = _load(location, own_size, rate, min(frames or room, room), seconds)
        seconds = min(seconds, clips[name].seconds)
    for clip in clips.values():
        clip.captures = [each for each in clip.captures if each.time_us / 1e6 < seconds - 0.002]
    if any(len(clip.captures) < LEAST_FRAMES for clip in clips.values()):
        return {name: clip.opening(1) for name, clip in clips.items()}
    return clips


def are_photos(clips: Mapping[str, Clip]) -> bool:
    return all(len(clip.captures) == 1 for clip in clips.values())


def _size_for(location: str, chosen: tuple[int, int] | None) -> tuple[int, int]:
    if is_url(location) or os.path.realpath(location.replace("\0", "")).startswith("/dev/video"):
        raise OverhearError("a survey takes files, not live cameras; record a short clip first")
    try:
        with closing(open_source(location, size=chosen)) as source:
            width, height = source.width, source.height
    except OversizeError as error:
        if chosen:
            raise
        width, height = error.size
    if chosen or width * height <= MAX_PIXELS:
        return width, height
    scale = (MAX_PIXELS / (width * height)) ** 0.5
    return 2 * round(width * scale / 2), 2 * round(height * scale / 2)


def _load(location: str, size: tuple[int, int], rate: Fraction | None, frames: int, seconds: float) -> Clip:
    with closing(open_source(location, size=size, rate=rate)) as source:
        if rate is None and source.rate > MAX_RATE:
            return _load(location, size, MAX_RATE, frames, seconds)
        early = itertools.takewhile(lambda capture: capture.time_us / 1e6 < seconds, source.frames())
        return Clip(list(itertools.islice(early, frames)), source.width, source.height, source.rate)
