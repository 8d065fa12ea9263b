"""Says of each picture whether something is going on in it, and where."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from basestation.activity.detection.background import (
    Background,
    Deviation,
    Flags,
    Window,
    halved,
    reduced,
    working_size,
)
from basestation.activity.detection.regions import Box, Cells, Regions, cells_in, cells_of
from basestation.activity.detection.shake import Grey
from basestation.activity.detection.tracks import Blob, BlobTrack, Cadence, Rectangle, Tracks
from basestation.activity.settings import DetectionSettings
from shared_proto.media.picture import Plane

SAMPLE_MS = 200  # it never looks more often than this
STILL_MS = 120_000  # what has not stirred for this long is part of the scene

_LEAST_AREA = 6
_MOST_BLOBS = 24
_UNCONFIRMED_MS = 2000
_UNCHANGED_MS, _UNCHANGED_LEVELS = 2000, 4
_LONG_MS = 5000
_GHOST_MS = 600
_UPHEAVAL_MS = 3000
_JOIN = np.ones((5, 5), np.uint8)


@dataclass(frozen=True, slots=True)
class Detection:
    time_ms: int
    foreground: Flags | None = None
    boxes: tuple[tuple[Box, bool], ...] = ()  # each patch of foreground, and whether it counts
    since_ms: int | None = None  # if something moves: it has been there, or under way, since then
    moving: Cells = 0
    zones: frozenset[str] = frozenset()
    box: Box | None = None  # of the largest thing that moves
    merit: float = 0.0  # how well this picture shows it

    @property
    def is_occupied(self) -> bool:
        return any(counts for _, counts in self.boxes)


class MotionDetector:
    """Offer it every picture, in order of time and all of one size."""

    def __init__(self, size: tuple[int, int], settings: DetectionSettings) -> None:
        self._size = working_size(*size)
        self._background: Background | None = None
        self._tracks = Tracks()
        self._stirred = np.full(self._size[::-1], 255, np.uint8)
        self._settled_ms = self._frame_ms = self._gap_ms = self._compared_ms = self._vacant_ms = 0
        self._last: Detection | None = None
        self._small: Plane = np.zeros((0, 0), np.uint8)
        self._upheaval_ms = -_UPHEAVAL_MS
        self._share = 0.0
        self.configure(settings)

    def configure(self, settings: DetectionSettings) -> None:
        self._regions = Regions(settings, self._size)
        self._strictness = 2 ** ((50 - settings.sensitivity) / (30 if settings.sensitivity < 50 else 70))
        self._least_area = _LEAST_AREA * self._strictness**2
        self._small = np.zeros_like(self._small)  # so that the next picture is examined

    def see(self, time_ms: int, plane: Callable[[], Plane]) -> Detection | None:
        """None for a picture that is not due: then it does not even ask for it."""
        gap_ms, self._frame_ms = time_ms - self._frame_ms, time_ms
        # One long pause is a hole in the video, and two are a slow camera.
        frame_s, self._gap_ms = min(gap_ms, self._gap_ms) / 1000, gap_ms
        if self._last and time_ms // SAMPLE_MS == (time_ms - gap_ms) // SAMPLE_MS:
            return None
        period_ms = self._period_ms(time_ms)
        if self._last and time_ms // period_ms == self._last.time_ms // period_ms:
            return None
        small = halved(plane(), self._size)
        if self._last and self._is_unchanged(small, time_ms):
            self._last = Detection(time_ms, self._last.foreground, self._last.boxes)
        else:
            pace = Cadence((time_ms - self._compared_ms) / 1000, frame_s)
            self._small, self._compared_ms = small.copy(), time_ms
            self._last = self._examine(time_ms, reduced(small, self._size), pace)
        self._vacant_ms = self._vacant_ms if self._last.is_occupied else time_ms
        return self._last

    def _period_ms(self, time_ms: int) -> int:
        """Pictures close together are needed only to make sure of something new."""
        recent = [track for track in self._tracks.all if time_ms - track.stirred_ms <= _GHOST_MS]
        if not (self._last and self._last.is_occupied):
            return SAMPLE_MS if any(track.path for track in recent) else 2 * SAMPLE_MS
        if any(track.confirmed and track.moved_ms != track.stirred_ms for track in recent):
            return SAMPLE_MS  # it may be setting off again
        busy_ms = time_ms - self._vacant_ms
        if busy_ms > _LONG_MS and not self._regions.has_zones:  # which something fast could skip
            return 5 * SAMPLE_MS
        return 3 * SAMPLE_MS if busy_ms > _UNCONFIRMED_MS else 2 * SAMPLE_MS

    def _is_unchanged(self, small: Plane, time_ms: int) -> bool:
        """An encoder repeats what has not changed, so most of a quiet day needs no more than this."""
        is_recent = time_ms < self._compared_ms + _UNCHANGED_MS * (1 if self._tracks.all else 4)
        return (
            is_recent and cv2.norm(small, self._small, cv2.NORM_INF) <= _UNCHANGED_LEVELS * self._strictness
        )

    def _examine(self, time_ms: int, picture: Grey, pace: Cadence) -> Detection:
        if self._background is None:
            self._background, self._settled_ms = Background(picture), time_ms
            return Detection(time_ms)
        background = self._background
        difference = background.compare(picture, self._strictness)
        if self._is_upheaval(difference, time_ms):
            background.replace(picture)
            return Detection(time_ms)
        foreground = difference.foreground & self._regions.watched
        if cv2.countNonZero(foreground) < self._least_area:
            self._tracks.update([], time_ms, pace, trust=True)
            background.learn(None, None, pace.step_s)
            return Detection(time_ms)

        solid = difference.solid & self._regions.watched
        blobs = self._blobs(background, foreground, solid, difference.moved)
        trust = abs(difference.light_step) < 0.05 or pace.is_slow
        tracks = self._tracks.update([blob for blob, _ in blobs], time_ms, pace, trust=trust)
        changed, held, moving = (np.zeros_like(foreground) for _ in range(3))
        for track, (blob, shape) in zip(list(tracks), blobs, strict=True):
            window, still_ms = self._window(blob.rectangle), time_ms - track.moved_ms
            own, is_still = shape & solid[window], still_ms >= _GHOST_MS
            if (
                still_ms >= (STILL_MS if track.confirmed else _UNCONFIRMED_MS)
                or (is_still and blob.area < track.peak / 12)  # a trace of something that has gone on
                or ((is_still or pace.is_slow) and track.is_at_origin and background.is_ghost(window, own))
            ):
                background.absorb(window, shape > 0)
                tracks.remove(track)
                self._tracks.all.remove(track)
            elif track.confirmed or blob.sharp:
                changed[window] |= shape
                if track.confirmed:
                    held[window] |= shape
                if track.confirmed and not still_ms:
                    moving[window] |= own
        is_held = any(track.confirmed for track in tracks)
        self._stirred |= difference.moved
        if time_ms >= self._settled_ms + 2 * STILL_MS:
            self._absorb_settled(background, held, time_ms)
        background.learn(changed, held if is_held else None, pace.step_s)
        return self._describe(time_ms, tracks, solid, moving)

    def _is_upheaval(self, difference: Deviation, time_ms: int) -> bool:
        """The lights or the night filter have switched. What keeps changing the whole view is activity."""
        share = cv2.countNonZero(difference.foreground) / difference.foreground.size
        jump, self._share = share - self._share, share
        is_step = abs(difference.light_step) > 0.1 and jump > 0.03
        is_first = time_ms >= self._upheaval_ms + _UPHEAVAL_MS
        if difference.relit < 0.25 and jump < 0.2 and not is_step:
            return False
        self._upheaval_ms = time_ms
        if is_first or is_step:
            self._share = 0.0
            self._tracks.all = [track for track in self._tracks.all if track.confirmed]
        return is_first or is_step

    def _blobs(
        self, background: Background, foreground: Flags, solid: Flags, moved: Flags
    ) -> list[tuple[Blob, Flags]]:
        """The largest, each with its shape within its window."""
        outlines, _ = cv2.findContours(cv2.dilate(solid, _JOIN), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        found = []
        for outline in sorted(outlines, key=cv2.contourArea, reverse=True)[:_MOST_BLOBS]:
            left, top, width, height = cv2.boundingRect(outline)
            rectangle = left, top, left + width, top + height
            window, shape = self._window(rectangle), np.zeros((height, width), np.uint8)
            cv2.drawContours(shape, [outline], 0, (255,), cv2.FILLED, offset=(-left, -top))
            own = shape & foreground[window]
            if (area := cv2.countNonZero(own)) >= self._least_area:
                moments, is_sharp = cv2.moments(own, True), background.is_sharp(window, own)
                centre = left + moments["m10"] / area, top + moments["m01"] / area
                has_moved = is_sharp and cv2.countNonZero(shape & moved[window]) >= 2 + area // 100
                is_restless = has_moved and background.is_restless(window, own)
                found.append((Blob(rectangle, centre, area, has_moved, is_sharp, is_restless), shape))
        return found

    def _absorb_settled(self, background: Background, held: Flags, time_ms: int) -> None:
        """A parked car must not stay foreground for as long as people keep brushing past it."""
        background.absorb((slice(None), slice(None)), held > self._stirred)
        self._stirred, self._settled_ms = ~held, time_ms

    def _describe(self, time_ms: int, tracks: list[BlobTrack], foreground: Flags, moving: Flags) -> Detection:
        boxes = tuple((self._box(track.blob.rectangle), track.confirmed) for track in tracks)
        movers = [track for track in tracks if track.confirmed and track.moved_ms == time_ms]
        if not movers:
            return Detection(time_ms, foreground, boxes)
        since_ms, cells = min(track.since_ms for track in movers), cells_of(moving)
        for track in movers:
            track.since_ms = time_ms
            while track.path:  # the way that it came before it was confirmed
                cells |= cells_in(self._box(track.path.pop().rectangle))
        largest = max(movers, key=lambda track: track.blob.area).blob
        box = self._box(largest.rectangle)
        is_whole = min(box) > 0 and max(box) < 1
        merit = largest.area / foreground.size * (1 if is_whole else 0.4)
        zones = self._regions.zones_of(moving)
        return Detection(time_ms, foreground, boxes, since_ms, cells, zones, box, merit)

    def _box(self, rectangle: Rectangle) -> Box:
        (left, top, right, bottom), (width, height) = rectangle, self._size
        return (
            round(left / width, 3),
            round(top / height, 3),
            round(right / width, 3),
            round(bottom / height, 3),
        )

    @staticmethod
    def _window(rectangle: Rectangle) -> Window:
        return slice(rectangle[1], rectangle[3]), slice(rectangle[0], rectangle[2])
