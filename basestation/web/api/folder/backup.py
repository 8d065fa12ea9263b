"""A backup of the site, as a download."""

import tempfile
import threading
from contextlib import ExitStack
from typing import Annotated

from fastapi import APIRouter, HTTPException, Response
from pydantic import Field

from basestation.web.context import Caller, Shared
from basestation.web.downloads import HeldStream, disposition, stamp
from basestation.web.models import Body

router = APIRouter(tags=["site"])

_KIND = "application/octet-stream"
_working = threading.Lock()  # each takes 128 MiB for its passphrase, and room for two copies


class BackupRequest(Body):
    passphrase: Annotated[str, Field(min_length=8, max_length=1024)] | None = Field(
        None, description="Without one, the file is not encrypted."
    )


@router.post("/backup", response_class=Response, responses={200: {"content": {_KIND: {}}}})
def back_up(shared: Shared, caller: Caller, body: BackupRequest | None = None) -> Response:
    """Everything but video, for `overhear restore`. It holds every camera's key."""
    folder, passphrase = shared.site_folder(), body.passphrase if body else None
    if not _working.acquire(blocking=False):
        raise HTTPException(429, "another backup is being made; try again in a moment")
    with ExitStack() as held:
        try:
            file = held.enter_context(tempfile.TemporaryFile())
            notes = folder.back_up(file, passphrase)
        except OSError as error:
            raise HTTPException(503, f"there is no place to make the backup: {error.strerror}") from error
        finally:
            _working.release()
        how = "with" if passphrase else "without"
        text = f"A backup was made by {caller.title}, {how} a passphrase"
        shared.service.log("user", ". ".join([text, *(note.rstrip(".") for note in notes[:5])]))
        name = f"{shared.title} {stamp(shared.service.now_ms())}.overhear-backup"
        headers = {"Content-Disposition": disposition(name), "Content-Length": str(file.tell())}
        file.seek(0)
        return HeldStream(held.pop_all(), iter(lambda: file.read(1 << 20), b""), _KIND, headers)
