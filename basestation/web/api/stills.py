"""Stills: the gallery, their pictures, and requests to refine them."""

import asyncio
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response
from pydantic import BaseModel, Field

from basestation.modes.stills import gallery
from basestation.modes.stills.png import png
from basestation.web.access.accounts import Identity
from basestation.web.api.cameras import Side
from basestation.web.context import Caller, Context, Shared
from basestation.web.downloads import disposition, stamp
from basestation.web.models import Body, CameraId, TimeMs
from basestation.web.video.pictures import jpeg
from shared_proto.media.decoding import Decoded, UndecodableError
from shared_proto.media.picture import MAX_SIDE
from shared_proto.modes.stills.format import MAX_STAGES
from shared_proto.modes.stills.schedule import LARGEST_STAGE, SMALLEST_STAGE, Schedule
from shared_proto.wire.record import MAX_TIME_MS, Record

router = APIRouter(prefix="/cameras/{camera}/stills", tags=["stills"])

Taken = Annotated[int, Path(ge=0, le=MAX_TIME_MS, description="The still's time of capture.")]
StageNumber = Annotated[int | None, Query(ge=1, le=MAX_STAGES, description="Default: the last.")]

_EXPIRED = "the camera no longer has the original, so this still cannot be refined"
_TOGETHER_MS = 1000


class Rectangle(Body):
    x: int = Field(ge=0, le=MAX_SIDE)
    y: int = Field(ge=0, le=MAX_SIDE)
    width: int = Field(ge=1, le=MAX_SIDE)
    height: int = Field(ge=1, le=MAX_SIDE)


class StillStage(BaseModel):
    stage: int = Field(description="From 1.")
    bytes: int = Field(description="On air, with packet headers and without repairs.")
    psnr: float = Field(description="Of the region's luma against the original, in dB.")
    region: Rectangle | None = Field(description="Null is the whole picture.")
    neighbours: list[int] = Field(description="The cameras that it was predicted from.")


class Still(BaseModel):
    camera: int
    time_ms: int
    width: int
    height: int
    bytes: int
    stages: list[StillStage]
    state: Literal["ready", "waiting", "unanswered", "expired", "complete"] = Field(
        description="An expired or complete still cannot be refined. A waiting one has been asked for."
    )
    next_bytes: int = Field(description="What refining the whole picture would cost.")
    expires_ms: int = Field(description="When the camera drops the original, at the latest.")


class Refinement(Body):
    region: Rectangle | None = Field(default=None, description="In pixels. Default: the whole picture.")
    bytes: int | None = Field(
        default=None, ge=SMALLEST_STAGE, le=LARGEST_STAGE, description="To spend on air."
    )
    neighbours: bool = Field(
        default=False, description="Also refine, whole, the stills that its group took with it."
    )


class _Describer:
    def __init__(self, shared: Context, camera: int, caller: Identity) -> None:
        self.camera, self._caller = shared.camera(camera), caller
        self._kept = next((c.originals for c in shared.service.status().cameras if c.id == camera), None)
        self.schedule = Schedule.of(self.camera.settings)
        self._states, self._now_ms = shared.service.refinements(), shared.service.now_ms()

    def __call__(self, still: gallery.StoredStill) -> Still:
        expires_ms = still.time_ms + round(1000 * self.schedule.keep)
        is_gone = self._now_ms > expires_ms or self.camera.mode != "stills" or self.camera.revoked
        is_gone |= self._kept is not None and not self._kept.holds(still.steps[0].record)
        asked = self._states.get((still.camera, still.time_ms))
        state = "expired" if is_gone and asked != "waiting" else asked or "ready"
        return Still(
            camera=still.camera,
            time_ms=still.time_ms,
            width=still.size[0],
            height=still.size[1],
            bytes=sum(step.size for step in still.steps),
            stages=[
                StillStage(
                    stage=heading.stage + 1,
                    bytes=size,
                    psnr=heading.psnr,
                    region=None if heading.whole else Rectangle(**heading.region._asdict()),
                    neighbours=self._neighbours(record),
                )
                for record, heading, size in still.steps
            ],
            state="complete" if still.is_complete else state,
            next_bytes=still.next_size(self.schedule),
            expires_ms=min(expires_ms, self._now_ms) if state == "expired" else expires_ms,
        )

    def _neighbours(self, record: Record) -> list[int]:
        others = {other.camera for other in record.references} - {record.id.camera}
        return sorted(filter(self._caller.may_see, others))


def _find(shared: Context, camera: int, time_ms: int) -> gallery.StoredStill:
    if (still := gallery.find_still(shared.recording, camera, time_ms)) is None:
        raise HTTPException(404, f"camera {camera} took no still at {time_ms}")
    return still


@router.get("")
def list_stills(
    camera: CameraId,
    shared: Shared,
    caller: Caller,
    from_ms: TimeMs | None = None,
    to_ms: TimeMs | None = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 24,
    oldest_first: bool = False,
) -> list[Still]:
    """Newest first. For the next page, pass the last one's time as `to_ms`."""
    describe, recording = _Describer(shared, camera, caller), shared.recording
    times = recording.still_times(camera, from_ms, to_ms, limit, oldest_first)
    return [describe(still) for time_ms in times if (still := gallery.find_still(recording, camera, time_ms))]


@router.get("/{time_ms}")
def get_still(camera: CameraId, time_ms: Taken, shared: Shared, caller: Caller) -> Still:
    return _Describer(shared, camera, caller)(_find(shared, camera, time_ms))


@router.post("/{time_ms}/refine", status_code=202)
def refine_still(
    camera: CameraId, time_ms: Taken, shared: Shared, caller: Caller, wish: Refinement | None = None
) -> Still:
    """Ask the camera for one more stage. The still is `waiting` until that arrives. 410 if it has expired."""
    wish, describe = wish or Refinement(), _Describer(shared, camera, caller)
    still = _find(shared, camera, time_ms)
    if describe(still).state == "expired":
        raise HTTPException(410, _EXPIRED)
    region = still.region(**wish.region.model_dump()) if wish.region else None
    requests = {camera: still.request(wish.bytes or still.next_size(describe.schedule, region), region)}
    within_ms = max(_TOGETHER_MS, round(500 * describe.schedule.interval))
    for other in shared.cameras() if wish.neighbours else ():
        if other.id != camera and other.group == describe.camera.group:
            theirs = gallery.nearest_still(shared.recording, other.id, time_ms, within_ms)
            told = _Describer(shared, other.id, caller)(theirs) if theirs else None
            if theirs and told and told.state in ("ready", "unanswered"):
                requests[other.id] = theirs.request(told.next_bytes)
    shared.service.refine(requests)
    return get_still(camera, time_ms, shared, caller)


async def _decoded(shared: Context, camera: int, time_ms: int, stage: int | None) -> Decoded:
    steps = (await asyncio.to_thread(_find, shared, camera, time_ms)).steps
    if not (steps := [step for step in steps if stage in (None, step.heading.stage + 1)]):
        raise HTTPException(404, f"this still has no stage {stage}")
    try:
        return await shared.replay.run(lambda pool: pool.get(steps[-1].record.id))
    except UndecodableError as error:
        raise HTTPException(404, f"this still cannot be decoded: {error}") from error


@router.get(
    "/{time_ms}/picture.jpg", response_class=Response, responses={200: {"content": {"image/jpeg": {}}}}
)
async def still_jpeg(
    camera: CameraId, time_ms: Taken, shared: Shared, stage: StageNumber = None, size: Side = MAX_SIDE
) -> Response:
    decoded = await _decoded(shared, camera, time_ms, stage)
    return Response(await asyncio.to_thread(jpeg, decoded.pictures[0], size, 92), media_type="image/jpeg")


@router.get(
    "/{time_ms}/picture.png", response_class=Response, responses={200: {"content": {"image/png": {}}}}
)
async def still_png(camera: CameraId, time_ms: Taken, shared: Shared, stage: StageNumber = None) -> Response:
    """The decoded picture at its full size, as a download."""
    headers = {"Content-Disposition": disposition(f"{shared.camera(camera).name} {stamp(time_ms)}.png")}
    decoded = await _decoded(shared, camera, time_ms, stage)
    return Response(await asyncio.to_thread(png, decoded), media_type="image/png", headers=headers)
