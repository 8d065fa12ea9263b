"""Which cameras' pictures help to decode a distributed mode's."""

from collections.abc import Iterable

from basestation.camera import CameraState
from basestation.control.planner.planner import Planner
from shared_proto.modes.wz.payload import MAX_NEIGHBOURS
from shared_proto.wire.record import Mode

_LEAST_KEY_RATE = 0.5


def helpers(camera: CameraState, cameras: Iterable[CameraState], planner: Planner) -> tuple[int, ...]:
    """Those with the most overlap: a CS-view's K-view, or a Wyner-Ziv camera's conventional neighbours."""
    is_sensing = camera.settings.mode is Mode.CS
    if not camera.settings.inter_view or _is_key_view(camera):
        return ()
    able = [
        other.id
        for other in cameras
        if other.online and (other.settings.mode is Mode.VIDEO or (is_sensing and _is_key_view(other)))
    ]
    able.sort(key=lambda other: (-round(planner.alpha(camera.id, other), 1), abs(other - camera.id)))
    # The decoders notice a useless view themselves, so the best is tried even if it shows no overlap.
    related = able[:1] + [other for other in able[1:] if planner.alpha(camera.id, other)]
    return tuple(related[: 1 if is_sensing else MAX_NEIGHBOURS])


def _is_key_view(camera: CameraState) -> bool:
    return camera.settings.mode is Mode.CS and float(camera.settings.values()["rate"]) >= _LEAST_KEY_RATE
