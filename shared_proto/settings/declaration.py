"""What is declared about a setting. A group of settings is a dataclass whose fields come from `setting`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypedDict, Unpack

from shared_proto.errors import OverhearError
from shared_proto.settings.kinds import FIRST_REVISION, T, ValueKind


@dataclass(frozen=True)
class Setting:
    default: object
    kind: ValueKind[object]
    about: str  # help, in whole sentences
    example: object = None  # shown in a new file in place of the default
    redact: Callable[[str], str] | None = None  # removes secrets from a value that is about to be shown
    label: str = ""  # in a form, in everyday words
    unset: str = ""  # if the default is None or 0 and stands for no value: what happens then
    everyday: bool = False  # otherwise a form keeps it under Advanced
    restarts: bool = False  # a change restarts the camera, and is on trial until it has been seen to work
    modes: tuple[str, ...] = ()  # those in which it has an effect; empty for all
    sources: tuple[str, ...] = ()  # likewise for kinds of source, such as "picamera"
    has_flag: bool = True  # in `simulate` and `demo`, if the base orders it
    in_file: bool = True  # in base.toml, if the base orders it
    since: int = FIRST_REVISION  # the revision of the protocol that brought it
    fallback: object = None  # what a camera that lacks it does, if that is not the default

    @property
    def assumed(self) -> object:
        """The value that needs no word on the air. It must never change, whatever becomes of the default."""
        return self.default if self.fallback is None else self.fallback

    def is_unset(self, value: object) -> bool:
        return value is None or (bool(self.unset) and value == self.default and value is not False)

    def applies_in(self, mode: str) -> bool:
        return not self.modes or mode in self.modes

    def parse(self, value: object) -> object:
        """From a form or the API. Raises ValueError."""
        if self.is_unset(self.default) and (value == "" or self.is_unset(value)):
            return self.default
        return self.kind(value)


class _Details(TypedDict, total=False):
    label: str
    unset: str
    everyday: bool
    restarts: bool
    modes: tuple[str, ...]
    sources: tuple[str, ...]
    has_flag: bool
    in_file: bool
    since: int
    fallback: object


class SettingsError(OverhearError):
    """`fields` says what is wrong with each setting, in words that follow its name."""

    def __init__(self, causes: Mapping[str, str], summary: str = "") -> None:
        super().__init__(summary or "; ".join(f"{name} {cause}" for name, cause in causes.items()))
        self.fields = dict(causes)


def setting(
    default: T,
    kind: Callable[[object], T],
    about: str,
    example: object = None,
    redact: Callable[[str], str] | None = None,
    **details: Unpack[_Details],
) -> T:
    """Declares a field of a dataclass. `Setting` explains the arguments."""
    described = kind if isinstance(kind, ValueKind) else ValueKind(kind)
    declared = Setting(default, described, about, example, redact, **details)
    return field(default=default, metadata={"setting": declared})


def settings_of(group: Any) -> dict[str, Setting]:
    return {entry.name: entry.metadata["setting"] for entry in fields(group) if "setting" in entry.metadata}


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def parsed(declared: Mapping[str, Setting], given: Mapping[str, object]) -> dict[str, Any]:
    """Those of the given values that are declared, converted. Raises SettingsError for all that are wrong."""
    values, causes = {}, {}
    for name in filter(declared.__contains__, given):
        try:
            values[name] = declared[name].parse(given[name])
        except ValueError as error:
            causes[name] = str(error)
    if causes:
        raise SettingsError(causes)
    return values


def check_exact(declared: Mapping[str, Setting], held: Mapping[str, object]) -> None:
    """Values that code will use as they are must need no conversion. Raises SettingsError."""
    for name, value in parsed(declared, held).items():
        if value != held[name] or not (type(held[name]) is type(value) or type(value) is float):
            raise SettingsError({name: f"must be given as {value!r}, not {held[name]!r}"})
