"""A camera's settings: the form for them, and changes."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter
from pydantic import Field, WithJsonSchema

from basestation.settings.changes import objection
from basestation.status import CameraStatus
from basestation.web.api.settings.fields import FormField, json_schema
from basestation.web.context import Caller, Shared
from basestation.web.models import Body, Camera, CameraId, Name
from shared_proto.settings import Value
from shared_proto.settings.camera import OWN, overrides_in
from shared_proto.settings.capabilities import DECLARED

router = APIRouter(prefix="/cameras", tags=["cameras"])

_Changes = Annotated[
    dict[str, Value], Field(max_length=64), WithJsonSchema(json_schema(DECLARED, OWN.__contains__))
]


class CameraChange(Body):
    name: Name | None = Field(None, description="Empty brings back the enrolled name.")
    settings: _Changes = Field(default_factory=dict, examples=[{"qp": 28, "priority": 1}])


def form_of(camera: CameraStatus) -> list[FormField]:
    """A camera's own settings appear once it has reported them."""
    if not camera.settings:  # it is revoked, or only in a recording
        return []
    status = camera.own_settings
    values = {**status.in_force, **overrides_in(camera.settings)}
    values |= {name: value for name, value in camera.settings.items() if name not in OWN}

    def offers(name: str, value: object = None) -> bool:
        return not objection(status, name, value) and (name not in OWN or name in status.in_force)

    fields = []
    for name, declared in DECLARED.items():
        if offers(name):
            value = declared.parse(values[name]) if name in values else declared.default
            fields.append(FormField.of(name, declared, value, partial(offers, name)))
    return fields


@router.get("/{camera}/settings")
async def list_settings(camera: CameraId, shared: Shared, caller: Caller) -> list[FormField]:
    """The settings that this camera takes, with their values, limits and help."""
    shared.camera(camera, caller)
    return next((form_of(each) for each in shared.service.status().cameras if each.id == camera), [])


@router.patch("/{camera}")
def change_camera(camera: CameraId, change: CameraChange, shared: Shared, caller: Caller) -> Camera:
    """Rename a camera, or change some of its settings. If any is wrong, nothing changes."""
    shared.camera(camera)
    if change.settings:
        shared.service.configure(camera, change.settings, by=caller.title)
    if change.name is not None:
        shared.rename(camera, change.name, caller)
    return shared.camera(camera)
