"""What an export lacks: gaps, cameras without video, and frames that cannot be decoded."""

import statistics
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["gap", "no_video", "undecodable"]

SHORTEST_GAP_MS = 250
MAX_NOTES = 10  # of one kind for one camera; the last one sums up the rest

_PACE_STEPS = 7


@dataclass(frozen=True)
class Note:
    kind: Kind
    camera: int
    from_ms: int
    to_ms: int
    frames: int  # that cannot be decoded
    text: str


class FrameInterval:
    """A camera's recent frame interval, which tells a gap from a low frame rate."""

    def __init__(self, step_ms: float) -> None:
        self.step_ms = max(1, round(step_ms))
        self.last_ms: int | None = None
        self._steps = deque([self.step_ms] * _PACE_STEPS, _PACE_STEPS)

    @property
    def patience_ms(self) -> int:
        """A longer wait for the next frame is a gap."""
        return max(SHORTEST_GAP_MS, self.step_ms * 5 // 2)

    def add(self, time_ms: int) -> None:
        if self.last_ms is not None and time_ms > self.last_ms:
            self._steps.append(time_ms - self.last_ms)
            self.step_ms = statistics.median_low(self._steps)
        self.last_ms = time_ms


@dataclass
class _Stretch:
    from_ms: int
    to_ms: int
    amount: int  # milliseconds of a gap, or frames
    places: int = 1


class Coverage:
    """Takes the times of one camera's recorded frames, in order."""

    def __init__(self, camera: int, name: str, step_ms: float) -> None:
        self.undecodable = 0
        self._camera, self._name, self._pace = camera, name, FrameInterval(step_ms)
        self._first: tuple[int, int] | None = None  # its time, and the patience then
        self._gaps: list[_Stretch] = []
        self._broken: list[_Stretch] = []
        self._last_decoded = True

    @property
    def last_ms(self) -> int | None:
        return self._pace.last_ms

    def add(self, time_ms: int, decoded: bool = True) -> None:
        pace = self._pace
        self._first = self._first or (time_ms, pace.patience_ms)
        self._reach(time_ms)
        if not decoded:
            self.undecodable += 1
            if self._last_decoded:
                _append(self._broken, _Stretch(time_ms, time_ms, 0))
            self._broken[-1].to_ms = time_ms + pace.step_ms
            self._broken[-1].amount += 1
        self._last_decoded = decoded
        pace.add(time_ms)

    def finish(self, start_ms: int, end_ms: int) -> list[Note]:
        """The notes for an export that was to cover this interval."""
        if self._first is None:
            return [no_video(self._camera, self._name, start_ms, end_ms)]
        self._reach(end_ms)
        first_ms, patience_ms = self._first
        late = [_Stretch(start_ms, first_ms, first_ms - start_ms)] * (first_ms - start_ms > patience_ms)
        return sorted([*self._gap_notes(late + self._gaps), *self._broken_notes()], key=lambda n: n.from_ms)

    def _reach(self, time_ms: int) -> None:
        pace = self._pace
        if pace.last_ms is not None and time_ms - pace.last_ms > pace.patience_ms:
            since_ms = pace.last_ms + pace.step_ms
            _append(self._gaps, _Stretch(since_ms, time_ms, time_ms - since_ms))

    def _gap_notes(self, gaps: Iterable[_Stretch]) -> Iterable[Note]:
        for gap in gaps:
            more = f" in all, in {gap.places} more gaps" if gap.places > 1 else ""
            text = f"{self._name} has no video for {duration(gap.amount)}{more}."
            yield Note("gap", self._camera, gap.from_ms, gap.to_ms, 0, text)

    def _broken_notes(self) -> Iterable[Note]:
        for run in self._broken:
            frames, are = ("1 frame", "is") if run.amount == 1 else (f"{run.amount} frames", "are")
            text = f"{frames} of {self._name} cannot be decoded, and {are} left out."
            yield Note("undecodable", self._camera, run.from_ms, run.to_ms, run.amount, text)


def no_video(camera: int, name: str, start_ms: int, end_ms: int) -> Note:
    return Note("no_video", camera, start_ms, end_ms, 0, f"{name} has no video in this interval.")


def clock(time_ms: int) -> str:
    """In this machine's time zone, which it names."""
    try:
        return datetime.fromtimestamp(time_ms / 1000).astimezone().isoformat(" ", "milliseconds")
    except (ValueError, OverflowError, OSError):  # past the year 9999
        return f"{time_ms} ms"


def duration(length_ms: int) -> str:
    if length_ms < 60_000:
        return f"{length_ms / 1000:g} s"
    minutes, seconds = divmod(round(length_ms / 1000), 60)
    parts = zip((*divmod(minutes, 60), seconds), ("h", "min", "s"), strict=True)
    return " ".join(f"{number} {unit}" for number, unit in parts if number)


def _append(stretches: list[_Stretch], new: _Stretch) -> None:
    if len(stretches) < MAX_NOTES:
        stretches.append(new)
    else:
        last = stretches[-1]
        last.to_ms, last.amount, last.places = new.to_ms, last.amount + new.amount, last.places + 1
