"""Users and API tokens. Admins only."""

from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field, ValidationError, ValidatorFunctionWrapHandler, field_validator

from basestation.web.access.accounts import Cameras, Identity, Role, Token
from basestation.web.api.access.session import NewPassword
from basestation.web.context import Caller, Context, Shared
from basestation.web.models import Body, CameraId, Name

router = APIRouter(tags=["access"])

Allowed = Annotated[
    list[CameraId] | None, Field(max_length=256, description="The cameras that a viewer may see. Null: all.")
]


class NewUser(Body):
    name: str = Field(max_length=64, pattern=r"^\w[\w.@-]*$")
    password: NewPassword
    role: Role = "viewer"
    cameras: Allowed = None

    @field_validator("name", mode="wrap")
    @classmethod
    def _in_words(cls, name: object, check: ValidatorFunctionWrapHandler) -> str:
        try:
            return str(check(name))
        except ValidationError:
            raise ValueError("use 1 to 64 letters, digits or _, and after the first also . @ -") from None


class UserChange(Body):
    password: NewPassword | None = None
    role: Role | None = None
    cameras: Allowed = None


class NewToken(Body):
    name: Name
    role: Role = "viewer"
    cameras: Allowed = None

    @field_validator("name")
    @classmethod
    def _not_blank(cls, name: str) -> str:
        if not name:
            raise ValueError("say what the token is for")
        return name


class IssuedToken(BaseModel):
    id: int
    name: str
    role: Role
    cameras: Allowed
    created_ms: int
    secret: str = Field(description="Shown only this once.")


def _rights(shared: Context, role: Role, cameras: Cameras) -> str:
    if cameras is None:
        return "an admin" if role == "admin" else "a viewer of all cameras"
    names = {camera.id: camera.name for camera in shared.cameras()}
    listed = [names.get(camera, f"camera {camera}") for camera in cameras]
    return f"a viewer of {', '.join(listed) or 'no camera'}"


@router.get("/users")
async def list_users(shared: Shared) -> list[Identity]:
    return shared.auth.accounts.users()


@router.post("/users", status_code=201)
def add_user(user: NewUser, shared: Shared, caller: Caller) -> Identity:
    shared.check_known(user.cameras or ())
    added = shared.auth.accounts.add_user(user.name, user.password, user.role, user.cameras)
    rights = _rights(shared, added.role, added.cameras)
    shared.service.log("user", f"The user {added.name} was added by {caller.title}, as {rights}")
    return added


@router.patch("/users/{name}", status_code=204)
def change_user(name: str, change: UserChange, shared: Shared, caller: Caller) -> None:
    """What is left out stays as it is. A new password signs the user out everywhere."""
    shared.check_known(change.cameras or ())
    accounts, cameras = shared.auth.accounts, change.cameras if "cameras" in change.model_fields_set else ...
    before = accounts.users()
    user = accounts.change_user(name, password=change.password, role=change.role, cameras=cameras)
    if user not in before:
        rights = _rights(shared, user.role, user.cameras)
        shared.service.log("user", f"The user {user.name} was made {rights} by {caller.title}")
    if change.password:
        shared.service.log("user", f"The user {user.name} was given a new password by {caller.title}")


@router.delete("/users/{name}", status_code=204)
def remove_user(name: str, shared: Shared, caller: Caller) -> None:
    shared.auth.accounts.remove_user(name)
    shared.service.log("user", f"The user {name} was removed by {caller.title}")


@router.get("/tokens")
async def list_tokens(shared: Shared) -> list[Token]:
    return shared.auth.accounts.tokens()


@router.post("/tokens", status_code=201)
def add_token(wanted: NewToken, shared: Shared, caller: Caller) -> IssuedToken:
    shared.check_known(wanted.cameras or ())
    token, secret = shared.auth.accounts.add_token(wanted.name, wanted.role, wanted.cameras)
    rights = _rights(shared, token.role, token.cameras)
    shared.service.log("token", f"The token {token.name} was made by {caller.title}, as {rights}")
    return IssuedToken(**vars(token), secret=secret)


@router.delete("/tokens/{token}", status_code=204)
def remove_token(token: Annotated[int, Path(ge=0, lt=2**53)], shared: Shared, caller: Caller) -> None:
    """Streams that use it end within two seconds."""
    name = shared.auth.accounts.remove_token(token)
    shared.service.log("token", f"The token {name} was deleted by {caller.title}")
