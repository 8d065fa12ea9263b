"""Adding a camera to a running base, and the files for its card."""

import io
import threading
from contextlib import ExitStack
from typing import IO

from fastapi import APIRouter, HTTPException, Response
from pydantic import BaseModel, Field

from basestation.web.context import Caller, Shared
from basestation.web.downloads import HeldStream, disposition, zipped
from basestation.web.models import Body, Camera, CameraId, Name
from shared_proto.errors import OverhearError

router = APIRouter(prefix="/cameras", tags=["cameras"])

_ZIP = "application/zip"
_adding = threading.Lock()


class NewCamera(Body):
    name: Name


class CardReport(BaseModel):
    problem: str | None = Field(description="Why no card can be made for this camera.")
    bundle_bytes: int | None = Field(
        description="The software's size in `card.zip`. Null if the base lacks it: copy it there yourself."
    )


@router.post("", status_code=201)
def add_camera(body: NewCamera, shared: Shared, caller: Caller) -> Camera:
    """Enrol a camera. The base admits it from now on, and `card.zip` has its key."""
    folder = shared.site_folder()
    with _adding:
        for other in shared.cameras():
            if not other.revoked and body.name.casefold() in (
                other.name.casefold(),
                other.enrolled_name.casefold(),
            ):
                was = (
                    ""
                    if other.name.casefold() == body.name.casefold()
                    else ", which was added under that name"
                )
                raise HTTPException(
                    409, f"there is a camera “{other.name}” already{was}; choose another name"
                )
        return shared.camera(shared.service.enroll(body.name, folder.highest_camera, by=caller.title))


@router.get("/{camera}/card")
def get_card(camera: CameraId, shared: Shared, caller: Caller) -> CardReport:
    _admitted(camera, shared, caller)
    folder = shared.site_folder()
    try:
        folder.card_files(camera)
    except OverhearError as error:
        return CardReport(problem=str(error), bundle_bytes=None)
    with ExitStack() as held:
        bundle = folder.open_bundle(held)
        return CardReport(problem=None, bundle_bytes=bundle[1].seek(0, io.SEEK_END) if bundle else None)


@router.get("/{camera}/card.zip", response_class=Response, responses={200: {"content": {_ZIP: {}}}})
def download_card(camera: CameraId, shared: Shared, caller: Caller) -> Response:
    """What goes onto the boot partition of a freshly flashed card. It holds the camera's key."""
    about, folder = _admitted(camera, shared, caller), shared.site_folder()
    files: dict[str, IO[bytes]] = {name: io.BytesIO(data) for name, data in folder.card_files(camera).items()}
    with ExitStack() as held:
        if bundle := folder.open_bundle(held):
            files = dict([bundle]) | files
        shared.service.log("user", f"The card of “{about.name}” was downloaded by {caller.title}")
        headers = {"Content-Disposition": disposition(f"{about.name} card.zip")}
        return HeldStream(held.pop_all(), zipped(files), _ZIP, headers)


def _admitted(camera: int, shared: Shared, caller: Caller) -> Camera:
    if caller.role != "admin":  # the guard lets viewers read
        raise HTTPException(403, "only an admin may do this")
    if (about := shared.camera(camera)).revoked:
        raise HTTPException(409, f"“{about.name}” is revoked; add it again as a new camera")
    return about
