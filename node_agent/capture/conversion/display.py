"""What a video stream says about how its frames are to be shown."""

import struct
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.sidedata.sidedata import SideDataContainer

from node_agent.capture.conversion.colour import BT601, BT709, BT2020, UNSPECIFIED, Colours, understood
from node_agent.capture.conversion.containers import fraction
from node_agent.capture.files import icc
from shared_proto.media.picture import Plane

HD_LINES = 720  # from here up, players take untagged video for BT.709
_MAX_ASPECT = 8
_side_data_of: Any = SideDataContainer  # its type stub leaves the argument out
_NOT_APPLIED = {
    "SPHERICAL": "it is a 360-degree video, and is recorded flat",
    "DOVI_METADATA": "its Dolby Vision HDR data is not applied",
}


class Orientation(NamedTuple):
    """One of the eight ways to turn or mirror a picture. The transposition comes first."""

    transpose: bool = False
    mirror_x: bool = False
    mirror_y: bool = False

    def apply(self, plane: Plane) -> Plane:
        turned = plane.T if self.transpose else plane
        return turned[:: -1 if self.mirror_y else 1, :: -1 if self.mirror_x else 1]


class DisplayInfo(NamedTuple):
    colours: Colours = Colours()
    orientation: Orientation = Orientation()
    aspect: Fraction = Fraction(1)  # a pixel's width over its height
    crop: tuple[int, int, int, int] = (0, 0, 0, 0)  # top, bottom, left and right; all even
    remarks: tuple[str, ...] = ()  # what cannot be honoured in full


class DisplayInfoReader:
    """Reads each of one stream's frames as it leaves the decoder, since any of this can change midway."""

    def __init__(self, stream: av.VideoStream) -> None:
        self._codec = stream.codec_context
        # USB cameras use BT.601 at every size.
        self._hd_matrix = BT601 if "v4l2" in stream.container.format.name else BT709
        aspect = fraction(stream.sample_aspect_ratio)
        self._container_aspect = None if aspect == fraction(self._codec.sample_aspect_ratio) else aspect
        # The decoder applies the codec's own crop. Only PyAV 19 and later give the container's.
        self._crop = getattr(self._codec, "coded_side_data", {}).get("frame_cropping", bytes(16))
        self._matrix = (1, 0, 0, 1)  # it lasts, since H.264 states it only now and then

    def read(self, frame: av.VideoFrame) -> DisplayInfo:
        remarks: list[str] = []
        self._read_side_data(frame, remarks)
        colours, orientation = self._colours(frame, remarks), self._orientation(remarks)
        return DisplayInfo(
            colours, orientation, self._aspect(remarks), self._cropped(frame, remarks), (*remarks,)
        )

    def _read_side_data(self, frame: av.VideoFrame, remarks: list[str]) -> None:
        # `frame.side_data` would tie each frame into a cycle, and keep it until the next collection.
        side_data = _side_data_of(frame)
        if (matrix := side_data.get("DISPLAYMATRIX")) is not None:
            a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
            self._matrix = a, b, c, d
        if (profile := side_data.get("ICC_PROFILE")) is not None and not icc.is_srgb(bytes(profile)):
            remarks.append("its ICC colour profile is not applied; colours may be off")
        if (stereo := side_data.get("STEREO3D")) is not None and any(bytes(stereo)[:4]):
            remarks.append("it is stereoscopic, and both views are recorded as they are stored")
        remarks += [remark for kind, remark in _NOT_APPLIED.items() if side_data.get(kind) is not None]

    def _colours(self, frame: av.VideoFrame, remarks: list[str]) -> Colours:
        # Older PyAV has these two only on the decoder.
        primaries = getattr(frame, "color_primaries", self._codec.color_primaries)
        transfer = getattr(frame, "color_trc", self._codec.color_trc)
        matrix = frame.colorspace
        if frame.format.is_rgb or frame.format.has_palette:
            matrix = BT601  # what it is converted with
        elif matrix in (0, UNSPECIFIED, 3):
            by_size = self._hd_matrix if frame.height >= HD_LINES else BT601
            matrix = BT2020 if primaries == BT2020 else by_size
        colours, notes = understood(matrix, primaries, transfer)
        remarks += notes
        return colours

    def _orientation(self, remarks: list[str]) -> Orientation:
        # From the matrix, because `frame.rotation` takes a mirror image for a half turn.
        a, b, c, d = self._matrix
        if min(abs(a), abs(b)) > max(abs(a), abs(b)) / 100:
            remarks.append("its rotation is rounded to a quarter turn")
        return Orientation(False, a < 0, d < 0) if abs(a) >= abs(b) else Orientation(True, c < 0, b < 0)

    def _aspect(self, remarks: list[str]) -> Fraction:
        aspect = self._container_aspect or fraction(self._codec.sample_aspect_ratio) or Fraction(1)
        if not 1 / _MAX_ASPECT <= aspect <= _MAX_ASPECT:
            remarks.append(f"its pixel aspect ratio of {aspect} is not believed; pixels are taken as square")
            return Fraction(1)
        # Scaling to an even size leaves ratios such as 1280:1281, which are not worth a resampling.
        return aspect if abs(aspect - 1) > 0.005 else Fraction(1)

    def _cropped(self, frame: av.VideoFrame, remarks: list[str]) -> tuple[int, int, int, int]:
        top, bottom, left, right = (edge + edge % 2 for edge in struct.unpack_from("<4I", self._crop))
        if any(self._crop) and min(frame.height - top - bottom, frame.width - left - right) < 2:
            remarks.append("its crop would leave nothing, and is not applied")
            return 0, 0, 0, 0
        return top, bottom, left, right
