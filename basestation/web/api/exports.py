"""Exports of an interval, as one file for each camera or as a mosaic."""

import io
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Annotated

from fastapi import APIRouter, HTTPException, Path, Response
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from basestation.export.coverage import Note, clock, duration
from basestation.web.access.accounts import Identity
from basestation.web.api.playback import check_interval
from basestation.web.context import Caller, Context, Shared, check_sight
from basestation.web.downloads import HeldStream, disposition, stamp, zipped
from basestation.web.exports import Job, Layout, State
from basestation.web.models import Body, CameraId, TimeMs

router = APIRouter(prefix="/exports", tags=["exports"])

MAX_EXPORT_MS = 86_400_000


class NewExport(Body):
    from_ms: TimeMs
    to_ms: TimeMs
    cameras: list[CameraId] | None = Field(None, min_length=1, max_length=64, description="Null: all.")
    layout: Layout = "files"
    marked: bool = Field(
        False, description="The times are instants, and the frames that playback shows at both are included."
    )


class ExportedFile(BaseModel):
    name: str
    bytes: int
    url: str
    camera: int | None = Field(description="Null for a mosaic.")
    from_ms: int = Field(description="The time of its first frame.")
    to_ms: int = Field(description="When its last frame ends.")
    frames: int


class Export(BaseModel):
    id: str
    from_ms: int = Field(description="As asked for, like `to_ms`. Each file has its own times.")
    to_ms: int
    marked: bool
    cameras: list[int]
    layout: Layout
    created_ms: int
    state: State
    progress: float
    error: str | None
    files: list[ExportedFile]
    notes: list[Note] = Field(description="What the files lack.")

    @classmethod
    def of(cls, job: Job) -> "Export":
        fields = job.model_dump()
        for number, file in enumerate(fields["files"]):
            file["url"] = f"/api/v1/exports/{job.id}/files/{number}"
        return cls.model_validate(fields)


def _sight(shared: Context, caller: Identity) -> Callable[[Job], bool]:
    owner = shared.auth.accounts.key_of(caller)
    return lambda job: (
        (caller.role == "admin" or job.owner == owner) and all(map(caller.may_see, job.cameras))
    )


def _find(shared: Context, caller: Identity, export: str) -> Job:
    in_sight = _sight(shared, caller)
    for job in shared.exports.jobs(lambda job: job.id == export and in_sight(job)):
        return job
    raise HTTPException(404, "there is no such export; it may have been deleted, or have expired after a day")


def _finished(shared: Context, caller: Identity, export: str) -> Job:
    job = _find(shared, caller, export)
    if job.state != "done":
        raise HTTPException(404, job.error or "the export has no files yet")
    return job


@router.get("")
def list_exports(shared: Shared, caller: Caller) -> list[Export]:
    """Newest first. A viewer sees only their own."""
    return [Export.of(job) for job in shared.exports.jobs(_sight(shared, caller))]


@router.post("", status_code=202)
def start_export(wanted: NewExport, shared: Shared, caller: Caller) -> Export:
    check_interval(wanted.from_ms, wanted.to_ms + wanted.marked, MAX_EXPORT_MS)
    check_sight(caller, wanted.cameras or ())
    recorded = [camera.id for camera in shared.recording.cameras() if caller.may_see(camera.id)]
    if not recorded:
        raise HTTPException(404, "there is no camera to export")
    cameras = list(dict.fromkeys(wanted.cameras or recorded))
    if unknown := set(cameras) - set(recorded):
        raise HTTPException(404, f"there is no camera {min(unknown)}")
    owner, created_ms = shared.auth.accounts.key_of(caller), round(time.time() * 1000)
    job = Job(**wanted.model_dump(exclude={"cameras"}), cameras=cameras, owner=owner, created_ms=created_ms)
    shared.exports.start(job, _sight(shared, caller))
    return Export.of(job)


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
    job = _finished(shared, caller, export)
    if number >= len(files := job.files):
        raise HTTPException(404, "the export has no such file")
    path = shared.exports.path_of(job, files[number])
    name = f"{path.stem} {stamp(files[number].from_ms)}{path.suffix}"
    return FileResponse(path, media_type="video/mp4", headers={"Content-Disposition": disposition(name)})


@router.get(
    "/{export}/files.zip", response_class=Response, responses={200: {"content": {"application/zip": {}}}}
)
def download_all(export: str, shared: Shared, caller: Caller) -> Response:
    """If the export has notes, they are in `notes.txt`, with each file's times."""
    job = _finished(shared, caller, export).model_copy()
    with ExitStack() as opened:
        # Opened now, so that deleting the export does not cut this download short.
        try:
            members: dict[str, IO[bytes]] = {
                file.name: opened.enter_context(shared.exports.path_of(job, file).open("rb"))
                for file in job.files
            }
        except OSError as error:
            raise HTTPException(404, f"cannot read the export: {error.strerror}") from error
        if job.notes:
            members["notes.txt"] = io.BytesIO(_notes_of(job).encode())
        start_ms = min((file.from_ms for file in job.files), default=job.from_ms)
        headers = {"Content-Disposition": disposition(f"{shared.title} {stamp(start_ms)}.zip")}
        return HeldStream(opened.pop_all(), zipped(members), "application/zip", headers)


def _notes_of(job: Job) -> str:
    lines = [
        f"{file.name}: {duration(file.to_ms - file.from_ms)} from {clock(file.from_ms)}" for file in job.files
    ]
    lines += [f"From {clock(note.from_ms)}: {note.text}" for note in job.notes]
    return "".join(f"{line}\n" for line in lines)
