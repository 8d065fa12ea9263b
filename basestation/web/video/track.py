"""One camera's pictures as ordinary H.264, with no delay between a picture going in and coming out."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import av
from av.video.frame import PictureType

from basestation.web.video import fmp4
from basestation.web.video.pictures import scaled
from shared_proto.media.picture import Picture, tag_colours, to_frame

MILLISECOND = Fraction(1, 1000)
_QP = 25  # finer than the cameras' default, so that coding twice hardly shows
_X264 = "keyint=infinite:scenecut=0:deblock=0,0:ipratio=1.2"


class CodedFrame(NamedTuple):
    time_ms: int
    data: bytes  # Annex B; a key frame carries its parameter sets
    key: bool


class OutputTrack:
    """Time zero of the MP4 is `origin_ms`. Its samples follow each other without holes, which stall MSE."""

    def __init__(self, size: tuple[int, int], origin_ms: int) -> None:
        self.size, self.origin_ms = size, origin_ms
        self.header = b""  # known after the first frame
        self._end_ms, self._frames, self._fragments = origin_ms, 0, 0
        self._codec = av.CodecContext.create("libx264", "w")
        self._codec.width, self._codec.height, self._codec.pix_fmt = *size, "yuv420p"
        self._codec.time_base, self._codec.framerate, self._codec.thread_count = MILLISECOND, Fraction(30), 1
        tag_colours(self._codec)
        self._codec.options = {
            "preset": "ultrafast",
            "tune": "zerolatency",
            "qp": str(_QP),
            "forced-idr": "1",
            "x264-params": _X264,
        }

    def encode(self, time_ms: int, picture: Picture, key: bool = False) -> CodedFrame:
        frame = to_frame(scaled(picture, self.size))
        frame.pts, self._frames = self._frames, self._frames + 1
        if key:
            frame.pict_type = PictureType.I
        (packet,) = self._codec.encode(frame)
        data = bytes(packet)
        if not self.header:
            units = {unit[0] & 31: unit for unit in fmp4.nal_units(data)}
            self.header = fmp4.header(self.size, units[fmp4.SPS], units[fmp4.PPS])
        return CodedFrame(time_ms, data, packet.is_keyframe)

    def fragment(self, frames: Sequence[CodedFrame], end_ms: int) -> bytes:
        """The frames from where the last fragment ended, with the last of them shown until `end_ms`."""
        start_ms, samples = self._end_ms, []
        for frame, until in zip(frames, [*(frame.time_ms for frame in frames[1:]), end_ms], strict=True):
            duration = max(1, until - self._end_ms)
            samples.append(fmp4.Mp4Sample(fmp4.nal_units(frame.data), duration, frame.key))
            self._end_ms += duration
        self._fragments += 1
        return fmp4.fragment(self._fragments, start_ms - self.origin_ms, samples)
