"""Exports of an interval, as one file for each camera or as a mosaic."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Response
from fastapi.responses import FileResponse, StreamingResponse
from pydantic import BaseModel, Field

from basestation.web.accounts import Identity
from basestation.web.api.playback import check_interval
from basestation.web.context import Caller, Context, Shared, check_sight
from basestation.web.downloads import disposition, stamp, zipped
from basestation.web.exports import Job, Layout, State
from basestation.web.models import Body, CameraId, TimeMs

router = APIRouter(prefix="/exports", tags=["exports"])

MAX_EXPORT_MS = 86_400_000


class NewExport(Body):
    from_ms: TimeMs
    to_ms: TimeMs
    cameras: list[CameraId] | None = Field(None, min_length=1, max_length=64, description="Null: all.")
    layout: Layout = "files"


class ExportedFile(BaseModel):
    name: str
    bytes: int
    url: str


class Export(BaseModel):
    id: str
    from_ms: int
    to_ms: int
    cameras: list[int]
    layout: Layout
    state: State
    progress: float
    error: str | None
    files: list[ExportedFile]

    @classmethod
    def of(cls, job: Job) -> "Export":
        files = [
            ExportedFile(name=path.name, bytes=size, url=f"/api/v1/exports/{job.id}/files/{number}")
            for number, (path, size) in enumerate(job.files)
        ]
        return cls.model_validate(vars(job) | {"from_ms": job.start_ms, "to_ms": job.end_ms, "files": files})


def _owner(caller: Identity) -> str:
    return f"{caller.kind} {caller.name}"


def _visible(shared: Context, caller: Identity) -> list[Job]:
    own = [job for job in shared.exports.jobs() if caller.role == "admin" or job.owner == _owner(caller)]
    return [job for job in own if all(map(caller.may_see, job.cameras))]


def _find(shared: Context, caller: Identity, export: str) -> Job:
    for job in _visible(shared, caller):
        if job.id == export:
            return job
    raise HTTPException(404, "there is no such export")


@router.get("")
def list_exports(shared: Shared, caller: Caller) -> list[Export]:
    """Newest first. A viewer sees only their own."""
    return [Export.of(job) for job in _visible(shared, caller)]


@router.post("", status_code=202)
def start_export(wanted: NewExport, shared: Shared, caller: Caller) -> Export:
    check_interval(wanted.from_ms, wanted.to_ms, MAX_EXPORT_MS)
    check_sight(caller, wanted.cameras or ())
    recorded = [camera.id for camera in shared.recording.cameras() if caller.may_see(camera.id)]
    if not recorded:
        raise HTTPException(404, "there is no camera to export")
    cameras = list(dict.fromkeys(wanted.cameras or recorded))
    if unknown := set(cameras) - set(recorded):
        raise HTTPException(404, f"there is no camera {min(unknown)}")
    return Export.of(
        shared.exports.start(_owner(caller), cameras, wanted.from_ms, wanted.to_ms, wanted.layout)
    )


@router.get("/{export}")
def get_export(export: str, shared: Shared, caller: Caller) -> Export:
    return Export.of(_find(shared, caller, export))


@router.delete("/{export}", status_code=204)
def remove_export(export: str, shared: Shared, caller: Caller) -> None:
    """Cancel it, or delete its files."""
    shared.exports.remove(_find(shared, caller, export))


@router.get(
    "/{export}/files/{number}", response_class=Response, responses={200: {"content": {"video/mp4": {}}}}
)
def download_file(
    export: str, number: Annotated[int, Path(ge=0)], shared: Shared, caller: Caller
) -> Response:
    job = _find(shared, caller, export)
    if number >= len(job.files) or not (path := job.files[number][0]).exists():
        raise HTTPException(404, "the export has no such file")
    name = f"{path.stem} {stamp(job.start_ms)}{path.suffix}"
    return FileResponse(path, media_type="video/mp4", headers={"Content-Disposition": disposition(name)})


@router.get(
    "/{export}/files.zip", response_class=Response, responses={200: {"content": {"application/zip": {}}}}
)
def download_all(export: str, shared: Shared, caller: Caller) -> Response:
    job = _find(shared, caller, export)
    if job.state != "done":
        raise HTTPException(404, "the export has no files yet")
    headers = {"Content-Disposition": disposition(f"{shared.title} {stamp(job.start_ms)}.zip")}
    return StreamingResponse(zipped(path for path, _ in job.files), 200, headers, "application/zip")
