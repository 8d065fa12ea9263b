"""An event is all the sightings that belong together: close in time, and of cameras that see one place."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from basestation.activity.detection.regions import Box

Change: TypeAlias = Literal["started", "grew", "ended", "changed"]


class Glimpse(NamedTuple):
    time_ms: int
    box: Box  # of the largest thing that moved


@dataclass(frozen=True)
class CameraView:
    """What one camera saw of an event. Its pictures are those of its best sighting."""

    camera: int
    start_ms: int
    end_ms: int
    sighting: int
    best: Glimpse
    glimpses: tuple[Glimpse, ...]  # up to eight, spread over the sighting


@dataclass(frozen=True)
class ActivityEvent:
    id: int
    start_ms: int
    end_ms: int
    ongoing: bool
    kept: bool
    seen: bool
    zones: tuple[str, ...]
    labels: tuple[str, ...]
    views: tuple[CameraView, ...]  # the best first
    sightings: int

    @property
    def cameras(self) -> list[int]:
        return sorted(view.camera for view in self.views)


class Reviewer(NamedTuple):
    """Events are put together from the sightings of these cameras alone. None is all."""

    cameras: Collection[int] | None = None
    name: str = ""  # whose marks tell what has been seen


class EventFilter(NamedTuple):
    """An event passes if one of its sightings passes everything."""

    from_ms: int | None = None
    to_ms: int | None = None
    cameras: Collection[int] = ()
    zone: str | None = None
    label: str | None = None
    seen: bool | None = None
    kept: bool | None = None


class ActivityNews(NamedTuple):
    """That a sighting has changed, or without a camera, an event's marks."""

    event: int
    change: Change  # of the sighting
    camera: int | None = None
    replaces: tuple[tuple[int, int], ...] = ()  # events that have merged into this one, each with a camera

    def change_of(self, event: ActivityEvent) -> Change:
        """What it means for the event, as some reviewer sees that."""
        if self.change == "started" and event.sightings > 1:
            return "grew" if event.ongoing else "ended"
        return "grew" if self.change == "ended" and event.ongoing else self.change
