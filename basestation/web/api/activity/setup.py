"""Zones, masks and sensitivity with their live preview, and how long video is kept."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from basestation.activity.detection import regions
from basestation.activity.retention import DAY_MS
from basestation.activity.settings import DetectionSettings, RetentionDays
from basestation.web.api.activity.models import Events
from basestation.web.context import Caller, Context, Shared, check_sight
from basestation.web.models import CameraId
from shared_proto.errors import OverhearError

router = APIRouter(prefix="/activity", tags=["activity"])

DaysQuery = Annotated[float | None, Query(gt=0, le=36_500)]


class PreviewBox(BaseModel):
    box: regions.Box
    active: bool = Field(
        description="It counts as activity. Otherwise it has changed, but not gone anywhere."
    )


class PreviewSample(BaseModel):
    time_ms: int
    cells: list[int] = Field(description="Those that differ from the background: row × columns + column.")
    boxes: list[PreviewBox]
    zones: list[str]


class DetectionPreview(BaseModel):
    columns: int
    rows: int
    samples: list[PreviewSample] = Field(description="Of the last few seconds, the oldest first.")


class RetentionReport(BaseModel):
    keep_days: float | None
    event_days: float | None
    file_keep_days: float | None = Field(description="What holds while `keep_days` is null.")
    bytes_per_day: int | None = Field(description="Null, as are the days, until there is video to judge by.")
    event_share: float | None = Field(description="Of those bytes, what events need.")
    kept_bytes: int
    used_bytes: int
    capacity_bytes: int
    days_everything: float | None = Field(description="What the disk will hold, with these settings.")
    days_events: float | None
    fits: bool = Field(description="The disk holds the days that are asked for.")
    deletes_when_full: bool = Field(description="Otherwise recording stops when the disk is full.")


@router.get("/cameras/{camera}")
def get_detection(camera: CameraId, shared: Shared, caller: Caller, store: Events) -> DetectionSettings:
    check_sight(caller, [camera])
    shared.check_known([camera])
    settings = store.preferences.get().of(camera)
    return settings.model_copy(update={"same_place": list(filter(caller.may_see, settings.same_place))})


@router.put("/cameras/{camera}")
def set_detection(
    camera: CameraId, settings: DetectionSettings, shared: Shared, caller: Caller
) -> DetectionSettings:
    """It applies at once, to video that is analysed from now on. Missing keys take their defaults."""
    shared.check_known([camera, *settings.same_place])
    shared.service.activity.configure(camera, settings, caller.title)
    return settings


@router.get("/cameras/{camera}/preview")
async def preview_detection(camera: CameraId, shared: Shared, caller: Caller) -> DetectionPreview:
    """What the detector has just seen."""
    check_sight(caller, [camera])
    shared.camera(camera)
    samples = [
        PreviewSample(
            time_ms=found.time_ms,
            cells=[] if found.foreground is None else regions.numbered(regions.cells_of(found.foreground)),
            boxes=[PreviewBox(box=box, active=active) for box, active in found.boxes],
            zones=sorted(found.zones),
        )
        for found in shared.service.activity.live.recent(camera)
    ]
    return DetectionPreview(columns=regions.COLUMNS, rows=regions.ROWS, samples=samples)


@router.get("/retention")
def get_retention(
    shared: Shared, store: Events, keep_days: DaysQuery = None, event_days: DaysQuery = None
) -> RetentionReport:
    """The saved settings and their forecast. With either parameter, the forecast for those instead."""
    if keep_days is None and event_days is None:
        return _report(shared, store.preferences.get().retention)
    if keep_days and event_days and event_days < keep_days:
        raise OverhearError("event_days cannot be less than keep_days")
    return _report(shared, _checked(shared, RetentionDays(keep_days=keep_days, event_days=event_days)))


@router.put("/retention")
def set_retention(days: RetentionDays, shared: Shared, caller: Caller, store: Events) -> RetentionReport:
    """Video that is then too old is deleted within seconds."""
    if _checked(shared, days) != store.preferences.get().retention:
        store.preferences.change(lambda _: {"retention": days})
        everything = f"for {days.keep_days:g} days" if days.keep_days else "as the settings file says"
        events = f", and events for {days.event_days:g} days" if days.event_days else ""
        shared.service.log("keep_days", f"Video is now kept {everything}{events}, as {caller.title} has set")
    return _report(shared, days)


def _checked(shared: Context, days: RetentionDays) -> RetentionDays:
    keep_ms, _ = shared.service.activity.retention.periods_ms(days)
    if days.event_days and keep_ms is None:
        raise OverhearError("event_days needs keep_days: without it, all video stays while there is room")
    if days.event_days and keep_ms and round(days.event_days * DAY_MS) < keep_ms:
        raise OverhearError(
            f"event_days cannot be less than the {keep_ms / DAY_MS:g} days that all video is kept"
        )
    return days


def _report(shared: Context, days: RetentionDays) -> RetentionReport:
    policy = shared.service.activity.retention
    file_days = policy.file_limits.keep_ms and policy.file_limits.keep_ms / DAY_MS
    return RetentionReport(**days.model_dump(), file_keep_days=file_days, **policy.forecast(days)._asdict())
