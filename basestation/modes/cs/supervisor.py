"""Chooses which of a camera's compressed-sensing frames the workers decode, and steers its rate."""

import math
import statistics
from collections import deque
from typing import NamedTuple

from basestation.camera import CameraState
from basestation.modes.cs.quality import QualityEstimator, better_rate
from basestation.modes.distributed.jobs import Reconstruct, Reconstructed, Result
from basestation.modes.distributed.reorder import ReorderBuffer
from basestation.modes.interface import ModeHost
from shared_proto.errors import MalformedError
from shared_proto.modes.cs.command import pack_rate
from shared_proto.modes.cs.payload import Header
from shared_proto.settings import Value
from shared_proto.wire.primitives import Reader
from shared_proto.wire.record import Record

_SAMPLE_S = 0.5  # between the frames decoded for the estimate alone
_KEY_VIEW_S = 0.6  # a frame waits this long for its K-view's
_DEADLINE_S = 1.2
_KEEPS_UP, _CATCHES_UP = 0.9, 0.7  # of its share of a worker; apart, so that the view does not flap
_MAX_WAITING = 64


class _Frame(NamedTuple):
    record: Record
    header: Header
    arrived: float
    awaited: bool  # by the live view


class CsSupervisor:
    """Without a reorder nobody is watching, and only the estimate's samples are decoded."""

    def __init__(self, camera: CameraState, host: ModeHost, reorder: ReorderBuffer | None) -> None:
        self._camera, self._host, self._reorder = camera, host, reorder
        self.findings: dict[str, Value] = {}  # shown with its health
        self._waiting: deque[_Frame] = deque(maxlen=_MAX_WAITING)
        self._running: _Frame | None = None
        self._gauge = QualityEstimator()
        self._costs: deque[float] = deque(maxlen=9)
        self._keeps_up = False
        self._sampled_at = -math.inf

    def stored(self, record: Record, now: float) -> None:
        try:
            header = Header.read(Reader(record.payload))
        except MalformedError:
            return
        if self._reorder and self._keeps_up:
            self._reorder.reserve(self._camera.id, record.times_ms[0], now + _DEADLINE_S, record)
            self._waiting.append(_Frame(record, header, now, True))
            return
        if self._reorder:
            self._reorder.preview(record, now)
        if header.probe_slices:
            self._waiting.clear()
        if header.probe_slices or (not self._waiting and now >= self._sampled_at + _SAMPLE_S):
            self._waiting.append(_Frame(record, header, now, False))
            self._sampled_at = now

    def ready_at(self, now: float) -> float:
        """When its next job became ready, or will at the latest."""
        while self._waiting and self._waiting[0].awaited and now > self._waiting[0].arrived + _DEADLINE_S:
            self._waiting.popleft()
            self._keeps_up = False
        if not self._waiting:
            return math.inf
        frame = self._waiting[0]
        key = self._host.cameras.get(frame.header.key_view)
        # The K-view's nearest frame may be the one just before.
        half_ms = 500 / key.fps if key and key.fps else 0
        is_late = key and (key.stored.last_frame_ms or 0) + half_ms < frame.record.times_ms[0]
        return frame.arrived + (_KEY_VIEW_S if is_late else 0)

    def take(self, now: float) -> Reconstruct:
        self._running = self._waiting.popleft()
        return Reconstruct(self._running.record.id)

    def finished(self, result: Result, seconds: float, sharers: int, now: float) -> None:
        """`sharers` is how many cameras its worker serves."""
        camera, frame = self._camera, self._running
        assert frame is not None
        if self._reorder and frame.awaited:
            self._reorder.fill(
                frame.record, result.picture if isinstance(result, Reconstructed) else None, now
            )
        if not isinstance(result, Reconstructed):
            return
        self._costs.append(seconds)
        load = statistics.median_low(self._costs) * camera.fps * sharers
        self._keeps_up = load < (_KEEPS_UP if self._keeps_up else _CATCHES_UP)
        psnr, rate = self._gauge.estimate(result.evidence), frame.header.rate
        findings = self.findings = {
            "estimated_psnr_db": round(psnr, 1),
            "measurement_rate": round(rate, 3),
        }
        if self._reorder:
            findings["live_preview"] = not self._keeps_up
            findings["live_view"] = "Fully decoded" if self._keeps_up else "Preview: the base is behind"
        target = float(camera.settings.options.get("target_psnr", 0))
        # A base that is far behind decodes only probe frames, so they must steer too.
        with_probe = rate * frame.header.slices / (frame.header.slices - frame.header.probe_slices)
        if target and (wanted := better_rate(with_probe, psnr, target)):
            self._host.send(camera.id, pack_rate(wanted))
