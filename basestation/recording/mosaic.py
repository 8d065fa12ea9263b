"""Lays several cameras out in one picture."""

import math
from collections.abc import Iterable, Iterator, Mapping

import cv2
import numpy as np

from basestation.recording.video_file import black, fit
from shared_proto.picture import Picture, luma, planes

_MAX_WIDTH, _MAX_HEIGHT = 1920, 1920
_STALE_MS = 2000


class Mosaic:
    def __init__(self, names: Mapping[int, str], view_size: tuple[int, int]) -> None:
        columns = math.ceil(math.sqrt(len(names)))
        rows = math.ceil(len(names) / columns)
        scale = min(1, _MAX_WIDTH / columns / view_size[0], _MAX_HEIGHT / rows / view_size[1])
        self._width, self._height = (max(16, int(side * scale) // 2 * 2) for side in view_size)
        self.size = columns * self._width, rows * self._height
        self._names = names
        self._places = {camera: divmod(place, columns) for place, camera in enumerate(names)}
        self._canvas = black(*self.size)
        for camera in names:
            self._draw(camera, None)

    def compose(
        self, frames: Iterable[tuple[int, int, Picture]], steps_ms: Mapping[int, float]
    ) -> Iterator[tuple[int, Picture]]:
        """Pictures at the fastest camera's rate. A camera's tile goes black during its gaps."""
        step_ms = min(steps_ms.values())
        shown: dict[int, int] = {}
        origin_ms, tick = None, 0

        def finished(time_ms: int) -> tuple[int, Picture]:
            for camera, since in list(shown.items()):
                if time_ms - since > max(_STALE_MS, 3 * steps_ms[camera]):
                    self._draw(camera, None)
                    del shown[camera]
            return time_ms, self._canvas.copy()

        for camera, time_ms, picture in frames:
            origin_ms = time_ms if origin_ms is None else origin_ms
            if (own_tick := round((time_ms - origin_ms) / step_ms)) > tick:
                yield finished(origin_ms + round(tick * step_ms))
                tick = own_tick
            self._draw(camera, picture)
            shown[camera] = time_ms
        if origin_ms is not None:
            yield finished(origin_ms + round(tick * step_ms))

    def _draw(self, camera: int, picture: Picture | None) -> None:
        width, height = self._width, self._height
        tile = black(width, height) if picture is None else fit(picture, width, height)
        _caption(tile, self._names[camera])
        row, column = self._places[camera]
        for target, source in zip(planes(self._canvas), planes(tile), strict=True):
            down, across = source.shape
            target[row * down : (row + 1) * down, column * across : (column + 1) * across] = source


def _caption(tile: Picture, text: str) -> None:
    plane, font = luma(tile), cv2.FONT_HERSHEY_SIMPLEX
    scale = max(0.35, plane.shape[0] / 800)
    (width, height), descent = cv2.getTextSize(text, font, scale, 1)
    box = plane[-(height + descent + 8) :, : width + 12]
    label = np.ascontiguousarray(box // 3 + 11)
    cv2.putText(label, text, (6, height + 4), font, scale, (235,), 1, cv2.LINE_AA)
    box[:] = label
