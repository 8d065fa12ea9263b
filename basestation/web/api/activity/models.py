"""What the API says about events, and the parameters that its routes share."""

from typing import Annotated, Self

from fastapi import Depends, Path, Query
from pydantic import BaseModel, Field

from basestation.activity.detection.regions import Box
from basestation.activity.events import ActivityEvent, CameraView, EventFilter, Reviewer
from basestation.activity.store.archive import ActivityStore
from basestation.web.api.playback import check_interval
from basestation.web.context import Caller, Shared, check_sight
from basestation.web.models import CameraId, TimeMs

MAX_ID = 2**53
EventId = Annotated[int, Path(ge=0, le=MAX_ID)]
TagQuery = Annotated[str | None, Query(max_length=64)]
CameraQuery = Annotated[list[CameraId] | None, Query(max_length=64)]


class ReviewView(BaseModel):
    camera: int
    start_ms: int
    end_ms: int
    picture_ms: int
    box: Box = Field(description="Left, top, right and bottom of what moved, as shares of the picture.")
    picture_url: str
    preview_url: str

    @classmethod
    def of(cls, event: int, view: CameraView) -> Self:
        path = f"/api/v1/activity/events/{event}/views/{view.camera}"
        return cls(
            camera=view.camera,
            start_ms=view.start_ms,
            end_ms=view.end_ms,
            picture_ms=view.best.time_ms,
            box=view.best.box,
            picture_url=f"{path}/picture.jpg?v={view.best.time_ms}",
            preview_url=f"{path}/preview.webp?v={view.glimpses[-1].time_ms}",
        )


class ReviewEvent(BaseModel):
    id: int = Field(description="If the event merges into another, this id leads to that one.")
    start_ms: int
    end_ms: int = Field(description="Of the last movement. Neither time is padded.")
    ongoing: bool
    cameras: list[int]
    zones: list[str]
    labels: list[str]
    seen: bool = Field(description="By the caller.")
    kept: bool
    views: list[ReviewView] = Field(description="The best first.")

    @classmethod
    def of(cls, event: ActivityEvent) -> Self:
        views = [ReviewView.of(event.id, view) for view in event.views]
        return cls.model_validate(vars(event) | {"cameras": event.cameras, "views": views})


async def _store(shared: Shared) -> ActivityStore:
    return shared.service.activity.store


async def _reviewer(caller: Caller) -> Reviewer:
    return Reviewer(caller.cameras, f"{caller.kind}:{caller.name}")


async def event_filter(
    caller: Caller,
    from_ms: TimeMs | None = None,
    to_ms: TimeMs | None = None,
    camera: CameraQuery = None,
    zone: TagQuery = None,
    label: TagQuery = None,
    seen: bool | None = None,
    kept: bool | None = None,
) -> EventFilter:
    check_sight(caller, camera or ())
    if from_ms is not None and to_ms is not None:
        check_interval(from_ms, to_ms)
    return EventFilter(from_ms, to_ms, tuple(camera or ()), zone, label, seen, kept)


Events = Annotated[ActivityStore, Depends(_store)]
Reader = Annotated[Reviewer, Depends(_reviewer)]
Wanted = Annotated[EventFilter, Depends(event_filter)]
