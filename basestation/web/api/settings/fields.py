"""Any declared setting, as a form's field or as JSON Schema."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from pydantic import BaseModel, Field

from shared_proto.settings import Value
from shared_proto.settings.declaration import Setting
from shared_proto.settings.kinds import ValueType
from shared_proto.settings.values import plain


class FieldChoice(BaseModel):
    value: int | str
    label: str


class FormField(BaseModel):
    name: str
    value: Value = Field(description="Empty if it is not set.")
    label: str
    help: str
    type: ValueType
    minimum: float | None
    maximum: float | None
    choices: list[FieldChoice] = Field(description="If there are any, it takes no other value.")
    unset: str = Field(description="If it may be left empty: what happens then.")
    everyday: bool = Field(description="Otherwise it is for experts.")
    restarts: bool = Field(description="A change restarts the camera, which undoes it if it does not work.")
    modes: list[str] = Field(description="The coding modes in which it has an effect. Empty for all.")

    @classmethod
    def of(
        cls, name: str, declared: Setting, value: object, offers: Callable[[object], bool] = lambda _: True
    ) -> Self:
        kind = declared.kind
        return cls(
            name=name,
            value="" if declared.is_unset(value) else plain(value),
            label=declared.label or name,
            help=declared.about,
            type=kind.type,
            minimum=kind.low,
            maximum=kind.high,
            choices=[FieldChoice(value=c.value, label=c.label) for c in kind.choices() if offers(c.value)],
            unset=declared.unset,
            everyday=declared.everyday,
            restarts=declared.restarts,
            modes=list(declared.modes),
        )


def json_schema(declared: Mapping[str, Setting], clearable: Callable[[str], bool]) -> dict[str, Any]:
    """Of an object that changes some of these settings. Those that are `clearable` also take ""."""
    properties = {name: _property(each, clearable(name)) for name, each in declared.items()}
    scalar = {"anyOf": [{"type": name} for name in ("boolean", "number", "string")]}
    return {"type": "object", "properties": properties, "additionalProperties": scalar}


def _property(declared: Setting, clearable: bool) -> dict[str, Any]:
    kind = declared.kind
    limits = {"minimum": kind.low, "maximum": kind.high, "multipleOf": None if kind.step == 1 else kind.step}
    limits_and_choices = {**limits, "enum": [each.value for each in kind.choices()] or None}
    schema: dict[str, Any] = {"type": kind.type}
    schema |= {key: one for key, one in limits_and_choices.items() if one is not None}
    if declared.unset or clearable:
        nothing = ["", declared.default] if declared.unset and declared.default is not None else [""]
        schema = {"anyOf": [schema, {"enum": nothing}]}
    return {"title": declared.label, "description": declared.about, **schema}
