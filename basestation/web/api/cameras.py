"""Cameras: their state, settings and snapshots."""

import asyncio
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import Field

from basestation.status import Value
from basestation.web.context import Caller, Shared
from basestation.web.downloads import disposition, stamp
from basestation.web.models import Body, Camera, CameraId, Name, TimeMs
from basestation.web.video.pictures import jpeg
from shared_proto.errors import OverhearError
from shared_proto.media.picture import MAX_SIDE, MIN_SIDE
from shared_proto.modes import distributed
from shared_proto.modes.stills.schedule import Schedule

router = APIRouter(prefix="/cameras", tags=["cameras"])

_MODE_OPTIONS = {*vars(Schedule()), *(key for options in distributed.OPTIONS.values() for key in options)}

Side = Annotated[int, Query(ge=MIN_SIDE, le=MAX_SIDE, description="The longest side at most, in pixels.")]


class CameraChange(Body):
    name: Name | None = Field(None, description="Empty brings back the enrolled name.")
    settings: dict[str, Value] = Field({}, max_length=32, examples=[{"qp": 28, "priority": 1}])


def _check_settings(camera: Camera, changes: Mapping[str, Value]) -> None:
    """The base would keep any name as an option, so a misspelt one would seem to have worked."""
    own = {key for key in camera.health if "." in key}  # the keys of its node.toml that it lets us change
    known = {*camera.settings, *_MODE_OPTIONS, *own}
    for key in changes:
        if key not in known and (own or "." not in key):
            guess = "".join(f"; did you mean {near}?" for near in get_close_matches(key, known, 1))
            raise OverhearError(f"there is no setting {key!r}{guess}")
    Schedule.of(changes)


@router.get("")
async def list_cameras(shared: Shared, caller: Caller) -> list[Camera]:
    return shared.cameras(caller)


@router.get("/{camera}")
async def get_camera(camera: CameraId, shared: Shared, caller: Caller) -> Camera:
    return shared.camera(camera, caller)


@router.patch("/{camera}")
def change_camera(camera: CameraId, change: CameraChange, shared: Shared, caller: Caller) -> Camera:
    """Rename a camera, or change settings such as `qp`, `preset`, `priority` and `inter_view`."""
    _check_settings(shared.camera(camera), change.settings)
    if change.settings:
        shared.service.configure(camera, change.settings, by=caller.title)
    if change.name is not None:
        shared.rename(camera, change.name, caller)
    return shared.camera(camera)


@router.post("/{camera}/revoke", status_code=204)
def revoke_camera(camera: CameraId, shared: Shared, caller: Caller) -> None:
    """Shut a camera out for good and replace the group key. Its recordings stay."""
    shared.camera(camera)
    shared.service.revoke(camera, by=caller.title)


@router.get(
    "/{camera}/snapshot.jpg", response_class=Response, responses={200: {"content": {"image/jpeg": {}}}}
)
async def snapshot(
    camera: CameraId, shared: Shared, at_ms: TimeMs | None = None, size: Side = MAX_SIDE
) -> Response:
    """The newest picture, or the last one at or before `at_ms`. `X-Capture-Time-Ms` says how old it is."""
    about = shared.camera(camera)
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
