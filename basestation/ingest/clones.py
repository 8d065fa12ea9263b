"""Tells a camera that has restarted from a second camera with the same key, as from a cloned card."""

from collections.abc import Iterable
from dataclasses import dataclass

from basestation.camera import CameraState

_SILENCE_S = 0.5  # a camera that has restarted has been silent for this long, beyond its hold
_OVERLAP_S = 2.0  # two streams that are both heard for this long come from two cameras
_GONE_S = 30.0
_MAX_STREAMS = 16


@dataclass
class _Stream:
    seniority: tuple[bool, float]  # the lower came first
    address: str = ""
    refused_since: float | None = None
    refused_at: float = 0.0
    is_clone: bool = False


class Clones:
    """Each run of a camera has its own stream. While two are alive, the one that came first is served."""

    def __init__(self, recorded: Iterable[tuple[int, int]]) -> None:
        self._recorded = set(recorded)  # camera and stream; these came before any that is new to the base
        self._streams: dict[int, dict[int, _Stream]] = {}

    def admits(self, camera: CameraState, stream: int, address: str, now: float) -> bool:
        """Whether a join, or the first use of a session, with this stream may go ahead."""
        own = self._find(camera.id, stream, now)
        own.address = address
        if camera.link.stream is None or camera.link.stream == stream or not camera.online:
            return True
        if own.seniority < self._find(camera.id, camera.link.stream, now).seniority:
            return True
        heard_at = camera.link.heard_at or 0
        if not own.is_clone and now >= heard_at + _SILENCE_S + camera.gear.hold_s:
            return True
        own.refused_since, own.refused_at = own.refused_since or now, now
        own.is_clone |= heard_at >= own.refused_since + _OVERLAP_S
        return False

    def served(self, camera: CameraState, stream: int, now: float) -> bool:
        """Call before `camera.link.stream` changes to this one. Returns whether the camera has restarted."""
        own = self._find(camera.id, stream, now)
        was_clone, own.refused_since, own.is_clone = own.is_clone, None, False
        if camera.link.stream is None or camera.link.stream == stream:
            return False
        displaced = self._find(camera.id, camera.link.stream, now)
        if own.seniority < displaced.seniority:  # no run that has ended comes back
            displaced.is_clone, displaced.refused_at = True, now
        return not was_clone and not displaced.is_clone

    def address_of_clone(self, camera: int, now: float) -> str | None:
        streams = self._streams.get(camera, {}).values()
        return next((s.address for s in streams if s.is_clone and now < s.refused_at + _GONE_S), None)

    def _find(self, camera: int, stream: int, now: float) -> _Stream:
        streams = self._streams.setdefault(camera, {})
        # The latest goes last, so that a stream that is still heard is never the one to be forgotten.
        streams[stream] = streams.pop(stream, _Stream(((camera, stream) not in self._recorded, now)))
        if len(streams) > _MAX_STREAMS:
            del streams[next(iter(streams))]
        return streams[stream]
