"""What the operator has changed while the base ran. It outlasts a restart, and wins over base.toml."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from shared_proto.errors import OverhearError
from shared_proto.settings import Value

_VERSION = 1


class Overrides:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.cameras: dict[int, dict[str, Value]] = {}
        self.site: dict[str, int | None] = {}
        try:
            fields = json.loads(path.read_bytes())
            if fields["version"] != _VERSION:
                raise OverhearError(f"{path} was written by a newer Overhear")
            self.cameras = {int(camera): dict(values) for camera, values in fields["cameras"].items()}
            self.site = dict(fields["site"])
        except FileNotFoundError:
            pass
        except OSError as error:
            raise OverhearError(f"cannot read {path}: {error.strerror}") from error
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise OverhearError(f"{path} is damaged; delete it to return to base.toml's settings") from error

    def budget(self, configured: int | None) -> int | None:
        """Editing base.toml's budget afterwards takes it back."""
        return self.site["budget"] if self.site and self.site["instead_of"] == configured else configured

    def set_budget(self, budget: int | None, configured: int | None) -> None:
        self._save(self.cameras, {"budget": budget, "instead_of": configured})

    def set_camera(self, camera: int, changes: Mapping[str, Value]) -> None:
        self._save({**self.cameras, camera: {**self.cameras.get(camera, {}), **changes}}, self.site)

    def _save(self, cameras: dict[int, dict[str, Value]], site: dict[str, int | None]) -> None:
        draft = self._path.with_name(self._path.name + ".new")
        try:
            with draft.open("w", encoding="utf-8") as file:
                json.dump({"version": _VERSION, "site": site, "cameras": cameras}, file, indent=1)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            raise OverhearError(f"cannot write {self._path}: {error.strerror}") from error
        self.cameras, self.site = cameras, site
