"""What the operator has changed while the base ran. It outlasts a restart, and wins over base.toml."""

import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from basestation.files import replace_file
from basestation.settings.changes import salvaged
from shared_proto.errors import OverhearError
from shared_proto.settings import Settings, Value, unpack_values

_VERSION = 1
_MAX_BYTES = 1 << 20
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverhearError)


class AirBudget(NamedTuple):
    bits_per_second: int | None
    fill: bool = True  # or else it is only a ceiling


class Overrides:
    """Whatever cannot be read is left to base.toml, and `fault` then says so. The rest still holds."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.cameras: dict[int, dict[str, Value]] = {}
        self._site: dict[str, int | None] = {}
        self.fault = ""
        self._is_foreign = False  # the file may be sound, so it is not written over
        try:
            with path.open("rb") as file:
                self._load(json.loads(file.read(_MAX_BYTES)))
        except FileNotFoundError:
            pass
        except OSError as error:
            self._leave(f"cannot be read ({error.strerror})")
        except _DAMAGE:
            self._damaged()

    def budget(self, configured: int | None) -> AirBudget:
        """Editing base.toml's budget afterwards takes it back."""
        if self._site and self._site["instead_of"] == configured:
            return AirBudget(self._site["budget"], bool(self._site.get("fill", True)))
        return AirBudget(configured)

    def set_budget(self, budget: AirBudget, configured: int | None) -> None:
        site = {"budget": budget.bits_per_second, "fill": budget.fill, "instead_of": configured}
        self._save(self.cameras, site)

    def set_camera(self, camera: int, changes: Mapping[str, Value]) -> None:
        self._save({**self.cameras, camera: {**self.cameras.get(camera, {}), **changes}}, self._site)

    def _load(self, fields: dict[str, Any]) -> None:
        if type(fields["version"]) is int and fields["version"] > _VERSION:
            self._leave("was written by a newer Overhear")
            return
        for camera, values in fields["cameras"].items():
            try:
                Settings().changed(values := salvaged(unpack_values(json.dumps(values).encode())))
                self.cameras[int(camera)] = values
            except _DAMAGE:
                self._damaged()
        if site := dict(fields["site"]):
            budgets = site["budget"], site["instead_of"]
            if not all(bits is None or (type(bits) is int and 0 < bits < 1 << 40) for bits in budgets):
                raise ValueError
            self._site = site

    def _leave(self, cause: str) -> None:
        self._is_foreign = True
        self.fault = f"{self._path} {cause}, so base.toml's settings hold. Mend or delete it, and restart"

    def _damaged(self) -> None:
        copy = self._path.with_name(self._path.name + ".damaged")
        with suppress(OSError):
            shutil.copyfile(self._path, copy)
        self.fault = (
            f"{self._path} is damaged, so base.toml stands in for what could not be read. "
            "Check the settings in the dashboard, and save any one of them to mend the file"
        )

    def _save(self, cameras: dict[int, dict[str, Value]], site: dict[str, int | None]) -> None:
        if self._is_foreign:
            raise OverhearError(self.fault)
        fields = {"version": _VERSION, "site": site, "cameras": cameras}
        replace_file(self._path, json.dumps(fields, indent=1).encode())
        self.cameras, self._site, self.fault = cameras, site, ""
