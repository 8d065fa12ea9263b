"""Follows patches of foreground from picture to picture, to tell things that go somewhere from flicker."""

import itertools
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

Rectangle: TypeAlias = tuple[int, int, int, int]  # left, top, right and bottom, in working pixels

_TRAVEL = 4.0  # pixels, or 2.5 % of the picture's width
_RESTLESS_TRAVEL = 12.0
_STRAIGHTNESS = 0.7
_SPEED = 160.0  # pixels a second
_LEEWAY = 16.0  # pixels
_IN_PLACE_MS = 300_000  # or a blinking lamp that somebody has walked past would count for ever
_ORIGINS = 16
_LOST_MS = 700
_HIDDEN_MS = 2000


class Cadence(NamedTuple):
    step_s: float  # since the last picture that was looked at
    frame_s: float  # between the camera's pictures

    @property
    def is_slow(self) -> bool:
        """Then nothing can be followed."""
        return self.frame_s > 1.5


class Blob(NamedTuple):
    rectangle: Rectangle
    centre: tuple[float, float]
    area: int
    moved: bool
    sharp: bool
    restless: bool


@dataclass(eq=False)
class BlobTrack:
    blob: Blob
    seen_ms: int
    sharp_ms: int  # when it last had an outline
    moved_ms: int  # when it last moved
    stirred_ms: int  # when it last changed at all
    since_ms: int  # its activity is yet to be reported from this time on
    peak: float  # its largest area of late
    origins: tuple[Rectangle, ...]  # where it, and those that have joined it, were first seen
    place: tuple[float, float]  # it has been near here
    placed_ms: int  # since then
    velocity: tuple[float, float] | None  # pixels a second
    confirmed: bool
    path: deque[Blob]  # where it moved, until confirmed

    @property
    def is_at_origin(self) -> bool:
        return any(_gap(origin, self.blob.rectangle) < 0 for origin in self.origins)


class Tracks:
    def __init__(self) -> None:
        self.all: list[BlobTrack] = []

    def update(self, blobs: list[Blob], time_ms: int, pace: Cadence, *, trust: bool) -> list[BlobTrack]:
        """A track for each blob. Without `trust`, movement confirms nothing."""
        before = [t for t in self.all if time_ms - t.seen_ms <= _patience_ms(t) + 1000 * pace.step_s]
        touching = [[t for t in before if _gap(t.blob.rectangle, b.rectangle) <= 2] for b in blobs]
        free = [t for t in before if not any(t in own for own in touching)]
        found = []
        for blob, parents in zip(blobs, touching, strict=True):
            if not parents and blob.moved and (parent := _jumped(blob, free, time_ms)):
                free.remove(parent)
                parents = [parent]
            found.append(_follow(blob, parents, time_ms, pace, trust))
        self.all = found + free
        return found


def _patience_ms(track: BlobTrack) -> int:
    return _HIDDEN_MS if track.confirmed else _LOST_MS


def _follow(blob: Blob, parents: list[BlobTrack], time_ms: int, pace: Cadence, trust: bool) -> BlobTrack:
    times = dict.fromkeys(("seen_ms", "moved_ms", "stirred_ms", "since_ms", "placed_ms"), time_ms)
    track = BlobTrack(
        blob,
        sharp_ms=time_ms * blob.sharp,
        peak=blob.area,
        origins=(blob.rectangle,),
        place=blob.centre,
        velocity=None,
        confirmed=False,
        path=deque(maxlen=32),
        **times,
    )
    if parents:
        parent = max(parents, key=lambda each: (each.confirmed, each.blob.area))
        track.confirmed, track.since_ms = parent.confirmed, parent.since_ms
        # Once it has stood still, a single change is more likely a key frame or the light.
        goes_on = time_ms - parent.stirred_ms <= _HIDDEN_MS or pace.is_slow
        has_stirred = blob.moved and (trust or time_ms - parent.moved_ms <= _LOST_MS)
        track.stirred_ms = time_ms if has_stirred else parent.stirred_ms
        track.moved_ms = time_ms if has_stirred and goes_on else parent.moved_ms
        track.origins = tuple(dict.fromkeys(place for each in parents for place in each.origins))[-_ORIGINS:]
        track.sharp_ms = max(track.sharp_ms, parent.sharp_ms)
        track.peak = max(blob.area, parent.peak * 0.7**pace.step_s)
        (x0, y0), (x1, y1), seconds = parent.blob.centre, blob.centre, (time_ms - parent.seen_ms) / 1000
        track.velocity = (x1 - x0) / seconds, (y1 - y0) / seconds
        if math.dist(parent.place, blob.centre) < _RESTLESS_TRAVEL:
            track.place, track.placed_ms = parent.place, parent.placed_ms
        if time_ms - track.sharp_ms > _HIDDEN_MS or time_ms - track.placed_ms > _IN_PLACE_MS:
            track.confirmed, track.since_ms, track.placed_ms = False, time_ms, time_ms
        if not parent.confirmed:
            track.path.extend(parent.path)
    if not track.confirmed and not trust:
        track.path.clear()
    elif not track.confirmed and blob.moved and blob.sharp:
        track.path.append(blob)
        track.confirmed = _goes_somewhere(list(track.path), pace)
    return track


def _goes_somewhere(path: list[Blob], pace: Cadence) -> bool:
    """A key frame or a lamp changes a place once, and leaves or water change it without getting anywhere."""
    if pace.is_slow:  # whatever crosses may be in just one picture
        return path[-1].area >= 12
    least = 3 if pace.frame_s < 0.45 else 2
    walked, far = 0.0, _RESTLESS_TRAVEL if path[-1].restless else _TRAVEL
    for count in range(2, len(path) + 1):
        first, last = path[-count], path[-1]
        step = math.dist(first.centre, path[1 - count].centre)
        walked += step
        travel = math.dist(first.centre, last.centre)
        if count >= least and travel >= max(far, _STRAIGHTNESS * walked) and _is_steady(path[-count:]):
            return True
    return False


def _is_steady(path: list[Blob]) -> bool:
    """Blobs that join or split move their centre in one leap."""
    steps = [math.dist(one.centre, other.centre) for one, other in itertools.pairwise(path)]
    return len(steps) < 2 or max(steps) <= 0.75 * sum(steps)


def _jumped(blob: Blob, tracks: list[BlobTrack], time_ms: int) -> BlobTrack | None:
    """Something small and fast does not touch its last place, but it keeps roughly to its course."""

    def miss(track: BlobTrack) -> float:
        seconds, (x, y) = (time_ms - track.seen_ms) / 1000, track.blob.centre
        if track.velocity is None or track.moved_ms < track.seen_ms:  # it may set off in any direction
            return math.dist((x, y), blob.centre) / (_SPEED * min(seconds, 0.6))
        across, down = (speed * seconds for speed in track.velocity)
        leeway = _LEEWAY + math.sqrt(track.blob.area) + 0.7 * math.hypot(across, down)
        return math.dist((x + across, y + down), blob.centre) / leeway

    alike = (track for track in tracks if 1 / 3 <= track.blob.area / blob.area <= 3 + 3 * track.confirmed)
    nearest = min(alike, key=miss, default=None)
    return nearest if nearest and miss(nearest) <= 1 else None


def _gap(one: Rectangle, other: Rectangle) -> int:
    return max(one[0] - other[2], other[0] - one[2], one[1] - other[3], other[1] - one[3])
