"""What a base remembers from one run to the next: its clock, its alerts, and what it has logged."""

import json
import logging
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any, Self

from basestation.clock.site_clock import ClockStep, SavedClock, SystemTime
from basestation.events.alerts import AlertKey
from basestation.files import replace_file
from basestation.status import ClockSource, Notice
from shared_proto.errors import OverhearError
from shared_proto.wire.record import MAX_TIME_MS

log = logging.getLogger(__name__)

_VERSION = 1
_MAX_BYTES = 1 << 20
_SAVE_MS = 60_000


@dataclass(frozen=True)
class RunState:
    clock: SavedClock | None = None
    alerts: dict[AlertKey, Notice] = field(default_factory=dict)
    revoked: frozenset[int] = frozenset()  # the cameras whose revocation is in the event log

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """Raises OverhearError."""
        try:
            fields = json.loads(data)
            if fields["version"] != _VERSION:
                raise OverhearError("was written by a newer Overhear")
            alerts = {
                AlertKey(_text(kind), camera and _number(camera), _text(subject)): Notice(
                    _number(time_ms), kind, "alert", _text(text), camera
                )
                for kind, camera, subject, time_ms, text in fields["alerts"]
            }
            return cls(_clock(fields["clock"]), alerts, frozenset(map(_number, fields["revoked"])))
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise OverhearError("is damaged") from error

    def pack(self) -> bytes:
        assert self.clock is not None
        names = "site_ms", "system", "lead_ms", "source", "steps"
        fields = {
            "version": _VERSION,
            "clock": dict(zip(names, astuple(self.clock), strict=True)),
            "alerts": [[*key, notice.time_ms, notice.text] for key, notice in self.alerts.items()],
            "revoked": sorted(self.revoked),
        }
        return json.dumps(fields).encode()


class StateFile:
    """A base does well enough without it, as on its first run. `fault` says why it could not be read."""

    def __init__(self, path: Path) -> None:
        self._path, self.state, self.fault = path, RunState(), ""
        self._has_warned = False
        try:
            with path.open("rb") as file:
                self.state = RunState.parse(file.read(_MAX_BYTES))
        except FileNotFoundError:
            pass
        except OSError as error:
            self.fault = f"cannot read {path}: {error.strerror}"
        except OverhearError as error:
            self.fault = f"{path} {error}"

    def save(self, state: RunState) -> None:
        self.state = state
        try:
            replace_file(self._path, state.pack())
        except OverhearError as error:
            if not self._has_warned:
                log.warning("The clock and the alerts will not outlast a restart: %s", error)
            self._has_warned = True

    def save_if_due(self, state: RunState) -> None:
        """When something has changed, and otherwise once a minute, which spares an SD card."""
        new, old = state.clock, self.state.clock
        if (
            not (new and old)
            or (new.source, new.steps) != (old.source, old.steps)
            or new.site_ms >= old.site_ms + _SAVE_MS
            or (state.alerts.keys(), state.revoked) != (self.state.alerts.keys(), self.state.revoked)
        ):
            self.save(state)


def _clock(fields: dict[str, Any]) -> SavedClock:
    time_ms, synchronised, boot = fields["system"]
    return SavedClock(
        _number(fields["site_ms"]),
        SystemTime(_number(time_ms), bool(synchronised), _text(boot)),
        _number(fields["lead_ms"]),
        ClockSource(fields["source"]),
        tuple(ClockStep(_number(to_ms), _number(by_ms)) for to_ms, by_ms in fields["steps"]),
    )


def _number(value: object) -> int:
    if type(value) is not int or abs(value) > MAX_TIME_MS // 4:
        raise ValueError
    return value


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    value.encode()  # JSON can spell half of a surrogate pair
    return value
