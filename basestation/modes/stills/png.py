"""A decoded still as a PNG file."""

from contextlib import suppress
from pathlib import Path

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, Colorspace
from numpy.typing import NDArray

from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import to_frame
from shared_proto.modes.stills.format import Heading


def colours(decoded: Decoded) -> NDArray[np.uint8]:
    """Blue, green and red, at the size at which the still was taken."""
    right, bottom = Heading.of(decoded.record.payload).padding
    frame = to_frame(decoded.pictures[0])
    # By way of 4:4:4, since the direct conversion repeats chroma samples instead of interpolating them.
    full: av.VideoFrame = frame.reformat(format="yuv444p", interpolation="BICUBIC")
    bgr = full.reformat(format="bgr24", src_colorspace=Colorspace.ITU601, src_color_range=ColorRange.MPEG)
    return np.asarray(bgr.to_ndarray(), np.uint8)[: frame.height - bottom, : frame.width - right]


def png(decoded: Decoded) -> bytes:
    return cv2.imencode(".png", colours(decoded))[1].tobytes()


class PngFile:
    """Raises FileExistsError rather than overwrite."""

    def __init__(self, path: Path) -> None:
        self._path = path
        path.touch(exist_ok=False)

    def write(self, decoded: Decoded) -> None:
        self._path.write_bytes(png(decoded))

    def discard(self) -> None:
        with suppress(OSError):
            self._path.unlink()
