"""What the same pictures would cost as an ordinary RTSP stream: x264 without B frames, in RTP over UDP."""

import math
from fractions import Fraction

import av
import cv2

from shared_proto.codecs.h264 import syntax
from shared_proto.media.picture import Picture, from_frame, luma, size_of, to_frame
from shared_proto.wire.sealing import LINK_OVERHEAD

KEY_INTERVAL_S = 2.0  # usual for IP cameras

_RTP_HEADER, _RTP_PAYLOAD = 12, 1400
_SEI = 6


def squared_error(original: Picture, decoded: Picture) -> float:
    """Of the luma, for each sample."""
    return cv2.norm(luma(original), luma(decoded), cv2.NORM_L2SQR) / luma(original).size


class PlainStream:
    """One key frame and the frames after it."""

    def __init__(self, rate: Fraction, qp: int, preset: str) -> None:
        self.air_bytes, self.error = 0, 0.0  # both summed over the frames
        self._rate, self._frames = rate, 0
        self._options = {
            "preset": preset,
            "tune": "psnr,zerolatency",
            "x264-params": f"qp={qp}:keyint=infinite:scenecut=0",
        }
        self._codecs: tuple[av.VideoCodecContext, av.VideoCodecContext] | None = None

    def add(self, picture: Picture) -> None:
        encoder, decoder = self._codecs = self._codecs or self._open(picture)
        frame = to_frame(picture)
        frame.pts, self._frames = self._frames, self._frames + 1
        for packet in encoder.encode(frame):
            # x264 lists its settings in the first frame. A real stream would carry that only once.
            units = bytes(packet).split(b"\0\0\1")[1:]
            size = sum(len(unit) for unit in units if syntax.unit_type(unit) != _SEI)
            self.air_bytes += size + math.ceil(size / _RTP_PAYLOAD) * (_RTP_HEADER + LINK_OVERHEAD)
            self.error += sum(squared_error(picture, from_frame(each)) for each in decoder.decode(packet))

    def close(self) -> None:
        self._codecs = None

    def _open(self, picture: Picture) -> tuple[av.VideoCodecContext, av.VideoCodecContext]:
        encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
        assert isinstance(encoder, av.VideoCodecContext) and isinstance(decoder, av.VideoCodecContext)
        (encoder.width, encoder.height), encoder.pix_fmt = size_of(picture), "yuv420p"
        encoder.time_base, encoder.options = 1 / self._rate, self._options
        encoder.thread_count = decoder.thread_count = 1
        return encoder, decoder
