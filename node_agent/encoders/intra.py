"""H.264 pictures that each decode alone."""

from fractions import Fraction

import av

from shared_proto.codecs.h264 import syntax
from shared_proto.media.picture import Picture, size_of, to_frame

_SEI = 6


class IntraEncoder:
    def __init__(self) -> None:
        self._opened: tuple[object, av.VideoCodecContext] | None = None
        self._count = 0

    def encode(self, picture: Picture, qp: int, preset: str) -> bytes:
        wanted = size_of(picture), qp, preset
        if self._opened is None or self._opened[0] != wanted:
            context = av.CodecContext.create("libx264", "w")
            (context.width, context.height), context.pix_fmt = size_of(picture), "yuv420p"
            context.time_base, context.thread_count = Fraction(1, 25), 1
            parameters = f"qp={qp}:ipratio=1:keyint=1"
            context.options = {"preset": preset, "tune": "psnr,zerolatency", "x264-params": parameters}
            self._opened = wanted, context
        frame = to_frame(picture)
        frame.pts, self._count = self._count, self._count + 1
        units = syntax.split_units(b"".join(map(bytes, self._opened[1].encode(frame))))
        return b"".join(syntax.START_CODE + unit for unit in units if syntax.unit_type(unit) != _SEI)
