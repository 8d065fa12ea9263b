"""Cameras: their state and snapshots."""

import asyncio
from contextlib import nullcontext
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from basestation.web.context import Caller, Shared
from basestation.web.downloads import disposition, stamp
from basestation.web.models import Camera, CameraId, TimeMs
from basestation.web.video.pictures import jpeg
from shared_proto.media.picture import MAX_SIDE, MIN_SIDE

router = APIRouter(prefix="/cameras", tags=["cameras"])

Side = Annotated[int, Query(ge=MIN_SIDE, le=MAX_SIDE, description="The longest side at most, in pixels.")]


@router.get("")
async def list_cameras(shared: Shared, caller: Caller) -> list[Camera]:
    return shared.cameras(caller)


@router.get("/{camera}")
async def get_camera(camera: CameraId, shared: Shared, caller: Caller) -> Camera:
    return shared.camera(camera, caller)


@router.post("/{camera}/revoke", status_code=204)
def revoke_camera(camera: CameraId, shared: Shared, caller: Caller) -> None:
    """Shut a camera out for good and replace the group key. Its recordings stay."""
    shared.camera(camera)
    shared.service.revoke(camera, by=caller.title)


@router.get(
    "/{camera}/snapshot.jpg", response_class=Response, responses={200: {"content": {"image/jpeg": {}}}}
)
async def snapshot(
    camera: CameraId,
    shared: Shared,
    at_ms: TimeMs | None = None,
    size: Side = MAX_SIDE,
    watching: Annotated[
        bool, Query(description="Count as a viewer, so that the next snapshots are not of held video.")
    ] = False,
) -> Response:
    """The newest picture, or the last one at or before `at_ms`. `X-Capture-Time-Ms` says how old it is."""
    about = shared.camera(camera)
    with shared.service.viewing(camera) if watching else nullcontext():
        found = shared.service.latest(camera) if at_ms is None else None
    # What a camera sent from its spool before it left was recorded, but never shown live.
    if found is None or (not about.online and found[0] < (about.last_frame_ms or 0)):
        wanted = (about.last_frame_ms or shared.service.now_ms()) if at_ms is None else at_ms
        found = await shared.replay.run(lambda pool: shared.recording.frame_at(camera, wanted, pool)) or found
    if found is None:
        raise HTTPException(404, f"there is no picture from camera {camera}")
    time_ms, picture = found
    headers = {
        "X-Capture-Time-Ms": str(time_ms),
        "Content-Disposition": disposition(f"{about.name} {stamp(time_ms)}.jpg", "inline"),
    }
    return Response(await asyncio.to_thread(jpeg, picture, size), media_type="image/jpeg", headers=headers)
