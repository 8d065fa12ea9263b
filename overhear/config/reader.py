"""Turns a settings file into its dataclass, or into one line that says what is wrong with it."""

import difflib
import os
import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from overhear.config.base import BaseConfig
from overhear.config.node import NodeConfig, is_file
from overhear.config.schema import VERSION, sections_of, spelled
from overhear.config.text import read_toml
from shared_proto.errors import OverhearError
from shared_proto.settings.declaration import SettingsError, settings_of
from shared_proto.settings.kinds import nearest

Config = TypeVar("Config", BaseConfig, NodeConfig)


def load_base(path: Path) -> BaseConfig:
    config = load_any(path, expected=BaseConfig)
    if not isinstance(config, BaseConfig):
        raise OverhearError(f"{path}: these are a camera's settings, and not a base station's")
    return config


def load_node(path: Path) -> NodeConfig:
    config = load_any(path, expected=NodeConfig)
    if not isinstance(config, NodeConfig):
        raise OverhearError(f"{path}: these are a base station's settings, and not a camera's")
    return config


def load_any(path: Path, expected: type[BaseConfig | NodeConfig] | None = None) -> BaseConfig | NodeConfig:
    """Whichever kind the file's keys belong to. Where they leave it open, `expected`, or else its name.

    A folder stands for the base.toml or node.toml in it.
    """
    if os.path.isdir(path):
        is_node = expected is NodeConfig if expected else os.path.exists(path / "node.toml")
        path /= "node.toml" if is_node else "base.toml"
    table = read_toml(path)
    if not table:
        raise OverhearError(f"{path}: the file holds no settings")
    expected = expected or (NodeConfig if "node" in path.name.lower() else BaseConfig)
    as_node = _likeness(NodeConfig(), table), expected is NodeConfig
    as_base = _likeness(BaseConfig(), table), expected is BaseConfig
    try:
        if as_base > as_node:
            return _filled(BaseConfig(path.absolute()), table)
        config = _filled(NodeConfig(path.absolute()), table)
    except ValueError as error:
        raise OverhearError(f"{path}: {error}") from None
    if is_file(config.camera.source):
        source = str(config.file.parent / config.camera.source)
        if not os.path.exists(source) and _resembles(config.camera.source, "picamera"):
            raise OverhearError(
                f"{path}: [camera] source = {_shown(config.camera.source)} is no file;"
                ' did you mean "picamera"?'
            )
        return replace(config, camera=replace(config.camera, source=source))
    return config


def _resembles(word: str, keyword: str) -> bool:
    return bool(
        difflib.get_close_matches(unicodedata.normalize("NFKC", word).lower(), [keyword], cutoff=0.75)
    )


def _likeness(defaults: Config, table: dict[str, Any]) -> int:
    return sum(
        1 + len(table[name].keys() & settings_of(section))
        for name, section in sections_of(defaults)
        if isinstance(table.get(name), dict)
    )


def _filled(defaults: Config, table: dict[str, Any]) -> Config:
    version = table.pop("version", VERSION)
    if str(version).strip() != str(VERSION):
        raise ValueError(f"version = {_shown(version)}, but this Overhear reads version {VERSION}")
    sections = dict(sections_of(defaults))
    for name, given in table.items():
        if name in sections and not isinstance(given, dict):
            raise ValueError(f"{name} must be a section that starts with [{name}]")
        if not isinstance(given, dict):
            raise ValueError(_unknown_key(name, None, sections))
        if name not in sections:
            raise ValueError(f"unknown section [{_short(name)}]; did you mean [{nearest(name, sections)}]?")
        for key in given:
            if key not in settings_of(sections[name]):
                raise ValueError(_unknown_key(key, name, sections))
    folder = defaults.file.parent
    filled = {name: _section(name, old, table.get(name, {}), folder) for name, old in sections.items()}
    return replace(defaults, **filled)


def _section(name: str, defaults: Any, given: dict[str, Any], folder: Path) -> Any:
    values = {}
    for key, declared in settings_of(defaults).items():
        try:
            value = declared.kind(given[key]) if key in given else declared.default
        except ValueError as error:
            shown = "" if declared.redact else f" = {_shown(given[key])}"
            raise ValueError(f"[{name}] {key}{shown} {error}") from None
        values[key] = folder / value if isinstance(value, Path) else value
    try:
        return replace(defaults, **values)
    except (ValueError, SettingsError) as error:
        raise ValueError(f"[{name}] {error}") from None


def _unknown_key(key: str, within: str | None, sections: dict[str, Any]) -> str:
    homes = {known: name for name, section in reversed(sections.items()) for known in settings_of(section)}
    where = f"in [{within}]" if within else "before the first section"
    own = list(settings_of(sections[within])) if within else ["version", *homes]
    guess = nearest(key, own)
    if key in homes and not (within and guess.startswith(key)):
        return f"unknown key {key} {where}; it belongs under [{homes[key]}]"
    return f"unknown key {_short(key)} {where}; did you mean {guess}?"


def _shown(value: object) -> str:
    return _short(re.sub(r"://.*", '://…"', spelled(value)))  # an address may hold a password


def _short(text: str) -> str:
    text = "".join(letter if letter.isprintable() else "?" for letter in text[:61])
    return text if len(text) <= 60 else text[:60] + "…"
