"""A sighting is one camera's unbroken activity, with its best picture and a few for a preview."""

from collections.abc import Callable
from dataclasses import dataclass, field

import cv2
import numpy as np

from basestation.activity.detection.background import halved
from basestation.activity.detection.detector import STILL_MS, Detection
from basestation.activity.detection.regions import Cells
from basestation.activity.events import Glimpse
from shared_proto.media.picture import Picture, from_planes, planes, size_of

PICTURE_SIDE, PREVIEW_SIDE = 640, 320
LONGEST_MS = 600_000  # no sighting is longer, which bounds every search by time

_PART_MS = 300_000  # longer activity goes on in another sighting of the same event
_PREVIEWS = 8
_BETTER = 1.2  # so the number of pictures coded grows only with the logarithm of the merit


@dataclass
class Sighting:
    id: int
    camera: int
    start_ms: int
    end_ms: int
    best: Glimpse
    picture: bytes = b""
    merit: float = 0.0
    previews: list[tuple[Glimpse, bytes]] = field(default_factory=list)
    spacing_ms: int = 500  # between previews
    zones: frozenset[str] = frozenset()
    trace: dict[int, Cells] = field(default_factory=dict)  # where something moved, by Unix second
    ongoing: bool = True
    uncoded: Picture | None = None  # a better picture than `picture`; the next may be better still

    def best_jpeg(self) -> bytes:
        if self.uncoded is not None:
            self.picture, self.uncoded = _jpeg(self.uncoded, PICTURE_SIDE, 80), None
        return self.picture


class SightingBuilder:
    def __init__(self, camera: int, new_id: Callable[[], int]) -> None:
        self._camera, self._new_id = camera, new_id
        self.open: Sighting | None = None
        self._previous_ms = 0

    def add(self, found: Detection, picture: Callable[[], Picture], quiet_ms: int) -> Sighting | None:
        """Returns the sighting that this has ended, if any."""
        sighting, ended = self.open, None
        previous_ms, self._previous_ms = self._previous_ms, found.time_ms
        if found.since_ms is None or found.box is None:
            if sighting and sighting.end_ms == previous_ms:  # it stopped at some time between the two
                sighting.end_ms += min(found.time_ms - previous_ms, 1000) // 2
            patience_ms = max(quiet_ms, STILL_MS * found.is_occupied)
            return self.close() if sighting and found.time_ms - sighting.end_ms >= patience_ms else None
        since_ms, glimpse = max(found.since_ms, found.time_ms - _PART_MS), Glimpse(found.time_ms, found.box)
        if sighting and (
            since_ms - sighting.end_ms >= quiet_ms or found.time_ms - sighting.start_ms > _PART_MS
        ):
            sighting, ended = None, self.close()
        if sighting is None:
            sighting = self.open = Sighting(self._new_id(), self._camera, since_ms, found.time_ms, glimpse)
        sighting.start_ms, sighting.end_ms = min(sighting.start_ms, since_ms), found.time_ms
        sighting.zones |= found.zones
        second = found.time_ms // 1000
        sighting.trace[second] = sighting.trace.get(second, 0) | found.moving
        if found.merit > _BETTER * sighting.merit:
            sighting.best, sighting.merit = glimpse, found.merit
            sighting.uncoded = picture()
        if not sighting.previews or found.time_ms >= sighting.previews[-1][0].time_ms + sighting.spacing_ms:
            sighting.previews.append((glimpse, _jpeg(picture(), PREVIEW_SIDE, 70)))
            if len(sighting.previews) > _PREVIEWS:
                sighting.previews, sighting.spacing_ms = sighting.previews[::2], 2 * sighting.spacing_ms
        return ended

    def close(self, last_ms: int = 0) -> Sighting | None:
        """If the video stops at `last_ms`, what was moving when last looked at counts until then."""
        sighting, self.open = self.open, None
        if sighting:
            if sighting.end_ms == self._previous_ms and 0 < last_ms - sighting.end_ms <= 1000:
                sighting.end_ms = last_ms
            sighting.ongoing = False
        return sighting


def _jpeg(picture: Picture, longest_side: int, quality: int) -> bytes:
    if (scale := longest_side / max(size_of(picture))) < 1:
        width, height = (max(1, round(side * scale / 2)) for side in size_of(picture))
        sizes = (2 * width, 2 * height), (width, height), (width, height)
        pairs = zip(planes(picture), sizes, strict=True)
        picture = from_planes(
            *(np.asarray(cv2.resize(halved(plane, size), size), np.uint8) for plane, size in pairs)
        )
    colours = cv2.cvtColor(picture, cv2.COLOR_YUV2BGR_I420)
    return cv2.imencode(".jpg", colours, (cv2.IMWRITE_JPEG_QUALITY, quality))[1].tobytes()
