"""Finds the most effort that a camera sustains, and sheds work when it cannot hold its frame rate."""

from node_agent.modes.interface import MAX_EFFORT
from shared_proto.settings import PRESETS, Settings

_WINDOW_S = 3.0  # several batches of held video
_SETTLE_S = 3.0  # starting up is slow, and says nothing about the pace to come
_OVERLOADED = 0.9  # share of the time spent coding
_BUSY = 0.65  # more would leave no time for a burst of motion, so effort that is optional goes
_RELAXED = 0.45
_IDLE = 0.3  # a step of effort costs up to twice as much
_LATE_S = 0.4
_PATIENCE_S = (10.0, 600.0)


class Governor:
    """One ladder. Upwards, `effort` buys a finer search. Downwards, `shed_level` gives things up.

    Level 1 offers a neighbour to anchors only, 2 to no frame, and each step on is a faster preset.
    """

    def __init__(self, now: float) -> None:
        self.effort = self.shed_level = 0
        self.load = 0.0
        self._window_from, self._busy_s = now + _SETTLE_S, 0.0
        self._least_late_s = self._late_before_s = 0.0
        self._calm_since, self._eased_at, self._patience_s = now, -_PATIENCE_S[1], _PATIENCE_S[0]
        self._has_retreated = False

    def observe(self, busy_s: float, late_s: float | None, settings: Settings, now: float) -> None:
        """`late_s` is how long the frames just taken had waited, if there were any."""
        ceiling = 0 if settings.low_power or settings.preset in PRESETS else MAX_EFFORT
        self.effort = min(self.effort, ceiling)
        if now < self._window_from:
            return
        self._busy_s += busy_s
        if late_s is not None:
            self._least_late_s = min(self._least_late_s, late_s)
        if now < self._window_from + _WINDOW_S:
            return
        self.load = min(1.0, self._busy_s / (now - self._window_from))
        late_s = self._least_late_s if self._least_late_s < float("inf") else 0.0
        # Working off a backlog also takes all the time there is, but needs no further step.
        is_recovering = late_s < self._late_before_s - 0.1
        is_overloaded = self.load > _OVERLOADED or late_s > _LATE_S
        if (is_overloaded or (self.effort and self.load > _BUSY)) and not is_recovering:
            self._retreat(settings, now)
        elif self.load > (_RELAXED if self.shed_level else _IDLE):
            self._calm_since = now
        elif now >= self._calm_since + self._patience_s * self._has_retreated:
            self._advance(ceiling, now)
        self._window_from, self._busy_s = now, 0.0
        self._least_late_s, self._late_before_s = float("inf"), late_s

    def describe(self, preset: str) -> str:
        """For the dashboard. Empty while nothing is shed."""
        if self.shed_level < 2:
            return "Short of CPU: only anchors use a neighbour's picture." if self.shed_level else ""
        faster = PRESETS[max(0, PRESETS.index(preset) - (self.shed_level - 2))]
        return "Short of CPU: coding alone" + (f", with preset {faster}." if faster != preset else ".")

    def _retreat(self, settings: Settings, now: float) -> None:
        if now < self._eased_at + 3 * _WINDOW_S:  # that step up was a mistake
            self._patience_s = min(2 * self._patience_s, _PATIENCE_S[1])
        if self.effort:
            self.effort -= 1
        else:
            self.shed_level = min(self.shed_level + 1, 2 + PRESETS.index(settings.plain_preset))
        self._calm_since, self._has_retreated = now, True

    def _advance(self, ceiling: int, now: float) -> None:
        if self.shed_level:
            self.shed_level -= 1
        elif self.effort < ceiling:
            self.effort += 1
        else:
            return
        self._calm_since = self._eased_at = now
