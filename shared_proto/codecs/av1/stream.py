"""dav1d, fed one frame at a time."""

import av

from shared_proto.codecs.av1 import syntax
from shared_proto.codecs.av1.packing import Unit
from shared_proto.codecs.av1.syntax import Obu, SequenceHeader
from shared_proto.errors import MalformedError


class Av1Stream:
    """One run of frames, of which the first is a key frame."""

    def __init__(self, header: SequenceHeader) -> None:
        if "libdav1d" not in av.codecs_available:
            raise MalformedError("it is AV1, and this PyAV was built without libdav1d")
        self.header = header
        decoder = av.CodecContext.create("libdav1d", "r")
        assert isinstance(decoder, av.VideoCodecContext)
        self._decoder = decoder
        decoder.thread_count = 1
        # A frame may name a size of its own, to make the decoder allocate far more.
        decoder.options = {"max_pixels": str((header.size[0] + 128) * (header.size[1] + 128))}
        self._feed(Obu(syntax.SEQUENCE_HEADER, header.body))

    def decode(self, unit: Unit) -> av.VideoFrame | None:
        """None for a frame that is shown later."""
        frames = self._feed(syntax.show_existing(unit) if isinstance(unit, int) else Obu(syntax.FRAME, unit))
        if len(frames) != gives_picture(unit):
            raise MalformedError("AV1 gave no sound picture")
        for frame in frames:
            if frame.format.name != "yuv420p" or (frame.width, frame.height) != self.header.size:
                raise MalformedError("AV1 gave a picture of the wrong format")
        return frames[0] if frames else None

    def _feed(self, obu: Obu) -> list[av.VideoFrame]:
        try:
            return self._decoder.decode(av.Packet(obu.pack()))
        except av.FFmpegError as error:
            raise MalformedError(f"AV1 does not decode: {error.strerror}") from error


def gives_picture(unit: Unit) -> bool:
    return isinstance(unit, int) or syntax.is_shown(unit)
