"""Lays several cameras out in one picture, with their names and a clock."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from basestation.export import lettering
from basestation.export.coverage import SHORTEST_GAP_MS, FrameInterval, clock
from basestation.export.video_file import black, fit
from shared_proto.media.picture import Picture, Plane, planes

_MAX_WIDTH, _MAX_HEIGHT = 1920, 1920
_TICK_MS = 1000  # of the clock, while all tiles are black
_LONGEST_TICKING_MS = 60_000  # a longer gap is one picture, which says when it ends
_SMALLEST_LINE = 8


class Mosaic:
    def __init__(self, names: Mapping[int, str], view_size: tuple[int, int]) -> None:
        columns = math.ceil(math.sqrt(len(names)))
        rows = math.ceil(len(names) / columns)
        scale = min(1, _MAX_WIDTH / columns / view_size[0], _MAX_HEIGHT / rows / view_size[1])
        self._width, self._height = (max(16, int(side * scale) // 2 * 2) for side in view_size)
        self.size = columns * self._width, rows * self._height
        self._line = min(self._height // 4, max(18, self._height // 16))
        self._captions = {
            # Without a font for the name, its number still tells which camera this is.
            camera: self._lettered(
                name if lettering.can_draw(name) else f"{name} (camera {camera})", self._width
            )
            for camera, name in names.items()
        }
        self._places = {camera: divmod(place, columns) for place, camera in enumerate(names)}
        self._canvas = black(*self.size)
        for camera in names:
            self._draw(camera, None)

    def compose(
        self, frames: Iterable[tuple[int, int, Picture]], steps_ms: Mapping[int, float]
    ) -> Iterator[tuple[int, Picture]]:
        """A picture for each instant at which cameras captured. A tile is black during its camera's gaps."""
        paces = {camera: FrameInterval(step_ms) for camera, step_ms in steps_ms.items()}
        expiry: dict[int, int] = {}  # when each tile goes black, unless a frame comes
        instant_ms, together_ms, drawn = 0, 0.0, set[int]()
        for camera, time_ms, picture in frames:
            if drawn and (camera in drawn or time_ms - instant_ms > together_ms):
                yield self._finished(instant_ms, time_ms, expiry)
                yield from self._waiting(instant_ms, time_ms, expiry)
                drawn.clear()
            if not drawn:
                instant_ms, together_ms = time_ms, min(pace.step_ms for pace in paces.values()) / 2
            self._draw(camera, picture)
            drawn.add(camera)
            paces[camera].add(time_ms)
            expiry[camera] = time_ms + paces[camera].patience_ms + 1
        if drawn:
            yield self._finished(instant_ms, instant_ms, expiry)

    def _waiting(self, since_ms: int, until_ms: int, expiry: dict[int, int]) -> Iterator[tuple[int, Picture]]:
        """Pictures between two instants, so that tiles go black on time and the clock then runs on."""
        while until_ms - since_ms > SHORTEST_GAP_MS:
            tick_ms = since_ms + _TICK_MS if until_ms - since_ms <= _LONGEST_TICKING_MS else until_ms
            if (since_ms := min(expiry.values(), default=tick_ms)) >= until_ms:
                return
            yield self._finished(since_ms, until_ms, expiry)

    def _finished(self, time_ms: int, next_ms: int, expiry: dict[int, int]) -> tuple[int, Picture]:
        for camera in [camera for camera, due_ms in expiry.items() if due_ms <= time_ms]:
            self._draw(camera, None)
            del expiry[camera]
        if not expiry and next_ms - time_ms > _LONGEST_TICKING_MS:
            ink = self._lettered(f"{clock(time_ms)} to {clock(next_ms)}", self.size[0])
        else:
            ink = self._lettered(clock(time_ms), self._width)
        picture = self._canvas.copy()
        _overlay(picture, ink, 0)
        return time_ms, picture

    def _lettered(self, text: str, width: int) -> Plane:
        ink = lettering.draw(text, self._line)
        if (needed := ink.shape[1] + self._line // 2) > width:
            ink = lettering.draw(text, min(self._line, max(_SMALLEST_LINE, self._line * width // needed)))
        return np.pad(ink, ((0, 0), (ink.shape[0] // 4,) * 2))[:, :width]

    def _draw(self, camera: int, picture: Picture | None) -> None:
        width, height = self._width, self._height
        tile = black(width, height) if picture is None else fit(picture, width, height)
        caption = self._captions[camera]
        _overlay(tile, caption, height - caption.shape[0])
        row, column = self._places[camera]
        for target, source in zip(planes(self._canvas), planes(tile), strict=True):
            down, across = source.shape
            target[row * down : (row + 1) * down, column * across : (column + 1) * across] = source


def _overlay(picture: Picture, ink: Plane, top: int) -> None:
    """White on a dark grey box, at the left edge."""
    luma, *chroma = planes(picture)
    bottom, right = top + ink.shape[0], ink.shape[1]
    for plane in chroma:
        plane[top // 2 : (bottom + 1) // 2, : (right + 1) // 2] = 128
    box = luma[top:bottom, :right]
    ground = box // 3 + 11
    box[:] = ground + (235 - ground).astype(np.uint16) * ink // 255
