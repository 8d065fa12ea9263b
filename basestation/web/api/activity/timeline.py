"""When things happened: on the timeline, before and after an instant, and within a box."""

from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from basestation.activity.detection.regions import Box, cells_in
from basestation.activity.spans import FOREVER_MS
from basestation.activity.store import queries
from basestation.web.api.activity.models import Events, Reader, ReviewEvent, Wanted
from basestation.web.api.playback import check_interval
from basestation.web.context import Caller, Shared, check_sight
from basestation.web.models import CameraId, TimeMs
from shared_proto.errors import OverhearError
from shared_proto.wire.record import MAX_TIME_MS

router = APIRouter(prefix="/activity", tags=["activity"])


class ActiveSpan(BaseModel):
    from_ms: int
    to_ms: int
    events: int


class ActiveLane(BaseModel):
    id: int
    spans: list[ActiveSpan] = Field(description="Events that start in the same bucket make one span.")


class ActiveTimeline(BaseModel):
    cameras: list[ActiveLane]


class BoxMatch(BaseModel):
    from_ms: int
    to_ms: int
    event: int


class BoxMatches(BaseModel):
    matches: list[BoxMatch]
    more: bool = Field(description="There are earlier ones.")


@router.get("/timeline")
def get_activity_timeline(
    store: Events, reader: Reader, wanted: Wanted, buckets: Annotated[int, Query(ge=1, le=2000)] = 200
) -> ActiveTimeline:
    """Each camera's activity from `from_ms` to `to_ms`, which must both be given."""
    if wanted.from_ms is None or wanted.to_ms is None:
        raise OverhearError("give from_ms and to_ms")
    lanes = store.ask(queries.lanes, reader, wanted, max(1, (wanted.to_ms - wanted.from_ms) // buckets))
    return ActiveTimeline(
        cameras=[
            ActiveLane(id=camera, spans=[ActiveSpan(from_ms=a, to_ms=b, events=n) for a, b, n in own])
            for camera, own in lanes.items()
        ]
    )


@router.get("/next")
def get_next_activity(
    store: Events,
    reader: Reader,
    wanted: Wanted,
    at_ms: TimeMs,
    direction: Annotated[int, Query(ge=-1, le=1)] = 1,
) -> ReviewEvent | None:
    """The first event to start after that instant, or with `direction=-1` the last before it."""
    after = queries.EventCursor(at_ms, 0 if direction < 0 else FOREVER_MS)
    found = store.ask(queries.page, reader, wanted, 1, after, oldest_first=direction >= 0)
    return ReviewEvent.of(found[0][1]) if found else None


@router.get("/search")
def search_activity(
    shared: Shared,
    caller: Caller,
    store: Events,
    camera: CameraId,
    box: Annotated[str, Query(max_length=200, description="left,top,right,bottom, each from 0 to 1.")],
    from_ms: TimeMs = 0,
    to_ms: TimeMs = MAX_TIME_MS,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> BoxMatches:
    """When something moved in a part of a camera's picture, to the second and the newest first."""
    check_sight(caller, [camera])
    check_interval(from_ms, to_ms)
    shared.check_known([camera])
    cells = cells_in(_box(box))
    found = store.ask(
        lambda db: list(islice(queries.movements(db, camera, cells, from_ms, to_ms), limit + 1))
    )
    matches = [BoxMatch(from_ms=start, to_ms=end, event=event) for start, end, event in found[:limit]]
    return BoxMatches(matches=matches, more=len(found) > limit)


def _box(text: str) -> Box:
    try:
        left, top, right, bottom = map(float, text.split(","))
        if 0 <= left <= right <= 1 and 0 <= top <= bottom <= 1:
            return left, top, right, bottom
    except ValueError:
        pass
    raise OverhearError("a box is left,top,right,bottom, each from 0 to 1, such as 0.1,0.2,0.4,0.6")
