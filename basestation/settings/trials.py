"""Follows one camera's own settings through their trial, and takes back those that it rolled back."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum

from shared_proto.settings import Settings, Value
from shared_proto.settings.camera import (
    OWN,
    OwnSettings,
    TrialOutcome,
    checksum,
    from_first_release,
    overrides_in,
)
from shared_proto.settings.capabilities import CURRENT, Capabilities
from shared_proto.settings.kinds import FIRST_REVISION
from shared_proto.settings.values import plain


class ChangeState(StrEnum):
    KEPT = "kept"
    PENDING = "pending"  # the camera has not answered yet
    ON_TRIAL = "on_trial"
    ROLLED_BACK = "rolled_back"


@dataclass(frozen=True)
class Rollback:
    outcome: TrialOutcome
    detail: str
    undone: Mapping[str, Value]  # what had been asked for


@dataclass(frozen=True)
class SettingsStatus:
    capabilities: Capabilities | None = None  # None until the camera has joined
    in_force: Mapping[str, Value] = field(default_factory=dict)  # its own settings; empty until it reports
    state: ChangeState = ChangeState.KEPT
    rollback: Rollback | None = None


class SettingsTracker:
    """`settings` is always what the base wants of the camera at present."""

    def __init__(self) -> None:
        self._capabilities: Capabilities | None = None
        self._report = OwnSettings({})
        self._rollback: Rollback | None = None  # shown until the operator's next change
        self._words = ""  # the last outcome in a first release's health

    def joined(self, capabilities: Capabilities) -> None:
        if capabilities != self._capabilities:
            self._report, self._words = OwnSettings({}), ""
        self._capabilities = capabilities

    def changed(self, changes: Mapping[str, Value]) -> None:
        if not OWN.keys().isdisjoint(changes):
            self._rollback = None

    def effective(self, settings: Settings) -> Settings:
        return (self._capabilities or CURRENT).narrowed(settings)

    def status(self, settings: Settings) -> SettingsStatus:
        report, wanted = self._report, self._wanted(settings)
        if self._is_first_release:
            has_answered = not _differing(wanted, report.values)
        else:
            has_answered = report.subject == checksum(wanted) or not (wanted or report.values)
        if self._rollback:
            state = ChangeState.ROLLED_BACK
        elif not has_answered:
            state = ChangeState.PENDING
        else:
            state = ChangeState.ON_TRIAL if report.outcome is TrialOutcome.ON_TRIAL else ChangeState.KEPT
        return SettingsStatus(self._capabilities, report.values, state, self._rollback)

    def observe(self, report: OwnSettings, settings: Settings) -> dict[str, Value]:
        """Returns the changes that take a failed trial back, so that it is not ordered again."""
        self._report = report = replace(report, values=_valid(report.values))
        wanted = self._wanted(settings)
        if not report.outcome.failed or report.subject != checksum(wanted):
            return {}
        kept = {name: report.values[name] for name in report.kept if name in report.values}
        undo = {name: _tidy(name, kept.get(name, "")) for name in _differing(wanted, kept, kept)}
        if undo:
            undone = {name: wanted.get(name, "") for name in undo}
            self._rollback = Rollback(report.outcome, report.detail, undone)
        return undo

    def split_health(
        self, values: Mapping[str, Value], settings: Settings
    ) -> tuple[dict[str, Value], OwnSettings | None]:
        """The first release sends its settings within its health, a few at a time, and only what changed."""
        health = {name: value for name, value in values.items() if name not in OWN and name != "settings"}
        if len(health) == len(values):
            return health, None
        in_force = {**self._report.values, **_valid(values)}
        words = str(values.get("settings", self._words))
        is_news, self._words = words != self._words, words
        outcome, detail = from_first_release(words)
        # It does not say which overrides it means, nor which it had before.
        subject = checksum(self._wanted(settings)) if is_news else 0
        cleared = [name for name, value in settings.options.items() if name in OWN and value == ""]
        kept = (*self._wanted(settings), *cleared)
        return health, OwnSettings(in_force, outcome, subject, kept, detail)

    @property
    def _is_first_release(self) -> bool:
        return self._capabilities is not None and self._capabilities.revision == FIRST_REVISION

    def _wanted(self, settings: Settings) -> dict[str, Value]:
        return overrides_in(self.effective(settings).options)


def _tidy(name: str, value: Value) -> Value:
    """One spelling for 12.5 and "25/2"."""
    try:
        return "" if value == "" else plain(OWN[name].parse(value))
    except ValueError:
        return value


def _valid(values: Mapping[str, Value]) -> dict[str, Value]:
    """A later version may report keys and choices that this one lacks."""
    valid = {}
    for name in filter(OWN.__contains__, values):
        with suppress(ValueError):
            OWN[name].parse(values[name])
            valid[name] = values[name]
    return valid


def _differing(
    wanted: Mapping[str, Value], held: Mapping[str, Value], also: Mapping[str, Value] | None = None
) -> list[str]:
    names = {**wanted, **(also or {})}
    return [name for name in names if _tidy(name, wanted.get(name, "")) != _tidy(name, held.get(name, ""))]
