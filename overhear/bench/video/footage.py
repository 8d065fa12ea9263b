"""A folder of synchronised videos, decoded once and used for many runs."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path
from typing import TypeAlias

from basestation.ingest.keyring import MAX_CAMERAS
from node_agent.capture import Capture, camera_names, open_source
from overhear.survey.clips import Clip
from shared_proto.errors import OverhearError

Footage: TypeAlias = dict[str, Clip]  # by camera name

MAX_BYTES = 2 << 30  # of all pictures together; longer footage is cut
_SUFFIXES = (".mkv", ".mp4", ".mov", ".avi", ".webm", ".y4m", ".ts", ".m4v", ".h264", ".mts", ".mpg")


@dataclass
class LoopedClip:
    """Plays a clip forwards and backwards in turn, so that it has no cuts however long it runs."""

    clip: Clip
    frame_count: int | None
    width: int
    height: int
    rate: Fraction
    live: bool = False

    def frames(self) -> Iterator[Capture]:
        captures = list(self.clip.captures)
        for index, capture in enumerate(islice(cycle(captures + captures[-2:0:-1]), self.frame_count)):
            yield Capture(capture.picture, round(index * 1_000_000 / self.rate))

    def close(self) -> None:
        """There is nothing to release."""


def videos_in(folder: Path, least: int = 2) -> list[Path]:
    try:
        files = sorted(p for p in folder.iterdir() if p.suffix.lower() in _SUFFIXES and p.name[0] != ".")
    except OSError as error:
        raise OverhearError(f"cannot read {folder}: {error.strerror}") from error
    if not least <= len(files) <= MAX_CAMERAS:
        raise OverhearError(f"{folder} must hold one video for each of {least} to {MAX_CAMERAS} cameras")
    return files


def load(folder: Path, frames: int | None, size: tuple[int, int] | None = None, *, least: int = 2) -> Footage:
    files, footage = [str(file) for file in videos_in(folder, least)], {}
    for name, file in zip(camera_names(files), files, strict=True):
        with closing(open_source(file, size=size)) as source:
            room = max(1, MAX_BYTES // len(files) // (source.width * source.height * 3 // 2))
            captures = list(islice(source.frames(), min(frames or room, room)))
            footage[name] = Clip(captures, source.width, source.height, source.rate)
    return footage
