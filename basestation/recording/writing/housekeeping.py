"""Keeps a recording within its limits, and tells the operator what threatens it."""

import shutil
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, Protocol

from basestation.events.losses import duration
from basestation.ingest import udp
from basestation.recording import Recorder, StorageFullError
from basestation.recording.writing.recorder import AwayError
from basestation.recording.writing.retention import Limits, floor_on
from basestation.recording.writing.thinning import UNPROTECTED, Protection

_LOW_BYTES = 2_000_000_000  # without a floor, less free space than this is worth an alert


class Events(Protocol):
    def report(self, kind: str, text: str, camera: int | None = None) -> None: ...
    def resolve(self, kind: str, text: str, camera: int | None = None) -> None: ...
    def log(
        self, kind: str, text: str, camera: int | None = None, level: Literal["info", "alert"] = "info"
    ) -> None: ...


class Housekeeper:
    """`buffer_bytes` is the receive buffer that the base's socket was given."""

    def __init__(
        self,
        recorder: Recorder,
        limits: Limits,
        events: Events,
        buffer_bytes: int,
        usage: Callable[..., tuple[int, int, int]] = shutil.disk_usage,
    ) -> None:
        self._recorder, self._limits, self._events, self._usage = recorder, limits, events, usage
        self._advice = {"udp_buffer": udp.shortfall(buffer_bytes)}
        if limits == Limits():
            self._advice["no_limit"] = (
                "No video is ever deleted, so recording stops when the disk is full."
                " To delete the oldest instead, set min_free, keep_days or max_size under [recording]."
            )

    @property
    def floor_bytes(self) -> int:
        """Whatever else takes the disk's free space below this costs the oldest video."""
        with suppress(OSError):
            return floor_on(self._usage(self._recorder.folder)[0], self._limits.min_free or 0)
        return 0

    def run(self, now_ms: int, limits: Limits | None = None, protection: Protection = UNPROTECTED) -> None:
        """`limits` replace the settings file's. It may take seconds, and then may raise StorageFullError."""
        limits = limits or self._limits
        if limits != Limits():
            self._advice.pop("no_limit", None)
        while self._advice:
            kind, text = self._advice.popitem()
            if text:
                self._events.log(kind, text)
        try:
            self._recorder.expire(now_ms, *limits, protection)
        except AwayError:  # whoever next writes raises the alert
            return
        finally:
            self._report_removals()
        self._watch_space()

    def _report_removals(self) -> None:
        lost_ms: Counter[int] = Counter()
        for camera, start_ms, end_ms in self._recorder.take_removals():
            lost_ms[camera] += end_ms - start_ms
        for camera, length_ms in sorted(lost_ms.items()):
            text = f"lost {duration(length_ms)} of video, which was removed from {self._recorder.folder}"
            self._events.log("gap", text, camera, "alert")

    def _watch_space(self) -> None:
        try:
            total, _, free = self._usage(self._recorder.folder)
        except OSError as error:
            raise StorageFullError(f"cannot measure {self._recorder.folder}: {error.strerror}") from error
        if self._limits.min_free is None:
            low, advice = min(_LOW_BYTES, total // 10), "Free some space, or set min_free under [recording]."
        else:  # the floor itself is crossed all the time, and then restored
            low, advice = (
                floor_on(total, self._limits.min_free) // 2,
                "Something other than video is filling it.",
            )
        if free < low:
            self._events.report(
                "disk_low", f"The recording's disk has only {free / 1e6:,.0f} MB free. {advice}"
            )
        elif free > low * 3 // 2:
            self._events.resolve("disk_low", "The recording's disk has room again")
