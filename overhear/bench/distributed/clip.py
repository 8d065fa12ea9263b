"""Synchronised views, held in memory so that reading them is never timed."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path

from node_agent.capture import Capture, Source, open_source
from overhear.bench.video.footage import videos_in
from overhear.scene import SceneSource
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture
from shared_proto.modes.distributed import check_size

MIN_FRAMES = 3
_VIEWS = 3  # no decoder here uses more


@dataclass
class ClipView:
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
class ViewPair:
    """The second view is the one measured."""

    name: str
    views: list[ClipView]


def load(folder: Path | None, frames: int) -> ViewPair:
    """The first three videos in the folder, by name. Without one, three views of the built-in scene."""
    if folder is None:
        scene = [_view(SceneSource(view, _VIEWS, (320, 240)), frames) for view in range(_VIEWS)]
        return ViewPair("built-in scene (synthetic)", scene)
    views = []
    for file in videos_in(folder)[:_VIEWS]:
        views.append(view := _view(open_source(str(file)), frames, file.name))
        if len(view.pictures) < MIN_FRAMES:
            raise OverhearError(f"{file} has fewer than {MIN_FRAMES} frames")
    return ViewPair(folder.resolve().name, views)


def _view(source: Source, frames: int, name: str = "") -> ClipView:
    try:
        check_size(name, source.width, source.height)
        pictures = [capture.picture for capture in islice(source.frames(), frames)]
    finally:
        source.close()
    return ClipView(pictures, source.width, source.height, source.rate, len(pictures))
