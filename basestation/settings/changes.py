"""Which settings a camera is offered, and whether an operator's change to them is valid."""

from collections.abc import Mapping
from difflib import get_close_matches

from basestation.settings.trials import SettingsStatus
from shared_proto.settings import Settings, Value
from shared_proto.settings.camera import OWN, SECTIONS, overrides_in
from shared_proto.settings.capabilities import DECLARED
from shared_proto.settings.declaration import SettingsError, parsed
from shared_proto.settings.values import plain


def objection(camera: SettingsStatus, name: str, value: object = None) -> str:
    """Why the camera cannot take that setting or choice. Empty if it can, or if it has not said yet."""
    if camera.capabilities and not camera.capabilities.supports(name, value):
        what = f"cannot be {value} on" if camera.capabilities.supports(name) else "is not supported by"
        return f"{what} this camera, whose software is older or whose board lacks it"
    if name in OWN and camera.in_force and name not in camera.in_force:
        return "has no effect on this camera"
    return ""


def checked(changes: Mapping[str, Value], settings: Settings, camera: SettingsStatus) -> dict[str, Value]:
    """The changes, converted. Raises SettingsError, which names every one that is wrong."""
    values: dict[str, Value] = {}
    causes, sentences = {}, []
    for name, given in changes.items():
        if name not in DECLARED:
            guess = "".join(f"; did you mean {near}?" for near in get_close_matches(name[:80], DECLARED, 1))
            causes[name[:80]] = f"is no setting{guess}"
            sentences.append(f"there is no setting {name[:80]!r}{guess}")
            continue
        try:
            if name in OWN and not str(given).strip():
                values[name] = ""  # back to node.toml
                continue
            values[name] = plain(DECLARED[name].parse(given))
            cause = objection(camera, name, values[name])
        except ValueError as error:
            cause = str(error)
        if cause:
            causes[name] = cause
            sentences.append(f"{name} {cause}")
    if causes:
        raise SettingsError(causes, "; ".join(sentences))
    _check_together(values, {**settings.options, **values}, camera.in_force)
    return values


def _check_together(
    changes: Mapping[str, Value], options: Mapping[str, Value], in_force: Mapping[str, Value]
) -> None:
    for section, group in SECTIONS.items():
        names = [name for name in OWN if name.startswith(f"{section}.")]
        if changes.keys().isdisjoint(names):
            continue
        # What is in force stands in for node.toml, unless a key is being returned to it.
        held = {**({} if any(changes.get(name) == "" for name in names) else in_force), **options}
        given = parsed(OWN, overrides_in({name: held[name] for name in names if name in held}))
        try:
            group(**{name.partition(".")[2]: value for name, value in given.items()})
        except SettingsError as error:
            raise SettingsError({f"{section}.{key}": cause for key, cause in error.fields.items()}) from None


def salvaged(saved: Mapping[str, Value]) -> dict[str, Value]:
    """The first release saved mistakes in a camera's own settings, which then blocked all changes."""
    values = dict(saved)
    for name, value in saved.items():
        try:
            if name in OWN and value != "":
                OWN[name].parse(value)
        except ValueError:
            del values[name]
        if "." in name and name not in OWN:
            del values[name]
    return values
