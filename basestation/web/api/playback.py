"""Recorded video on one timeline."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from basestation.recording.store import frame_search
from basestation.web.api.cameras import Side
from basestation.web.context import Caller, Shared, check_sight
from basestation.web.models import CameraId, TimeMs
from basestation.web.video.playback.replay import ROUGH_MS
from basestation.web.video.playback.seeker import Seeker
from shared_proto.errors import OverhearError

router = APIRouter(tags=["playback"])

MAX_VIDEO_MS = 10_000
_HOUR_MS = 3_600_000

Cameras = Annotated[list[CameraId], Query(min_length=1, max_length=64)]
_PARTS = "application/octet-stream"
_RETURNS_PARTS: dict[int | str, dict[str, Any]] = {200: {"content": {_PARTS: {}}}}


class Span(BaseModel):
    from_ms: int
    to_ms: int
    kind: Literal["recorded", "overflow", "lost"] = Field(
        description="Overflow: the camera had to discard these. Lost: deleted, damaged or undecodable."
    )


class Bucket(BaseModel):
    from_ms: int
    frames: int
    bytes: int = Field(description="At a constant quality, bytes per frame rise with motion.")


class Lane(BaseModel):
    id: int
    name: str
    first_ms: int | None = Field(description="Of the whole recording, as is `last_ms`.")
    last_ms: int | None
    spans: list[Span] = Field(description="Between them are gaps.")
    activity: list[Bucket]


class Timeline(BaseModel):
    cameras: list[Lane]
    size_bytes: int


def check_interval(from_ms: int, to_ms: int, longest_ms: int | None = None) -> None:
    if to_ms <= from_ms:
        raise OverhearError("the interval must end after it starts")
    if longest_ms and to_ms - from_ms > longest_ms:
        longest = f"{longest_ms // 1000} s" if longest_ms % _HOUR_MS else f"{longest_ms // _HOUR_MS} hours"
        raise OverhearError(f"the interval may be at most {longest} long")


@router.get("/timeline")
def get_timeline(
    shared: Shared,
    caller: Caller,
    from_ms: TimeMs,
    to_ms: TimeMs,
    buckets: Annotated[int, Query(ge=1, le=2000)] = 200,
) -> Timeline:
    """What is recorded in an interval, for every camera."""
    check_interval(from_ms, to_ms)
    recording = shared.recording
    spans = recording.spans(from_ms, to_ms)
    activity = recording.activity(from_ms, to_ms, (to_ms - from_ms) // buckets)
    lanes = [
        Lane(
            id=camera.id,
            name=camera.name,
            first_ms=camera.start_ms,
            last_ms=camera.end_ms,
            spans=[Span(from_ms=a, to_ms=b, kind=kind) for a, b, kind in spans.get(camera.id, ())],
            activity=[Bucket(from_ms=a, frames=n, bytes=size) for a, n, size in activity.get(camera.id, ())],
        )
        for camera in recording.cameras()
        if caller.may_see(camera.id)
    ]
    return Timeline(cameras=lanes, size_bytes=shared.recording_bytes(caller))


@router.get("/playback/pictures", response_class=Response, responses=_RETURNS_PARTS)
async def get_pictures(
    shared: Shared,
    caller: Caller,
    camera: Cameras,
    at_ms: TimeMs,
    step: Annotated[int, Query(ge=-1, le=1, description="Move by a frame from the one shown first.")] = 0,
    size: Side = 640,
    rough: Annotated[
        bool, Query(description="Take an instant up to `rough_ms` earlier, if that is quicker.")
    ] = False,
    rough_ms: Annotated[int, Query(ge=0, le=_HOUR_MS)] = ROUGH_MS,
) -> Response:
    """One JPEG part for each camera at one instant, which `X-Time-Ms` repeats."""
    check_sight(caller, camera)
    cameras, replay = list(dict.fromkeys(camera)), shared.replay

    def pictures(pool: Seeker) -> Response:
        shared.check_known(cameras)
        time_ms = frame_search.step(shared.recording, cameras, at_ms, step) if step else at_ms
        if rough:
            time_ms = replay.within_reach(pool, cameras, time_ms, rough_ms)
        parts = replay.pictures(pool, cameras, time_ms, size, backwards=step < 0)
        return Response(parts, media_type=_PARTS, headers={"X-Time-Ms": str(time_ms)})

    return await replay.run(pictures)


@router.get("/playback/video", response_class=Response, responses=_RETURNS_PARTS)
async def get_video(
    shared: Shared,
    caller: Caller,
    camera: Cameras,
    from_ms: TimeMs,
    to_ms: TimeMs,
    size: Side = 640,
    spacing_ms: Annotated[int, Query(ge=0, le=MAX_VIDEO_MS, description="Skip closer frames.")] = 0,
) -> Response:
    """A header part and a fragment part for each camera that has video in the interval.

    Stills come as JPEG parts, beginning with the last one before the interval.
    """
    check_sight(caller, camera)
    check_interval(from_ms, to_ms, MAX_VIDEO_MS)
    cameras, replay = list(dict.fromkeys(camera)), shared.replay

    def video(pool: Seeker) -> Response:
        shared.check_known(cameras)
        parts = replay.video(pool, cameras, from_ms, to_ms, size, spacing_ms)
        return Response(parts, media_type=_PARTS)

    return await replay.run(video)
