"""Settings of node.toml that the base may override. A change is on trial until it has been seen to work."""

import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from overhear.config.node import NodeConfig
from overhear.config.schema import sections_of
from overhear.site.files import write_through
from shared_proto.errors import OverhearError
from shared_proto.settings import Value, unpack_values
from shared_proto.settings.camera import OWN, overrides_in
from shared_proto.settings.declaration import settings_of

log = logging.getLogger(__name__)

PROOF_S = 20.0  # of unbroken streaming makes new settings the good ones
TRIAL_S = 60.0
_VERSION = 1

Overrides = dict[str, Value]


def overridden(config: NodeConfig, overrides: Mapping[str, Value]) -> NodeConfig:
    for name, section in sections_of(config):
        values = {}
        for key, declared in settings_of(section).items():
            if (full_key := f"{name}.{key}") in overrides:
                try:
                    values[key] = declared.kind(overrides[full_key])
                except ValueError as error:
                    raise OverhearError(f"{full_key} {error}") from None
        try:
            config = replace(config, **{name: replace(section, **values)})
        except ValueError as error:
            raise OverhearError(f"[{name}] {error}") from None
    return config


class RemoteSettings:
    """When `offer` or `observe` returns True, or after `give_up`, start the camera again with `config`.

    On disk a trial counts as failed until it has succeeded, so a crash or a power cut also ends it.
    """

    def __init__(self, config: NodeConfig, path: Path) -> None:
        self._file_config, self._path = config, path
        self._good: Overrides = {}
        self._trial: Overrides | None = None
        self._refused: Overrides | None = None  # the base repeats its orders, so these are remembered
        self._refusal = ""
        self._began_at: float | None = None
        self._working_since: float | None = None
        self._load()

    @property
    def config(self) -> NodeConfig:
        return overridden(self._file_config, self._good if self._trial is None else self._trial)

    @property
    def on_trial(self) -> bool:
        return self._trial is not None

    @property
    def status(self) -> str:
        """For the dashboard. Empty while the camera runs as it was told to."""
        return "on trial" if self.on_trial else self._refusal

    def offer(self, options: Mapping[str, Value]) -> bool:
        wanted = overrides_in(options)
        if wanted == (self._refused if self._trial is None else self._trial):
            return False
        before = self.config
        try:
            config = overridden(self._file_config, wanted)
        except OverhearError as error:
            self._settle(wanted, f"refused: {error}")
            return self.config != before
        if config == overridden(self._file_config, self._good):
            if self.on_trial or self._refused is not None or wanted != self._good:
                self._good = wanted
                self._settle(None, "")
        else:
            self._settle(wanted, "rolled back: the camera restarted while it tried the new settings")
            self._trial, self._began_at, self._working_since = wanted, None, None
        return self.config != before

    def observe(self, now: float, *, working: bool) -> bool:
        """`working`: frames are being coded, and the base answers."""
        if self._trial is None:
            return False
        self._began_at = now if self._began_at is None else self._began_at
        if not working:
            self._working_since = None
            if now >= self._began_at + TRIAL_S:
                self.give_up(f"no steady video reached the base for {TRIAL_S:.0f} s")
                return True
        elif self._working_since is None:
            self._working_since = now
        elif now >= self._working_since + PROOF_S:
            self._good = self._trial
            self._settle(None, "")
        return False

    def give_up(self, cause: str) -> None:
        log.warning("back to the last good settings: %s", cause)
        self._settle(self._trial, f"rolled back: {cause}")

    def _settle(self, refused: Overrides | None, refusal: str) -> None:
        self._trial, self._refused, self._refusal = None, refused, refusal
        state = {"good": self._good, "refused": refused, "refusal": refusal, "file": self._file_values()}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_through(self._path, json.dumps({"version": _VERSION, **state}).encode(), 0o600)
        except OSError as error:
            log.warning("cannot write %s: %s", self._path, error.strerror)

    def _load(self) -> None:
        try:
            state = json.loads(self._path.read_bytes())
            if state["version"] != _VERSION:
                raise ValueError
            # Editing the card is the way back in when all else fails, so an edit wins.
            # A key that only one of two versions knows is no edit.
            if all(state["file"].get(key, value) == value for key, value in self._file_values().items()):
                good = overrides_in(unpack_values(json.dumps(state["good"]).encode()))
                overridden(self._file_config, good)
                self._good, self._refused, self._refusal = good, state["refused"], str(state["refusal"])
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, AttributeError, OverhearError):
            log.warning("%s is unreadable; the settings of %s hold", self._path, self._file_config.file)

    def _file_values(self) -> dict[str, str]:
        return {key: str(value) for key, value in values_in_force(self._file_config).items()}


def values_in_force(config: NodeConfig) -> Overrides:
    values = {key: getattr(getattr(config, key.split(".")[0]), key.split(".")[1]) for key in OWN}
    return {key: v if isinstance(v, int) else "" if v is None else str(v) for key, v in values.items()}
