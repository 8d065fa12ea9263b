"""Gives each run to the hardware if the self-test showed that it can take it, and otherwise to x264."""

import logging
from collections.abc import Callable, Sequence
from fractions import Fraction

from node_agent.hardware.device import Device, EncoderFault, System
from node_agent.hardware.selftest import OPENING_QP, Abilities, QpControl, examine
from node_agent.hardware.stream import HardwareRun, Stream
from node_agent.video.encoder import X264, Output, Run
from shared_proto.errors import OverhearError
from shared_proto.picture import Picture

log = logging.getLogger(__name__)

# Ten reopenings have been seen to use up a Pi 4's contiguous memory.
MAX_OPENINGS = 6
REST_S = 60.0  # x264 codes for this long after a fault
_SIDES = range(32, 1921)


class BoardEncoder:
    """`wanted` is "auto", "x264" or "hardware", which makes a failed self-test an error."""

    can_prime = True  # x264 takes what the hardware cannot

    def __init__(self, width: int, height: int, wanted: str = "auto", system: System | None = None) -> None:
        self.abilities: Abilities | None = None
        self._system, self._size, self._x264 = system or System(), (width, height), X264()
        self._stream: Stream | None = None
        self._openings, self._rest_until = 0, 0.0
        self._trouble = "the settings ask for x264" if wanted == "x264" else self._examine()
        if wanted == "hardware" and self.abilities is None:
            raise OverhearError(f'encoder = "hardware" cannot be had: {self._trouble}')
        # The hardware holds one reference picture, and sparing the CPU is worth more than a second.
        self.max_references = 1 if self.abilities else self._x264.max_references
        self.name, self.reason = "", ""
        self._describe()

    def open(
        self,
        width: int,
        height: int,
        rate: Fraction,
        qps: Sequence[int],
        primers: frozenset[int],
        preset: str,
        references: int,
    ) -> Run:
        if (width, height) == self._size and references <= 1 and (stream := self._stream_for(qps, primers)):
            return _WatchedRun(HardwareRun(stream, qps, primers), self._fail)
        return self._x264.open(width, height, rate, qps, primers, preset, references)

    def close(self) -> None:
        if self._stream:
            self._stream.device.close()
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

    def _stream_for(self, qps: Sequence[int], primers: frozenset[int]) -> Stream | None:
        abilities = self.abilities
        if (
            abilities is None
            or self._system.now() < self._rest_until
            or (primers and not abilities.can_prime)
        ):
            return None
        steerable = abilities.control in (QpControl.OBEYED, QpControl.LATE)
        if self._stream and (steerable or set(qps) == {self._stream.opening_qp}):
            self._trouble = ""
            self._describe()
            return self._stream
        if self._openings >= MAX_OPENINGS or not (steerable or len(set(qps)) == 1):
            return None
        try:
            self._reopen(qps[0])
        except EncoderFault as fault:
            self._fail(fault)
            return None
        return self._stream_for(qps, primers)

    def _reopen(self, qp: int) -> Stream:
        self.close()
        self._openings += 1
        self._stream = Stream(Device(self._system, *self._size, qp))
        return self._stream

    def _fail(self, fault: EncoderFault) -> None:
        log.warning("%s; x264 takes over", fault)
        if fault.fatal:
            self.close()
        self._trouble, self._rest_until = str(fault), self._system.now() + REST_S
        self._describe()

    def _describe(self) -> None:
        if self._trouble or self.abilities is None:
            self.name, self.reason = "x264", self._trouble
        elif self.abilities.can_prime:
            self.name, self.reason = "hardware", self.abilities.reason
        else:
            self.name, self.reason = "hardware + x264", f"x264 takes primed frames: {self.abilities.reason}"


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
