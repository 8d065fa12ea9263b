"""Gives each run to the hardware if the self-test showed that it can take it, and otherwise to x264."""

import logging
from collections.abc import Callable, Sequence
from fractions import Fraction
from statistics import mean

from node_agent.encoders.h264 import NO_HINTS, X264, Hints, Output, Run
from node_agent.encoders.hardware.device import Device, EncoderFault, System
from node_agent.encoders.hardware.selftest import OPENING_QP, Abilities, QpControl, examine
from node_agent.encoders.hardware.stream import DeviceStream, HardwareRun
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture

log = logging.getLogger(__name__)

# Ten reopenings have been seen to use up a Pi 4's contiguous memory.
MAX_OPENINGS = 6
REST_S = 60.0  # x264 codes for this long after a fault
_QP_WORTH_REOPENING = 3
_SIDES = range(32, 1921)


class BoardEncoder:
    """`wanted` is "auto", "x264" or "hardware", which makes a failed self-test an error."""

    max_references = X264.max_references  # x264 takes what the hardware cannot

    def __init__(self, width: int, height: int, wanted: str = "auto", system: System | None = None) -> None:
        self.abilities: Abilities | None = None
        self._system, self._size, self._x264 = system or System(), (width, height), X264()
        self._stream: DeviceStream | None = None
        self._openings, self._rest_until = 0, 0.0
        self.is_named = wanted != "auto"
        self._spares_cpu = wanted == "hardware"
        self._trouble = "the settings ask for x264" if wanted == "x264" else self._examine()
        if wanted == "hardware" and self.abilities is None:
            raise OverhearError(f'encoder = "hardware" cannot be had: {self._trouble}')

    @property
    def name(self) -> str:
        if self._trouble or self.abilities is None:
            return "x264"
        return "hardware" if self.abilities.can_prime or self._spares_cpu else "hardware + x264"

    @property
    def reason(self) -> str:
        if self._trouble or self.abilities is None:
            return self._trouble
        if self.abilities.can_prime:
            return f"{self.abilities.reason}; x264 takes the frames that overhear, except anchors"
        outcome = "it restarts with key frames" if self._spares_cpu else "x264 takes the primed frames"
        return f"{self.abilities.reason}, so {outcome}"

    @property
    def can_prime(self) -> bool:
        """False asks for a key frame where a run would go on from the camera's own last picture.

        Every run but the first begins that way, so hardware that cannot prime would otherwise stand idle.
        """
        return not (self._spares_cpu and self._is_ready() and self.abilities and not self.abilities.can_prime)

    @property
    def waited_s(self) -> float:
        """All the time so far in which a caller waited for the firmware, and used no CPU."""
        return self._system.waited_s

    @property
    def has_hardware(self) -> bool:
        return self.abilities is not None and self._is_ready()

    @property
    def is_wanted(self) -> bool:
        return self._spares_cpu

    def spare_cpu(self) -> None:
        """From now on, spend air on key frames if that keeps frames away from x264."""
        self._spares_cpu = True

    def open(
        self,
        width: int,
        height: int,
        rate: Fraction,
        qps: Sequence[int],
        primers: frozenset[int],
        preset: str,
        references: int,
        hints: Hints = NO_HINTS,
    ) -> Run:
        fits = (width, height) == self._size and references <= 1
        if fits and self.abilities and self._is_ready() and (self.abilities.can_prime or not primers):
            try:
                run = self._hardware_run(self.abilities.control, qps, primers)
            except EncoderFault as fault:
                self._fail(fault)
            else:
                if run is not None:
                    self._trouble = ""
                    return _WatchedRun(run, self._fail)
                self._trouble = "the hardware takes a new QP only by reopening, which it has done too often"
        return self._x264.open(width, height, rate, qps, primers, preset, references, hints)

    def close(self) -> None:
        if self._stream:
            self._stream.close()
            self._stream = None

    def _examine(self) -> str:
        if not self._system.has_encoder():
            return "this board has no H.264 encoder"
        if not all(side in _SIDES for side in self._size):
            return f"the hardware encoder takes {_SIDES[0]} to {_SIDES[-1]} pixels a side"
        try:
            self.abilities = examine(self._reopen(OPENING_QP))
        except EncoderFault as fault:
            self.close()
            return str(fault)
        return ""

    def _is_ready(self) -> bool:
        can_open = self._stream is not None or self._openings < MAX_OPENINGS
        return can_open and self._system.now() >= self._rest_until

    def _hardware_run(self, control: QpControl, qps: Sequence[int], primers: frozenset[int]) -> Run | None:
        # A QP that lands on the wrong picture is worse than an even one.
        even = round(mean(qps[:16]))
        stream = self._stream or self._reopen(even)
        if control is QpControl.OBEYED:
            return HardwareRun(stream, qps, primers)
        if control is QpControl.LATE:
            return HardwareRun(stream, [even], primers)
        if abs(even - stream.opening_qp) >= _QP_WORTH_REOPENING:
            if self._openings >= MAX_OPENINGS:
                return None
            stream = self._reopen(even)
        return HardwareRun(stream, [stream.device.qp], primers)

    def _reopen(self, qp: int) -> DeviceStream:
        self.close()
        self._openings += 1
        self._stream = DeviceStream(Device(self._system, *self._size, qp))
        return self._stream

    def _fail(self, fault: EncoderFault) -> None:
        log.warning("%s; x264 takes over", fault)
        if fault.fatal:
            self.close()
        self._trouble, self._rest_until = str(fault), self._system.now() + REST_S


class _WatchedRun:
    def __init__(self, run: Run, on_fault: Callable[[EncoderFault], None]) -> None:
        self._run, self._on_fault = run, on_fault

    def encode(self, picture: Picture) -> Output:
        return self._watched(lambda: self._run.encode(picture))

    def flush(self) -> Output:
        return self._watched(self._run.flush)

    def _watched(self, step: Callable[[], Output]) -> Output:
        try:
            return step()
        except EncoderFault as fault:
            self._on_fault(fault)
            raise
