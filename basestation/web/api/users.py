"""Users and API tokens. Admins only."""

from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field, ValidationError, ValidatorFunctionWrapHandler, field_validator

from basestation.web.accounts import Identity, Role, Token
from basestation.web.api.session import NewPassword
from basestation.web.context import Shared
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


@router.get("/users")
def list_users(shared: Shared) -> list[Identity]:
    return shared.auth.accounts.users()


@router.post("/users", status_code=201)
def add_user(user: NewUser, shared: Shared) -> Identity:
    shared.check_known(user.cameras or ())
    return shared.auth.accounts.add_user(user.name, user.password, user.role, user.cameras)


@router.patch("/users/{name}", status_code=204)
def change_user(name: str, change: UserChange, shared: Shared) -> None:
    """What is left out stays as it is. A new password signs the user out everywhere."""
    shared.check_known(change.cameras or ())
    cameras = change.cameras if "cameras" in change.model_fields_set else ...
    shared.auth.accounts.change_user(name, password=change.password, role=change.role, cameras=cameras)


@router.delete("/users/{name}", status_code=204)
def remove_user(name: str, shared: Shared) -> None:
    shared.auth.accounts.remove_user(name)


@router.get("/tokens")
def list_tokens(shared: Shared) -> list[Token]:
    return shared.auth.accounts.tokens()


@router.post("/tokens", status_code=201)
def add_token(wanted: NewToken, shared: Shared) -> IssuedToken:
    shared.check_known(wanted.cameras or ())
    token, secret = shared.auth.accounts.add_token(wanted.name, wanted.role, wanted.cameras)
    return IssuedToken(**vars(token), secret=secret)


@router.delete("/tokens/{token}", status_code=204)
def remove_token(token: Annotated[int, Path(ge=0, lt=2**53)], shared: Shared) -> None:
    """Streams that use it end within two seconds."""
    shared.auth.accounts.remove_token(token)
