"""Updates over the air."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect

from basestation.updates.manager import MachineProgress, Phase, UpdateManager
from basestation.web.context import Caller, Context, Shared

router = APIRouter(tags=["update"])

_FILE = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


class UpdatedMachine(BaseModel):
    camera: int | None = Field(description="Null is the base.")
    version: str | None = Field(description="What it runs. Null until a camera has said so.")
    state: (
        Literal[
            "needs_flash",
            "waiting",
            "ready",
            "receiving",
            "installing",
            "on_trial",
            "done",
            "refused",
            "rolled_back",
        ]
        | None
    ) = Field(description="Null if it has no part in an update.")
    detail: str = Field(description="Why it refused the update, or rolled it back.")
    progress: float | None = Field(description="Of its transfer or its trial, from 0 to 1.")


class GivenUpdate(BaseModel):
    version: str
    made_ms: int
    size: int = Field(description="The bytes that go to each camera.")
    trial_s: int


class SiteUpdate(BaseModel):
    phase: Phase
    update: GivenUpdate | None
    waiting_for_air: bool = Field(description="Live video leaves no room for the transfer at present.")
    machines: list[UpdatedMachine] = Field(description="The base, and then the cameras.")


def _manager(shared: Context) -> UpdateManager:
    if shared.updates is None:
        raise HTTPException(409, "only a site that runs with `overhear base` can be updated")
    return shared.updates


def _machine(machine: MachineProgress) -> UpdatedMachine:
    standing = machine.standing
    state = "needs_flash" if machine.needs_flash else standing.state.name.lower() if standing else None
    known = {"camera": machine.camera, "version": machine.version, "progress": machine.share_done}
    return UpdatedMachine.model_validate(
        known | {"state": state, "detail": standing.detail if standing else ""}
    )


@router.get("/update")
def get_update(shared: Shared) -> SiteUpdate:
    """The version that each machine runs, and how far an update has come."""
    progress, given = _manager(shared).progress(), None
    if made := progress.manifest:
        given = GivenUpdate(
            version=made.version, made_ms=1000 * made.serial, size=made.size, trial_s=made.trial_s
        )
    machines = list(map(_machine, progress.machines))
    return SiteUpdate(
        phase=progress.phase, update=given, waiting_for_air=progress.lacks_air, machines=machines
    )


@router.put("/update", openapi_extra={"requestBody": _FILE})
async def upload_update(request: Request, shared: Shared, caller: Caller) -> SiteUpdate:
    """The body is the file from `make update`. Each machine checks it, and none installs it yet."""
    manager = _manager(shared)
    try:
        data = await request.body()
    except ClientDisconnect:
        raise HTTPException(400, "the upload was cut short") from None
    await run_in_threadpool(manager.give, data, caller.title)
    return await run_in_threadpool(get_update, shared)


@router.post("/update/install")
def install_update(shared: Shared, caller: Caller) -> SiteUpdate:
    """On the base, and then on one camera after another. After a failure, this tries again."""
    _manager(shared).start(caller.title)
    return get_update(shared)


@router.delete("/update")
def remove_update(shared: Shared, caller: Caller) -> SiteUpdate:
    """Stops the update. Machines that have kept it stay on it."""
    _manager(shared).withdraw(caller.title)
    return get_update(shared)
