"""The flags for the settings that the base orders. Each derives from the setting's declaration."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from overhear.config.kinds import option
from overhear.config.schema import limits
from shared_proto.errors import OverhearError
from shared_proto.settings import Settings, Value
from shared_proto.settings.coding import ORDERED
from shared_proto.settings.declaration import Setting, flag_of
from shared_proto.settings.modes import MODE_OPTIONS
from shared_proto.settings.values import plain

_TYPES = {"integer": (int, "N"), "number": (float, "X"), "boolean": (str, "on|off"), "string": (str, "NAME")}


def with_setting_flags(*only: str, **defaults: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replaces a command's parameter `settings` with a flag for each setting, or for `only` some.

    `defaults` describes those that the command itself decides.
    """
    names = only or [name for name, declared in ORDERED.items() if declared.has_flag]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            command(settings=_settings(given), **arguments)

        parameters = []
        for own in inspect.signature(command).parameters.values():
            if own.name == "settings":
                parameters += [_parameter(name, ORDERED[name], defaults.get(name)) for name in names]
            else:
                parameters.append(own.replace(kind=own.KEYWORD_ONLY))
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parameter(name: str, declared: Setting, default: str | None) -> inspect.Parameter:
    kind, metavar = _TYPES[declared.kind.type]
    usual = {"True": "on", "False": "off"}.get(str(declared.default), declared.default)
    parts = (
        f"Mode {declared.modes[0]}:" if name in MODE_OPTIONS else "",
        declared.about,
        f"Takes {limits(declared)}." if limits(declared) else "",
        f"Default: {default or declared.unset or usual}.",
    )
    flag = typer.Option(
        flag_of(name), metavar=metavar, help=" ".join(filter(None, parts)), show_default=False
    )
    annotation = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _settings(flags: Mapping[str, Value | None]) -> Settings:
    given = {n: plain(option(flag_of(n), ORDERED[n].kind, v)) for n, v in flags.items() if v is not None}
    mode = str(given.get("mode", ORDERED["mode"].default))
    for name in given:
        if name in MODE_OPTIONS and not MODE_OPTIONS[name].applies_in(mode):
            raise OverhearError(f"{flag_of(name)} needs --mode {MODE_OPTIONS[name].modes[0]}")
    return Settings().changed(given)
