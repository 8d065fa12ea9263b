"""Each pair's overlap. Where things move, only pictures of one instant can show that two views differ."""

from collections import deque
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from basestation.control.planner.overlap import CommonArea, PreparedThumbnail, overlaps

_KEPT = 6  # views of each camera, since another's picture of the same instant may be held for seconds
_MOVED = 0.5  # correlation with its own earlier thumbnail


class Moment(NamedTuple):
    time_ms: int
    slack_ms: float  # how far off the camera's nearest picture to any instant can be

    def meets(self, other: "Moment | None") -> bool:
        return other is not None and abs(self.time_ms - other.time_ms) <= max(self.slack_ms, other.slack_ms)


class Scenes:
    def __init__(self) -> None:
        self.overlap: dict[int, dict[int, CommonArea]] = {}
        self._views: dict[int, deque[tuple[PreparedThumbnail, Moment | None]]] = {}  # the newest first
        self._confirmed: set[frozenset[int]] = set()  # pairs that were compared at one instant

    def see(self, camera: int, thumbnail: bytes, moment: Moment | None) -> bool:
        """Returns whether the camera's view has changed."""
        view, chosen = (
            PreparedThumbnail(thumbnail),
            {other: self._nearest(other, moment) for other in self._views},
        )
        found = dict(zip(chosen, overlaps(view, [other for other, _ in chosen.values()]), strict=True))
        before = found.pop(camera, None)
        self._views.setdefault(camera, deque(maxlen=_KEPT)).appendleft((view, moment))
        row = self.overlap.setdefault(camera, {})
        for other, overlap in found.items():
            pair, is_simultaneous = frozenset((camera, other)), chosen[other][1]
            if is_simultaneous:
                self._confirmed.add(pair)
            if is_simultaneous or other not in row or (overlap.alpha and pair not in self._confirmed):
                row[other] = self.overlap[other][camera] = overlap
        return before is not None and (before.alpha < 0.9 or before.correlation < _MOVED)

    def known(self, camera: int, other: int) -> float | None:
        """α, or None while pictures of different instants have only failed to match."""
        overlap = self.overlap.get(camera, {}).get(other)
        is_known = overlap and (overlap.alpha or frozenset((camera, other)) in self._confirmed)
        return overlap.alpha if overlap and is_known else None

    def known_among(self, cameras: Iterable[int]) -> dict[tuple[int, int], float]:
        """For pairs with the lower id first."""
        pairs = combinations(sorted(cameras), 2)
        return {pair: alpha for pair in pairs if (alpha := self.known(*pair)) is not None}

    def _nearest(self, camera: int, moment: Moment | None) -> tuple[PreparedThumbnail, bool]:
        """Its view of that moment if there is one, and otherwise its newest."""
        views = self._views[camera]
        same = next((view for view, taken in views if moment and moment.meets(taken)), None)
        return same or views[0][0], same is not None
