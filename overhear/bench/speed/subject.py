"""What the cameras film while they are timed."""

from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path

from node_agent.capture import Source
from overhear.bench.video import footage
from overhear.scene import SceneSource
from overhear.survey.clips import Clip

HD, SD = (1280, 720), (640, 360)
RATE = Fraction(15)
SETTLE_S = 3  # delay is measured from here on, after the first key frames and trials
_SCENE_VIEWS = 4
_KEPT_FRAMES = 90  # of each view, so that four at 720p fit in 500 MB


class Subject:
    """A folder's videos, scaled to the size wanted, or else the built-in scene."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self.name = folder.resolve().name if folder else "built-in scene (synthetic)"
        self.views = len(footage.videos_in(folder)) if folder else _SCENE_VIEWS
        self._clips: dict[tuple[int, int], list[Clip]] = {}

    def cameras(self, count: int, size: tuple[int, int], frames: int) -> dict[str, Source]:
        """Views are used again if there are too few."""
        clips = islice(cycle(self._at(size)), count)
        return {
            f"cam{number}": footage.LoopedClip(clip, frames, *size, RATE)
            for number, clip in enumerate(clips, 1)
        }

    def references(self, count: int) -> dict[int, int]:
        """A chain through each set of views, so that no camera predicts from its own twin."""
        length = min(self.views, _SCENE_VIEWS)
        return {camera: camera - 1 for camera in range(1, count + 1) if (camera - 1) % self.views % length}

    def period(self, size: tuple[int, int]) -> int:
        """Frames after which the first camera's pictures repeat."""
        return max(1, 2 * len(self._at(size)[0].captures) - 2)

    def _at(self, size: tuple[int, int]) -> list[Clip]:
        if size not in self._clips:
            self._clips[size] = self._load(size)
        return self._clips[size]

    def _load(self, size: tuple[int, int]) -> list[Clip]:
        if self._folder:
            return list(footage.load(self._folder, _KEPT_FRAMES, size).values())
        scenes = (SceneSource(view, _SCENE_VIEWS, size, RATE, _KEPT_FRAMES) for view in range(_SCENE_VIEWS))
        return [Clip(list(scene.frames()), *size, RATE) for scene in scenes]
