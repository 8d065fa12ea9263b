"""Settings of node.toml that the base may override. A change is on trial until it has been seen to work."""

import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from operator import attrgetter
from pathlib import Path

from overhear.config.node import NodeConfig
from overhear.site.files import write_through
from shared_proto.errors import OverhearError
from shared_proto.settings import Value, unpack_values
from shared_proto.settings.camera import (
    MAX_DETAIL_BYTES,
    OWN,
    SECTIONS,
    OwnSettings,
    TrialOutcome,
    as_first_release,
    checksum,
    from_first_release,
    overrides_in,
)
from shared_proto.settings.declaration import parsed
from shared_proto.settings.values import plain

log = logging.getLogger(__name__)

PROOF_S = 20.0  # of unbroken streaming makes new settings the good ones
TRIAL_S = 60.0
_VERSION = 1

Overrides = dict[str, Value]


def has_effect(key: str, config: NodeConfig) -> bool:
    sources = OWN[key].sources
    return not sources or config.camera.source.partition(":")[0] in sources


def value_of(key: str, config: NodeConfig) -> object:
    return attrgetter(key)(config)


def overridden(config: NodeConfig, overrides: Mapping[str, Value]) -> NodeConfig:
    """Raises SettingsError."""
    values = parsed(OWN, {key: value for key, value in overrides.items() if has_effect(key, config)})
    for name in SECTIONS:
        own = {key.partition(".")[2]: value for key, value in values.items() if key.startswith(f"{name}.")}
        config = replace(config, **{name: replace(getattr(config, name), **own)})
    return config


def _needs_restart(before: NodeConfig, after: NodeConfig) -> bool:
    return any(each.restarts and value_of(key, before) != value_of(key, after) for key, each in OWN.items())


class RemoteSettings:
    """When `offer` or `observe` returns True, or after `give_up`, start the camera again with `config`.

    A setting that needs no restart has no trial: `config` has its new value at once.
    On disk a trial counts as failed until it has succeeded, so a crash or a power cut also ends it.
    """

    def __init__(self, config: NodeConfig, path: Path) -> None:
        self._file_config, self._path = config, path
        self._good: Overrides = {}
        self._trial: Overrides | None = None
        self._refused: Overrides | None = None  # the base repeats its orders, so these are remembered
        self._outcome, self._detail = TrialOutcome.KEPT, ""
        self._began_at: float | None = None
        self._working_since: float | None = None
        self._load()
        self._publish()
        for key, declared in OWN.items():
            if not has_effect(key, config) and value_of(key, config) != declared.default:
                log.warning("%s has no effect on this source, only on %s", key, ", ".join(declared.sources))

    @property
    def on_trial(self) -> bool:
        return self._trial is not None

    def offer(self, options: Mapping[str, Value]) -> bool:
        wanted = overrides_in(options)
        if wanted == self._subject:
            return False
        before = self.config
        try:
            config = overridden(self._file_config, wanted)
        except OverhearError as error:
            self._settle(wanted, TrialOutcome.REFUSED, str(error))
        else:
            if _needs_restart(overridden(self._file_config, self._good), config):
                cause = "the camera restarted while it tried the new settings"
                self._settle(wanted, TrialOutcome.INTERRUPTED, cause)
                self._trial, self._began_at, self._working_since = wanted, None, None
                self._publish()
            else:
                self._keep(wanted)
        return _needs_restart(before, self.config)

    def observe(self, now: float, *, working: bool) -> bool:
        """`working`: frames are being coded, and the base answers."""
        if self._trial is None:
            return False
        self._began_at = now if self._began_at is None else self._began_at
        if not working:
            self._working_since = None
            if now >= self._began_at + TRIAL_S:
                self.give_up(f"no steady video reached the base for {TRIAL_S:.0f} s", TrialOutcome.NO_VIDEO)
                return True
        elif self._working_since is None:
            self._working_since = now
        elif now >= self._working_since + PROOF_S:
            self._keep(self._trial)
        return False

    def give_up(self, cause: str, outcome: TrialOutcome = TrialOutcome.DID_NOT_START) -> None:
        log.warning("back to the last good settings: %s", cause)
        self._settle(self._trial, outcome, cause)

    @property
    def _subject(self) -> Overrides:
        """The overrides that the base last asked for."""
        return next(each for each in (self._trial, self._refused, self._good) if each is not None)

    def _keep(self, overrides: Overrides) -> None:
        self._good = overrides
        self._settle(None, TrialOutcome.KEPT, "")

    def _settle(self, refused: Overrides | None, outcome: TrialOutcome, detail: str) -> None:
        self._trial, self._refused, self._outcome, self._detail = None, refused, outcome, detail
        self._publish()
        # The first release reads and writes the same file, with the outcome only in words.
        state = {"good": self._good, "refused": refused, "refusal": as_first_release(outcome, detail)}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            content = json.dumps(
                {"version": _VERSION, **state, "outcome": outcome, "file": self._file_values()}
            )
            write_through(self._path, content.encode(), 0o600)
        except OSError as error:
            log.warning("cannot write %s: %s", self._path, error.strerror)

    def _publish(self) -> None:
        self.config = config = overridden(
            self._file_config, self._good if self._trial is None else self._trial
        )
        values = {key: _spelled(value_of(key, config)) for key in OWN if has_effect(key, config)}
        outcome = TrialOutcome.ON_TRIAL if self.on_trial else self._outcome
        self.report = OwnSettings(values, outcome, checksum(self._subject))
        if outcome.failed:
            detail = self._detail.encode(errors="replace")[:MAX_DETAIL_BYTES].decode(errors="ignore")
            self.report = replace(self.report, kept=tuple(self._good), detail=detail)

    def _load(self) -> None:
        try:
            state = json.loads(self._path.read_bytes())
            if state["version"] != _VERSION:
                raise ValueError
            # Editing the card is the way back in when all else fails, so an edit wins.
            # A key that only one of two versions knows is no edit.
            if all(state["file"].get(key, value) == value for key, value in self._file_values().items()):
                good, refused = _overrides(state["good"]), state["refused"]
                overridden(self._file_config, good)
                outcome, detail = from_first_release(str(state["refusal"]))
                outcome = TrialOutcome(state.get("outcome", outcome))
                self._refused = None if refused is None else _overrides(refused)
                self._good, self._outcome, self._detail = good, outcome, detail
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError, OverhearError):
            log.warning("%s is unreadable; the settings of %s hold", self._path, self._file_config.file)

    def _file_values(self) -> dict[str, str]:
        return {key: str(_spelled(value_of(key, self._file_config))) for key in OWN}


def _overrides(saved: object) -> Overrides:
    return overrides_in(unpack_values(json.dumps(saved).encode()))


def _spelled(value: object) -> Value:
    """As the first release did, which gave a frame rate as text."""
    return str(value) if isinstance(value, Fraction) else plain(value)
