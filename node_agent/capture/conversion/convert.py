"""Turns decoded frames of any format, size, orientation and colour space into pictures of one size."""

import logging
from fractions import Fraction
from typing import Any

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter
from numpy.typing import NDArray

from node_agent.capture.conversion.colour import BT601, Colours, by_way_of_light, rgb_of, with_our_matrix
from node_agent.capture.conversion.display import DisplayInfo
from shared_proto.errors import OverhearError
from shared_proto.media.picture import (
    MAX_PIXELS,
    MAX_SIDE,
    MIN_SIDE,
    Picture,
    from_planes,
    planes,
    size_allowed,
    size_of,
)

log = logging.getLogger(__name__)

BLACK = (16, 128, 128)
TRANSPARENT = "its transparent parts are recorded as black"
_MAX_REMARKS = 32
_PLANES = ((0, 0), (1, 1), (2, 1))  # each with its subsampling, as a shift


class OversizeError(OverhearError):
    def __init__(self, name: str, width: int, height: int) -> None:
        super().__init__(
            f"{name}: {width}x{height} is too large; the limit is {MAX_SIDE} pixels a side"
            f" and {MAX_SIDE}x{MAX_PIXELS // MAX_SIDE} in area"
        )
        self.size = width, height


def check_size(name: str, width: int, height: int) -> tuple[int, int]:
    """The size made even, if it is within the limits."""
    even = width & ~1, height & ~1
    if min(even) < MIN_SIDE:
        raise OverhearError(f"{name}: {width}x{height} is too small; each side needs {MIN_SIDE} pixels")
    if not size_allowed(*even):
        raise OversizeError(name, width, height)
    return even


class Converter:
    """Takes its size, unless one is given, from a source's first frame. Warns of each thing once."""

    def __init__(
        self, name: str, first: av.VideoFrame, display: DisplayInfo, size: tuple[int, int] | None
    ) -> None:
        self._name = name
        self._reformatter = VideoReformatter()
        self._warned: set[str] = set()
        self._own_size = _shown_size(first, display)
        self.size = size or check_size(name, *self._own_size)
        try:
            self._picture(first, display.colours)
        except av.FFmpegError as error:
            raise OverhearError(f"{name}: cannot convert its {first.format.name} pictures") from error

    def convert(self, frame: av.VideoFrame, display: DisplayInfo) -> Picture:
        for remark in display.remarks:
            self.warn(remark)
        if _shown_size(frame, display) != self._own_size:
            self.warn("its pictures change size, and are fitted into {}x{}".format(*self.size))
        picture = self._picture(frame, display.colours)
        if (alpha := self._alpha(frame)) is not None:
            self.warn(TRANSPARENT)
            picture = _over_black(picture, alpha)
        if any(display.crop) or any(display.orientation):
            top, bottom, left, right = display.crop
            cropped = (
                plane[top // unit : -bottom // unit or None, left // unit : -right // unit or None]
                for plane, unit in zip(planes(picture), (1, 2, 2), strict=True)
            )
            picture = from_planes(*map(display.orientation.apply, cropped))
        return fit(
            picture, *self.size, 1 / display.aspect if display.orientation.transpose else display.aspect
        )

    def warn(self, remark: str) -> None:
        if remark not in self._warned and len(self._warned) < _MAX_REMARKS:
            self._warned.add(remark)
            log.warning("%s: %s", self._name, remark)

    def _picture(self, frame: av.VideoFrame, colours: Colours) -> Picture:
        if min(frame.width, frame.height) < 2:  # nothing would be left of it once made even
            frame = frame.reformat(max(frame.width, 2), max(frame.height, 2))
        width, height = frame.width & ~1, frame.height & ~1
        if colours.needs_light:
            deep = self._limited(frame, "yuv444p16le")
            yuv = cv2.merge([_samples(deep, index, np.uint16)[:height, :width] for index in range(3)])
            return by_way_of_light(rgb_of(np.asarray(yuv, np.uint16), colours.matrix), colours)
        frame = self._limited(frame, "yuv420p")
        y, u, v = (_samples(frame, index)[: height >> shift, : width >> shift] for index, shift in _PLANES)
        return with_our_matrix(from_planes(y, u, v), colours.matrix)

    def _limited(self, frame: av.VideoFrame, wanted: str) -> av.VideoFrame:
        """Changes layout and range alone, which every version of FFmpeg does alike."""
        reformat, layout = self._reformatter.reformat, frame.format
        if layout.is_rgb or layout.has_palette:
            return reformat(
                frame, format=wanted, dst_colorspace=Colorspace.ITU601, dst_color_range=ColorRange.MPEG
            )
        frame.colorspace = BT601  # FFmpeg refuses some matrices even where it need not apply them
        full_range = layout.name.startswith("yuvj") or frame.color_range == ColorRange.JPEG
        # Grey is tagged as full range whatever it holds, so its levels are left to the library.
        if full_range and not layout.name.startswith(("gray", "ya")):
            return reformat(
                frame, format=wanted, src_color_range=ColorRange.JPEG, dst_color_range=ColorRange.MPEG
            )
        return frame if layout.name == wanted else reformat(frame, format=wanted)

    def _alpha(self, frame: av.VideoFrame) -> NDArray[np.uint8] | None:
        """None if the frame is opaque."""
        if not (frame.format.has_palette or any(part.is_alpha for part in frame.format.components)):
            return None
        alpha = _samples(frame.reformat(format="rgba"), 0)[:, 3 : 4 * frame.width : 4]
        return alpha if alpha.min() < 255 and min(alpha.shape) >= 2 else None


def _samples(frame: av.VideoFrame, index: int, kind: type[np.generic] = np.uint8) -> NDArray[Any]:
    """With the padding at the end of each row."""
    plane = frame.planes[index]
    data = np.frombuffer(memoryview(plane), np.uint8, plane.height * plane.line_size)
    return data.view(kind).reshape(plane.height, -1)


def _shown_size(frame: av.VideoFrame, display: DisplayInfo) -> tuple[int, int]:
    top, bottom, left, right = display.crop
    width, height = frame.width - left - right, frame.height - top - bottom
    if display.aspect != 1:
        wide = 2 * round((width & ~1) * display.aspect / 2)
        if wide < width or size_allowed(wide, height & ~1):
            width = wide
        else:
            height = 2 * round((height & ~1) / display.aspect / 2)
    return (height, width) if display.orientation.transpose else (width, height)


def _over_black(picture: Picture, alpha: NDArray[np.uint8]) -> Picture:
    width, height = size_of(picture)
    share = alpha[:height, :width].astype(np.float32) / 255
    y, u, v = (
        np.rint(black + (plane - np.float32(black)) * cv2.resize(share, plane.shape[::-1])).astype(np.uint8)
        for plane, black in zip(planes(picture), BLACK, strict=True)
    )
    return from_planes(y, u, v)


def fit(picture: Picture, width: int, height: int, aspect: Fraction = Fraction(1)) -> Picture:
    """Scale to the given size, with black bars if the shape differs. `aspect` is that of its pixels."""
    if size_of(picture) == (width, height) and aspect == 1:
        return picture
    own_width, own_height = size_of(picture)[0] * float(aspect), size_of(picture)[1]
    scale = min(width / own_width, height / own_height)
    half_width, half_height = max(1, round(own_width * scale / 2)), max(1, round(own_height * scale / 2))
    if aspect != 1 and width // 2 - half_width <= 1 and height // 2 - half_height <= 1:
        half_width, half_height = width // 2, height // 2  # what is left over comes from rounding
    half_left, half_top = (width // 2 - half_width) // 2, (height // 2 - half_height) // 2
    method = cv2.INTER_AREA if scale * max(float(aspect), 1) <= 1 else cv2.INTER_CUBIC
    fitted = np.empty((height * 3 // 2, width), np.uint8)
    for target, source, black, unit in zip(planes(fitted), planes(picture), BLACK, (2, 1, 1), strict=True):
        left, top, columns, rows = (unit * half for half in (half_left, half_top, half_width, half_height))
        target[:] = black
        target[top : top + rows, left : left + columns] = cv2.resize(
            source, (columns, rows), interpolation=method
        )
    return fitted
