"""Events: lists, marks and pictures."""

import asyncio
import io
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from PIL import Image
from pydantic import BaseModel, Field

from basestation.activity.detection.sightings import PICTURE_SIDE, PREVIEW_SIDE
from basestation.activity.events import ActivityEvent, CameraView, Reviewer
from basestation.activity.settings import Tag
from basestation.activity.store import queries
from basestation.activity.store.archive import ActivityStore
from basestation.web.api.activity.models import (
    MAX_ID,
    EventId,
    Events,
    Reader,
    ReviewEvent,
    Wanted,
    event_filter,
)
from basestation.web.api.cameras import Side
from basestation.web.context import Caller, Context, Shared, check_sight
from basestation.web.models import Body, CameraId, TimeMs
from basestation.web.video.pictures import jpeg
from basestation.web.video.playback.seeker import Seeker
from shared_proto.errors import OverhearError

router = APIRouter(prefix="/activity", tags=["activity"])

_CACHED = {"Cache-Control": "private, max-age=3600"}
_PREVIEW_FRAME_MS = 350


class ReviewPage(BaseModel):
    events: list[ReviewEvent]
    cursor: str | None = Field(description="For the next page, if there is one.")


class ReviewSummary(BaseModel):
    events: int
    unseen: int
    zones: list[str] = Field(
        description="All of the interval's, whatever the other filters; as are `labels`."
    )
    labels: list[str]
    pending_ms: int = Field(description="Recorded video that waits to be analysed, summed over cameras.")


class ReviewMarks(Body):
    kept: bool | None = Field(None, description="Its video is never deleted.")
    labels: list[Tag] | None = Field(None, max_length=16)


class SeenMarks(Body):
    """Either `ids`, or `to_ms` with any other filters."""

    seen: bool = True
    ids: list[Annotated[int, Field(ge=0, le=MAX_ID)]] | None = Field(None, max_length=2000)
    from_ms: TimeMs | None = None
    to_ms: TimeMs | None = None
    camera: list[CameraId] | None = Field(None, max_length=64)
    zone: Tag | None = None
    label: Tag | None = None
    kept: bool | None = None


@router.get("/events")
def list_activity(
    store: Events,
    reader: Reader,
    wanted: Wanted,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,16}-[0-9]{1,16}$")] = None,
) -> ReviewPage:
    """The events that overlap an interval, the newest first."""
    after = queries.EventCursor(*map(int, cursor.split("-"))) if cursor else None
    found = store.ask(queries.page, reader, wanted, limit + 1, after)
    cursor = "-".join(map(str, found[limit - 1][0])) if len(found) > limit else None
    return ReviewPage(events=[ReviewEvent.of(event) for _, event in found[:limit]], cursor=cursor)


@router.get("/summary")
def summarise_activity(
    shared: Shared, caller: Caller, store: Events, reader: Reader, wanted: Wanted
) -> ReviewSummary:
    pending_ms = shared.service.activity.pending_ms(caller.may_see)
    return ReviewSummary(**store.ask(queries.counts, reader, wanted)._asdict(), pending_ms=pending_ms)


@router.get("/events/{event}")
def get_activity(event: EventId, store: Events, reader: Reader) -> ReviewEvent:
    return ReviewEvent.of(_find(store, reader, event))


@router.patch("/events/{event}")
def mark_activity(
    event: EventId, marks: ReviewMarks, shared: Shared, caller: Caller, store: Events, reader: Reader
) -> ReviewEvent:
    found = _find(store, reader, event)
    if marks.kept is not None and marks.kept != found.kept:
        if marks.kept:
            shared.service.activity.retention.check_room(found)
        store.journal.set_kept(found.id, marks.kept)
        change = "kept for good" if marks.kept else "released"
        shared.service.log("kept", f"Event {found.id} was {change} by {caller.title}")
    if marks.labels is not None:
        store.journal.set_labels(found.id, marks.labels)
    return ReviewEvent.of(_find(store, reader, event))


@router.post("/seen", status_code=204)
async def mark_seen(marks: SeenMarks, caller: Caller, store: Events, reader: Reader) -> None:
    """Each user and token has marks of its own."""
    filters = marks.model_dump(exclude={"ids", "seen"}, exclude_none=True)
    if bool(filters) == (marks.ids is not None) or (filters and marks.to_ms is None):
        raise OverhearError("give either ids, or to_ms with any other filters")
    which = await event_filter(caller, **filters) if marks.ids is None else marks.ids
    await asyncio.to_thread(store.journal.set_seen, reader, which, marks.seen)


@router.get(
    "/events/{event}/views/{camera}/picture.jpg",
    response_class=Response,
    responses={200: {"content": {"image/jpeg": {}}}},
)
async def get_activity_picture(
    event: EventId,
    camera: CameraId,
    shared: Shared,
    caller: Caller,
    store: Events,
    reader: Reader,
    size: Side = PICTURE_SIDE,
) -> Response:
    """The camera's best picture of the event."""
    check_sight(caller, [camera])
    best, _ = await _pictures(shared, store, reader, event, camera)
    return Response(await asyncio.to_thread(_smaller, best, size), media_type="image/jpeg", headers=_CACHED)


@router.get(
    "/events/{event}/views/{camera}/preview.webp",
    response_class=Response,
    responses={200: {"content": {"image/webp": {}}}},
)
async def get_activity_preview(
    event: EventId, camera: CameraId, shared: Shared, caller: Caller, store: Events, reader: Reader
) -> Response:
    """Up to eight small pictures from across the event, as an animation."""
    check_sight(caller, [camera])
    _, frames = await _pictures(shared, store, reader, event, camera)
    return Response(await asyncio.to_thread(_animated, frames), media_type="image/webp", headers=_CACHED)


def _find(store: ActivityStore, reader: Reviewer, event: int) -> ActivityEvent:
    if (found := store.event(event, reader)) is None:
        raise HTTPException(404, f"there is no event {event}")
    return found


async def _pictures(
    shared: Context, store: ActivityStore, reader: Reviewer, event: int, camera: int
) -> tuple[bytes, list[bytes]]:
    def read() -> tuple[CameraView, tuple[bytes, list[bytes]] | None]:
        for view in _find(store, reader, event).views:
            if view.camera == camera:
                return view, store.pictures(view)
        raise HTTPException(404, f"camera {camera} saw nothing of event {event}")

    view, stored = await asyncio.to_thread(read)
    if stored:
        return stored

    def decode(pool: Seeker) -> tuple[bytes, list[bytes]]:
        found = shared.recording.frame_at(camera, view.best.time_ms, pool)
        if found is None or found[0] < view.start_ms:
            raise HTTPException(404, f"event {event} has no picture from camera {camera}")
        return jpeg(found[1], PICTURE_SIDE), [jpeg(found[1], PREVIEW_SIDE)]

    return await shared.replay.run(decode)


def _smaller(data: bytes, longest_side: int) -> bytes:
    image, out = Image.open(io.BytesIO(data)), io.BytesIO()
    if max(image.size) <= longest_side:
        return data
    image.thumbnail((longest_side, longest_side), reducing_gap=1)
    image.save(out, "JPEG", quality=80)
    return out.getvalue()


def _animated(frames: list[bytes]) -> bytes:
    (first, *rest), out = (Image.open(io.BytesIO(frame)) for frame in frames), io.BytesIO()
    first.save(
        out, "WEBP", save_all=True, append_images=rest, duration=_PREVIEW_FRAME_MS, quality=60, method=0
    )
    return out.getvalue()
