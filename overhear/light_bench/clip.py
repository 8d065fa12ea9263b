"""Synchronised views, held in memory so that reading them is never timed."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path

from node_agent.sources import Capture, Source, open_source
from overhear.scene import SceneSource
from overhear.video_bench.footage import videos_in
from shared_proto.errors import OverhearError
from shared_proto.light import check_size
from shared_proto.picture import Picture

MIN_FRAMES = 3
_VIEWS = 3  # no decoder here uses more


@dataclass
class View:
    pictures: list[Picture]
    width: int
    height: int
    rate: Fraction
    frame_count: int | None
    live: bool = False

    def frames(self) -> Iterator[Capture]:
        return (Capture(picture, round(n * 1e6 / self.rate)) for n, picture in enumerate(self.pictures))

    def close(self) -> None:
        pass


@dataclass
class Clip:
    """The second view is the one measured."""

    name: str
    views: list[View]


def load(folder: Path | None, frames: int) -> Clip:
    """The first three videos in the folder, by name. Without one, three views of the built-in scene."""
    if folder is None:
        scene = [_view(SceneSource(view, _VIEWS, (320, 240)), frames) for view in range(_VIEWS)]
        return Clip("built-in scene (synthetic)", scene)
    views = []
    for file in videos_in(folder)[:_VIEWS]:
        views.append(view := _view(open_source(str(file)), frames, file.name))
        if len(view.pictures) < MIN_FRAMES:
            raise OverhearError(f"{file} has fewer than {MIN_FRAMES} frames")
    return Clip(folder.resolve().name, views)


def _view(source: Source, frames: int, name: str = "") -> View:
    try:
        check_size(name, source.width, source.height)
        pictures = [capture.picture for capture in islice(source.frames(), frames)]
    finally:
        source.close()
    return View(pictures, source.width, source.height, source.rate, len(pictures))
