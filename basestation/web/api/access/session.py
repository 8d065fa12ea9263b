"""Signing in and out."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import Field

from basestation.web.access.accounts import Identity
from basestation.web.access.passwords import MAX_PASSWORD, MIN_PASSWORD
from basestation.web.context import Caller, Shared
from basestation.web.models import Body

router = APIRouter(prefix="/session", tags=["session"])

NewPassword = Annotated[str, Field(min_length=MIN_PASSWORD, max_length=MAX_PASSWORD)]


class Credentials(Body):
    name: str = Field(max_length=64)
    password: str = Field(max_length=MAX_PASSWORD)


class PasswordChange(Body):
    current: str = Field(max_length=MAX_PASSWORD)
    new: NewPassword


@router.post("", openapi_extra={"security": []})
async def sign_in(credentials: Credentials, request: Request, response: Response, shared: Shared) -> Identity:
    """Exchange a name and a password for a session cookie."""
    identity = await shared.auth.check_password(request, credentials.name.strip(), credentials.password)
    if identity is None:
        raise HTTPException(401, "wrong name or password")
    shared.auth.set_cookie(request, response, shared.auth.accounts.open_session(identity.name))
    return identity


@router.get("")
async def who_am_i(caller: Caller) -> Identity:
    return caller


@router.delete("", status_code=204)
async def sign_out(request: Request, response: Response, shared: Shared) -> None:
    shared.auth.sign_out(request, response)


@router.put("/password", status_code=204)
async def change_own_password(
    change: PasswordChange, request: Request, response: Response, shared: Shared, caller: Caller
) -> None:
    """Also signs the user out everywhere else."""
    if caller.kind != "user":
        raise HTTPException(403, "only a user has a password")
    if await shared.auth.check_password(request, caller.name, change.current) is None:
        raise HTTPException(403, "the current password is wrong")
    accounts = shared.auth.accounts
    await asyncio.to_thread(accounts.change_user, caller.name, password=change.new)
    shared.auth.set_cookie(request, response, accounts.open_session(caller.name))
    await asyncio.to_thread(shared.service.log, "user", f"{caller.name} changed their own password")
