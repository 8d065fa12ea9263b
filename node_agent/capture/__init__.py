"""Where a camera's pictures come from: a video file, images, a V4L2 device or an RTSP stream."""

import stat
from fractions import Fraction
from pathlib import Path

from node_agent.capture.conversion.convert import check_size
from node_agent.capture.files.images import IMAGE_SUFFIXES, ImageSource, list_images
from node_agent.capture.files.video import VideoFileSource
from node_agent.capture.live.streams import DeviceSource, RtspSource
from node_agent.capture.names import camera_names, is_url, url_host
from node_agent.capture.source import Capture, Source
from node_agent.capture.timeline import MAX_RATE, MIN_RATE
from shared_proto.errors import OverhearError

__all__ = ["Capture", "Source", "camera_names", "open_source", "padding_of"]


def open_source(
    location: str,
    *,
    size: tuple[int, int] | None = None,
    rate: Fraction | None = None,
    pad: bool = False,
    true_rate: Fraction | None = None,
) -> Source:
    """Open `location` and decode its first picture, so that unusable input fails here.

    `size` is the size delivered: a device is asked for it, and whatever differs is fitted into it.
    `rate` is the rate of images and of video that states none; video that runs faster is thinned to it.
    `true_rate` is the rate at which images or a bare stream were filmed, whatever the stream says.
    With `pad`, images of odd size gain a row or column instead of losing one.
    """
    if size is not None:
        size = check_size("the requested size", *size)
    for given in (rate, true_rate):
        if given is not None and not MIN_RATE <= given <= MAX_RATE:
            raise OverhearError(f"the frame rate must be between {MIN_RATE} and {MAX_RATE}, not {given}")
    if is_url(location):
        if not location.lower().startswith(("rtsp://", "rtsps://")):
            raise OverhearError(f"{url_host(location)}: only rtsp:// and rtsps:// addresses are supported")
        return RtspSource(location, size, rate)
    if not location or "\0" in location:
        raise OverhearError(f"{location!r} is not a file name")
    try:
        return _open_path(Path(location), size, rate, pad, true_rate)
    except OSError as error:
        raise OverhearError(f"{location}: {error.strerror}") from error


def padding_of(source: Source) -> tuple[int, int]:
    """The columns and rows that only make its size even."""
    return source.padding if isinstance(source, ImageSource) else (0, 0)


def _open_path(
    path: Path, size: tuple[int, int] | None, rate: Fraction | None, pad: bool, true_rate: Fraction | None
) -> Source:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        return ImageSource(path, list_images(path), size, rate or true_rate, pad)
    if stat.S_ISCHR(status.st_mode) and path.resolve().name.startswith("video"):
        return DeviceSource(path, size, rate)
    if not stat.S_ISREG(status.st_mode):
        raise OverhearError(f"{path}: not a file, a folder or a /dev/video device")
    if status.st_size == 0:
        raise OverhearError(f"{path}: the file is empty")
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return ImageSource(path, [path], size, rate or true_rate, pad)
    return VideoFileSource(path, size, rate, true_rate)
