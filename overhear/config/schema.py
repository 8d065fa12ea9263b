"""A settings file is a dataclass of sections, and a section is a dataclass of `setting`s."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

from overhear.config.kinds import Kind, T

VERSION = 1


@dataclass(frozen=True)
class Setting:
    default: object
    kind: Kind[object]
    about: str
    example: object  # shown in a new file where the default is "not set"
    redact: Callable[[str], str] | None  # removes secrets from a value that is about to be shown


def setting(
    default: T, kind: Kind[T], about: str, example: object = None, redact: Callable[[str], str] | None = None
) -> T:
    """Declare a key. Reading, checking, `overhear check` and the comments in a new file follow from it."""
    return field(default=default, metadata={"setting": Setting(default, kind, about, example, redact)})


def hidden(secret: str) -> str:
    return "(hidden)"


def sections_of(config: Any) -> Iterator[tuple[str, Any]]:
    for entry in fields(config):
        if is_dataclass(section := getattr(config, entry.name)):
            yield entry.name, section


def settings_of(section: Any) -> dict[str, Setting]:
    return {entry.name: entry.metadata["setting"] for entry in fields(section)}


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
            if value is None:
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
            lines.append(f"# {declared.about}")
            if (value := chosen.get(f"{name}.{key}")) is not None:
                lines.append(f"{key} = {spelled(value)}")
            elif (shown := declared.default if declared.example is None else declared.example) is not None:
                lines.append(f"#{key} = {spelled(shown)}")
    return "\n".join(lines) + "\n"
