"""One image, or a folder of them played in order."""

import logging
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
from numpy.typing import NDArray

from node_agent.capture.conversion.convert import Converter
from node_agent.capture.conversion.display import DisplayInfo
from node_agent.capture.files.image_file import read_image
from node_agent.capture.source import Capture
from node_agent.capture.timeline import DEFAULT_RATE
from shared_proto.errors import OverhearError
from shared_proto.media.picture import from_planes, to_frame

log = logging.getLogger(__name__)

IMAGE_SUFFIXES = frozenset(
    {".bmp", ".jp2", ".jpeg", ".jpg", ".pbm", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}
)
# From blue, green, red and 1 to limited-range Y, U and V.
_BT601 = (
    np.array(
        [[24.966, 128.553, 65.481, 4080], [112, -74.203, -37.797, 32640], [-18.214, -93.786, 112, 32640]]
    )
    / 255
)


def list_images(folder: Path) -> list[Path]:
    """The folder's visible images, with 2.png before 10.png."""
    images = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".") and path.is_file()
    ]
    if not images:
        raise OverhearError(f"{folder}: the folder holds no images")
    return sorted(images, key=_natural_order)


def _natural_order(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _even(bgr: NDArray[np.uint8], pad: bool) -> av.VideoFrame:
    """An odd row or column goes now, or is repeated, so that chroma is not resampled across it."""
    if pad:
        bgr = np.pad(bgr, [(0, bgr.shape[0] % 2), (0, bgr.shape[1] % 2), (0, 0)], mode="edge")
    rows, columns = (max(1, side & ~1) for side in bgr.shape[:2])
    bgr = np.ascontiguousarray(bgr[:rows, :columns])
    if min(rows, columns) < 2:
        return av.VideoFrame.from_ndarray(bgr, format="bgr24")
    # FFmpeg's own conversion rounds down, which alone would hold a still to 51 dB.
    small = cv2.resize(bgr, (columns // 2, rows // 2), interpolation=cv2.INTER_AREA)
    y, u, v = (
        np.asarray(cv2.transform(image, row[None]), np.uint8)
        for image, row in zip((bgr, small, small), _BT601, strict=True)
    )
    return to_frame(from_planes(y, u, v))


class ImageSource:
    live = False

    def __init__(
        self,
        location: Path,
        images: Sequence[Path],
        size: tuple[int, int] | None,
        rate: Fraction | None,
        pad: bool = False,
    ) -> None:
        first = next(filter(None, map(read_image, images)), None)
        if first is None:
            raise OverhearError(f"{location}: no readable image")
        self._images = images
        self._pad = pad and size is None
        self.padding = (first.bgr.shape[1] % 2, first.bgr.shape[0] % 2) if self._pad else (0, 0)
        self._converter = Converter(str(location), _even(first.bgr, self._pad), DisplayInfo(), size)
        self._closed = False
        self.width, self.height = self._converter.size
        self.rate = rate or DEFAULT_RATE
        self.frame_count: int | None = len(images)

    def frames(self) -> Iterator[Capture]:
        origin = None
        # An unreadable image keeps its place in time, so that cameras stay in step.
        for index, path in enumerate(self._images):
            if self._closed:
                return
            if (pixels := read_image(path)) is None:
                log.warning("%s: not a readable image; skipped", path)
                continue
            origin = index if origin is None else origin
            display = DisplayInfo(pixels.colours, remarks=pixels.remarks)
            picture = self._converter.convert(_even(pixels.bgr, self._pad), display)
            yield Capture(picture, round((index - origin) * 1_000_000 / self.rate))

    def close(self) -> None:
        self._closed = True
