"""The site's saving over ordinary RTSP streams, from what its cameras measure."""

from collections.abc import Iterable

from basestation.status import CameraStatus

_MAX_ERROR = 0.04  # the standard error of a saving that is shown


def saving_over_rtsp(cameras: Iterable[CameraStatus]) -> float | None:
    """Of the cameras in video mode. Some of them would not do: a listener saves more than its reference."""
    filming = [camera for camera in cameras if camera.online and camera.mode == "video"]
    rates = [camera.rtsp for camera in filming if camera.rtsp]
    if not rates or len(rates) < len(filming):
        return None
    # The errors add up in full, since cameras on one scene err alike.
    sent, plain, error = map(sum, zip(*rates, strict=True))
    return 1 - sent / plain if plain and sent / plain * error / plain <= _MAX_ERROR else None
