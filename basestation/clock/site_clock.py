"""Site time, which every frame carries: its source, and who may move it. See docs/design/clock.md."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from basestation.status import ClockSource, ClockStatus

_MINUTE_MS = 60_000
_HOUR_MS = 60 * _MINUTE_MS
_DAY_MS = 24 * _HOUR_MS
_SAME_MS = 2000  # two clocks this close agree
_SMALL_LEAP_MS = _HOUR_MS
_SETTLE_S = 20.0  # a small leap of the system's clock is followed once it has lasted this long
_INSIST_S = 600.0  # and a large one after this long, if the network vouches for it
_CLAIMS_S = 600.0  # a camera that kept the time through the base's power cut is back by then
_MAX_CLAIM_MS = 30 * _DAY_MS
_CLAIM_MARGIN_MS = 50
_UNSET_BEFORE_MS = 1_704_067_200_000  # 2024: a clock that reads less has never been set
_UNSAVED_MS = 10 * _MINUTE_MS  # how far a recording may run past the last saved time
_CONFIRMS_MS = 5 * _MINUTE_MS
_MAX_STEPS = 256


class SystemTime(NamedTuple):
    """A reading of the operating system's clock."""

    time_ms: int
    synchronised: bool = False  # with a time server
    boot: str = ""  # differs after each start of the machine


class ClockStep(NamedTuple):
    """Site time went from `to_ms - by_ms` to `to_ms`, and the base did not see that time pass."""

    to_ms: int
    by_ms: int


@dataclass(frozen=True)
class SavedClock:
    site_ms: int
    system: SystemTime
    lead_ms: int  # how far site time was meant to be ahead of the system's clock
    source: ClockSource
    steps: tuple[ClockStep, ...]


class SiteClock:
    """`now` is seconds on a clock that never steps. Site time is that plus an offset, which may."""

    def __init__(self, offset_ms: float = 0, source: ClockSource = ClockSource.SYSTEM) -> None:
        self.offset_ms, self.source = offset_ms, source
        self._steps: list[ClockStep] = []
        self._stepped_ms: int | None = None
        self._system = SystemTime(0)
        self._system_offset_ms = self._accepted_offset_ms = offset_ms  # the second, before any leap
        self._leapt_at = math.inf
        self._claims_until: float | None = None

    @classmethod
    def start(
        cls, now: float, system: SystemTime, recorded_ms: list[int], saved: SavedClock | None = None
    ) -> Self:
        """`recorded_ms` are the cameras' latest times on disk."""
        clock = cls(system.time_ms - now * 1000)
        clock._system = saved.system if saved else system._replace(synchronised=False)
        time_ms, last_ms = system.time_ms, max(recorded_ms, default=0)
        same_boot = bool(saved and system.boot and saved.system.boot == system.boot)
        if saved:
            clock._steps = list(saved.steps)
            # Video that is dated later than the base ever was comes from a camera's wrong clock.
            last_ms = max([saved.site_ms, *(ms for ms in recorded_ms if ms < saved.site_ms + _UNSAVED_MS)])
            was_corrected = abs(saved.lead_ms) > _DAY_MS and 0 <= time_ms - last_ms < abs(saved.lead_ms) / 2
            if abs(saved.lead_ms) > _SAME_MS and not was_corrected:
                time_ms += saved.lead_ms
                clock.source = saved.source if same_boot else ClockSource.RECORDING
        # A board without a battery wakes in the past, and must not record over what has been.
        woke_early = bool(recorded_ms) and time_ms < last_ms and not clock._was_skipped(time_ms)
        if woke_early:
            time_ms, clock.source = last_ms, ClockSource.RECORDING
        if last_ms:
            clock._note(ClockStep(time_ms, time_ms - last_ms))
        if woke_early or not same_boot:
            clock._claims_until = now + _CLAIMS_S
        clock.offset_ms = time_ms - now * 1000
        clock.observe(system, now)
        clock._stepped_ms = None
        return clock

    @property
    def trusted(self) -> bool:
        return self.source in (ClockSource.NETWORK, ClockSource.OPERATOR)

    @property
    def leap_ms(self) -> int:
        """A large leap of the system's clock that site time has not followed, or 0."""
        leap_ms = round(self._system_offset_ms - self._accepted_offset_ms)
        return leap_ms if abs(leap_ms) > _SMALL_LEAP_MS else 0

    @property
    def lag_ms(self) -> int:
        """How far the system's clock is behind the recording that site time went on from, if by much."""
        lag_ms = round(self.offset_ms - self._system_offset_ms)
        return lag_ms if self.source is ClockSource.RECORDING and lag_ms > _DAY_MS else 0

    def site_ms(self, now: float) -> int:
        return round(now * 1000 + self.offset_ms)

    def status(self) -> ClockStatus:
        return ClockStatus(self.source, self.trusted, round(self._system_offset_ms - self.offset_ms))

    def saved(self, now: float) -> SavedClock:
        lead_ms = round(self.offset_ms - self._accepted_offset_ms)
        # After a start in the past, the lead is only as good as the next start's reading would be.
        lead_ms *= self.source is not ClockSource.RECORDING or abs(lead_ms) > _UNSAVED_MS
        return SavedClock(self.site_ms(now), self._system, lead_ms, self.source, tuple(self._steps))

    @property
    def has_stepped(self) -> bool:
        """Whether a step waits for `take_step`."""
        return bool(self._stepped_ms)

    def take_step(self) -> int | None:
        """How far site time has been moved since the last call, if at all."""
        stepped_ms, self._stepped_ms = self._stepped_ms, None
        return stepped_ms

    def observe(self, system: SystemTime, now: float) -> None:
        """Call about once a second."""
        offset_ms = system.time_ms - now * 1000
        if abs(offset_ms - self._system_offset_ms) > _SAME_MS:
            self._leapt_at = now
        is_news = system.synchronised and not self._system.synchronised
        self._system, self._system_offset_ms = system, offset_ms
        leap_ms, lasted_s = abs(offset_ms - self._accepted_offset_ms), now - self._leapt_at
        if system.synchronised and (is_news or not self.trusted) and self.source is not ClockSource.NETWORK:
            self._follow_system(now)
        elif leap_ms <= _SAME_MS:
            return
        elif abs(offset_ms - self.offset_ms) <= _SAME_MS:  # somebody has set it to site time
            self._follow_system(now)
        elif self.source is not ClockSource.OPERATOR:
            is_likely = leap_ms <= _SMALL_LEAP_MS or self._was_skipped(system.time_ms)
            if lasted_s >= (_SETTLE_S if is_likely else _INSIST_S if system.synchronised else math.inf):
                self._follow_system(now)

    def claim(self, earliest_ms: int, now: float) -> None:
        """A camera that has not been on this run's time says that it is at least this late."""
        site_ms = self.site_ms(now)
        is_plausible = earliest_ms - site_ms <= _MAX_CLAIM_MS or site_ms < _UNSET_BEFORE_MS
        is_open = self._claims_until is not None and now < self._claims_until
        if earliest_ms > site_ms and is_plausible and not self.trusted and is_open:
            self._move(earliest_ms + _CLAIM_MARGIN_MS, ClockSource.CAMERA, now)

    def set(self, time_ms: int | None, now: float) -> None:
        """The operator's word. None returns to the system's clock."""
        self._claims_until = None
        if time_ms is None:
            self._follow_system(now)
            return
        system_ms = round(now * 1000 + self._system_offset_ms)
        if abs(time_ms - self.site_ms(now)) > _SAME_MS / 4:
            self._move(time_ms, ClockSource.OPERATOR, now)
        self.source, self._accepted_offset_ms = ClockSource.OPERATOR, self._system_offset_ms
        if abs(time_ms - system_ms) <= _CONFIRMS_MS:  # two clocks agree on the time that has passed
            self._steps.clear()

    def expiry_ms(self, keep_ms: int, now: float) -> int:
        """Video before this time is `keep_ms` old, counting only time that the base has seen pass."""
        at_ms, left_ms = self.site_ms(now), keep_ms
        for step in reversed(self._steps):
            if at_ms - left_ms >= step.to_ms:
                break
            at_ms, left_ms = step.to_ms - step.by_ms, left_ms - max(0, at_ms - step.to_ms)
        return min(at_ms - left_ms, self.site_ms(now) - keep_ms)

    def _was_skipped(self, time_ms: int) -> bool:
        """Whether the last large step went forward over this time, which shows that it was wrong."""
        step = next((step for step in reversed(self._steps) if abs(step.by_ms) > _DAY_MS), None)
        return step is not None and step.to_ms - step.by_ms <= time_ms < step.to_ms - _DAY_MS / 2

    def _follow_system(self, now: float) -> None:
        source = ClockSource.NETWORK if self._system.synchronised else ClockSource.SYSTEM
        if abs(self._system_offset_ms - self.offset_ms) > _SAME_MS / 4:
            self._move(round(now * 1000 + self._system_offset_ms), source, now)
        self.source, self._accepted_offset_ms = source, self._system_offset_ms

    def _move(self, time_ms: int, source: ClockSource, now: float) -> None:
        by_ms = time_ms - self.site_ms(now)
        self.offset_ms, self.source = self.offset_ms + by_ms, source
        self._stepped_ms = (self._stepped_ms or 0) + by_ms
        self._note(ClockStep(time_ms, by_ms))

    def _note(self, step: ClockStep) -> None:
        self._steps.append(step)
        if len(self._steps) > _MAX_STEPS:  # a step that counts as later than it was keeps more video
            first, second = self._steps[:2]
            self._steps[:2] = [ClockStep(second.to_ms, second.by_ms + max(0, first.by_ms))]


def describe_span(span_ms: float) -> str:
    """A length of time, in the largest unit that it has two of."""
    for unit, size_ms in (("days", _DAY_MS), ("hours", _HOUR_MS), ("minutes", _MINUTE_MS)):
        if abs(span_ms) >= 2 * size_ms:
            return f"{abs(span_ms) / size_ms:,.0f} {unit}"
    return f"{abs(span_ms) / 1000:.1f} s"
