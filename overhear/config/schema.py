"""A settings file is a dataclass of sections, and a section is a dataclass of `setting`s."""

import json
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import field, fields, is_dataclass, make_dataclass
from pathlib import Path
from typing import Any

from shared_proto.settings.declaration import Setting, settings_of

VERSION = 1


def hidden(secret: str) -> str:
    return "(hidden)"


def sections_of(config: Any) -> Iterator[tuple[str, Any]]:
    for entry in fields(config):
        if is_dataclass(section := getattr(config, entry.name)):
            yield entry.name, section


def section_of(declared: Mapping[str, Setting]) -> Any:
    """A base class for a section whose keys are declared elsewhere."""
    keys = [
        (name, object, field(default=each.default, metadata={"setting": each}))
        for name, each in declared.items()
        if each.in_file
    ]
    return make_dataclass("DeclaredKeys", keys, frozen=True)


def limits(declared: Setting, show: Callable[[object], str] = str) -> str:
    """The values that it takes, such as "10 to 51". Empty for text and for switches."""
    kind = declared.kind
    if kind.low is not None:
        return f"{kind.low:g} to {kind.high:g}{', even' * (kind.step == 2)}"
    *others, last = [show(each.value) for each in kind.choices()] or [""]
    return f"{', '.join(others)} or {last}" if others else last


def spelled(value: object) -> str:
    """A value as TOML."""
    if isinstance(value, bool | int | float):
        return json.dumps(value)
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(spelled, value))}]"
    text = value.as_posix() if isinstance(value, Path) else str(value)
    return json.dumps(text, ensure_ascii=False)


def described(config: Any) -> str:
    """Every setting in force, without secrets."""
    lines = [f"version = {VERSION}"]
    for name, section in sections_of(config):
        lines += ["", f"[{name}]"]
        for key, declared in settings_of(section).items():
            value = getattr(section, key)
            if declared.is_unset(value):
                lines.append(f"# {key} is not set")
            else:
                lines.append(f"{key} = {spelled(declared.redact(str(value)) if declared.redact else value)}")
    return "\n".join(lines) + "\n"


def commented(defaults: Any, title: str, chosen: Mapping[str, object]) -> str:
    """A new file that sets `chosen` ("section.key": value), and explains every key."""
    lines = [
        f"# {title}",
        "# To change a setting, remove the # before it. Paths are relative to this file.",
        "# `overhear check FILE` checks this file and prints the settings in force.",
        f"version = {VERSION}",
    ]
    for name, section in sections_of(defaults):
        lines += ["", f"[{name}]"]
        for key, declared in settings_of(section).items():
            takes = f" Takes {limits(declared)}." if limits(declared) else ""
            unset = f" Unset: {declared.unset}." if declared.unset else ""
            lines += textwrap.wrap(
                declared.about + takes + unset, 100, initial_indent="# ", subsequent_indent="# "
            )
            if (value := chosen.get(f"{name}.{key}")) is not None:
                lines.append(f"{key} = {spelled(value)}")
            elif (shown := declared.default if declared.example is None else declared.example) is not None:
                lines.append(f"#{key} = {spelled(shown)}")
    return "\n".join(lines) + "\n"
