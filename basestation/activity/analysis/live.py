"""Analyses records as the live view decodes them. What it has no time for is left to the backlog."""

import threading
from collections import deque
from collections.abc import Callable

from basestation.activity.analysis.camera import CameraAnalysis
from basestation.activity.detection.detector import Detection
from basestation.activity.store.journal import Journal
from basestation.activity.store.preferences import Preferences
from shared_proto.media.decoding import Decoded

_MOST_BYTES = 256 << 20  # of pictures that wait
_MOST_RECORDS = 512
_SILENT_S = 8.0


class LiveAnalysis:
    """`offer` and `recent` may be called from any thread, and the rest from one."""

    def __init__(self, journal: Journal, preferences: Callable[[], Preferences]) -> None:
        self._journal, self._preferences = journal, preferences
        self._waiting: deque[Decoded] = deque()
        self._bytes, self._lock = 0, threading.Lock()
        self._analyses: dict[int, CameraAnalysis] = {}
        self._heard_at: dict[int, float] = {}

    def offer(self, decoded: Decoded) -> None:
        with self._lock:
            if self._bytes < _MOST_BYTES and len(self._waiting) < _MOST_RECORDS:
                self._waiting.append(decoded)
                self._bytes += _weight(decoded)

    def recent(self, camera: int) -> list[Detection]:
        analysis = self._analyses.get(camera)
        return list(analysis.recent.copy()) if analysis and camera in self._heard_at else []

    def work(self, now: float) -> None:
        """Analyses all that waits, and ends the sightings of cameras that have fallen silent."""
        with self._lock:
            waiting, self._waiting, self._bytes = self._waiting, deque(), 0
        preferences = self._preferences()
        while waiting:
            camera = (decoded := waiting.popleft()).record.id.camera
            if camera not in self._analyses:
                self._analyses[camera] = CameraAnalysis(camera, self._journal)
            self._heard_at[camera] = now
            self._analyses[camera].add(decoded, preferences)
        self.pause(now - _SILENT_S)

    def pause(self, heard_before: float) -> None:
        for camera in [camera for camera, at in self._heard_at.items() if at < heard_before]:
            del self._heard_at[camera]
            self._analyses[camera].pause()

    def restart(self) -> None:
        """After an error. What was not marked as analysed falls to the backlog."""
        self._analyses, self._heard_at = {}, {}


def _weight(decoded: Decoded) -> int:
    return len(decoded.pictures) * decoded.size[0] * decoded.size[1] * 3 // 2
