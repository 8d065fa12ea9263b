"""Decodes a camera's video records."""

from collections.abc import Collection, Sequence
from fractions import Fraction

import av

from shared_proto.codecs.h264.motion import open_decoder
from shared_proto.codecs.h264.restoration import Restoration
from shared_proto.codecs.h264.shading import Shader, Shading
from shared_proto.codecs.h264.stream import Frame, Pictures, Stream, unrestored
from shared_proto.codecs.h264.warp import Warp, Warper, resized
from shared_proto.errors import MalformedError
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture, from_frame, size_of, to_frame, without_zeros
from shared_proto.modes.video.batch import (
    Format,
    Formats,
    Group,
    ReferenceSource,
    Restart,
    Splice,
    checksum,
    restarts,
    unpack_batch,
)
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import Mode, Record

_CHECKPOINT_VERSION = 1


class VideoDecoder:
    def __init__(self, checkpoint: bytes | None = None) -> None:
        self._formats = Formats()
        self._warp, self._restoration = Warp(), Restoration()
        self._warper: Warper | None = None
        self._shadings = [Shading(False), Shading(True)]
        self._shaders: dict[bool, Shader] = {}
        self._stream: Stream | None = None
        self._last: Frame | None = None
        if checkpoint is not None:
            self._restore(checkpoint)

    def decode(self, record: Record, references: Sequence[Decoded]) -> Decoded:
        return self.skim(record, references, range(len(record.times_ms)))

    def skim(self, record: Record, references: Sequence[Decoded], keep: Collection[int]) -> Decoded:
        if record.mode is not Mode.VIDEO:
            raise MalformedError("a record follows one of another mode")
        frames: list[Frame] = []
        for step in unpack_batch(record.payload):
            if isinstance(step, Warp):
                self._warp = step
            elif isinstance(step, Shading):
                self._shadings[step.warped] = step
            elif isinstance(step, Restoration):
                self._restoration = step
            elif isinstance(step, Restart):
                self._formats = self._formats.after(step)
                current = self._formats.current
                if frames and current and self._stream and current.size != self._stream.format.size:
                    raise MalformedError("a batch changes its size")
                self._stream = Stream(current) if current else None
            elif self._stream is None:
                raise MalformedError("a batch goes on with a stream that has not begun")
            elif isinstance(step, Splice):
                self._stream.splice(self._build(step, references, self._stream.format.size))
            else:
                frames += _pictures(self._stream, step, len(frames), keep)
                self._last = frames[-1]
                if len(frames) > len(record.times_ms):
                    break
        if self._stream is None or len(frames) != len(record.times_ms):
            raise MalformedError("a batch holds the wrong number of pictures")
        return Decoded(record, Pictures(frames, self._restoration), self._stream.format.size)

    def checkpoint(self, upcoming: Record) -> bytes | None:
        current, former = self._formats.current, self._formats.former
        if not restarts(upcoming.payload) or current is None or self._last is None:
            return None
        writer = Writer().uint(_CHECKPOINT_VERSION)
        current.write(writer)
        (former or current).write(writer)
        self._warp.write(writer)
        for shading in self._shadings:
            shading.write(writer)
        self._restoration.write(writer)
        return writer.raw(_lossless(self._last.picture)).done()

    def _restore(self, checkpoint: bytes) -> None:
        reader = Reader(checkpoint)
        if reader.uint() != _CHECKPOINT_VERSION:
            raise MalformedError("the checkpoint was written by a newer Overhear")
        current = Format.read(reader)
        self._formats = Formats(current, Format.read(reader))
        self._warp, self._shadings = Warp.read(reader), [Shading.read(reader), Shading.read(reader)]
        self._restoration = Restoration.read(reader)
        try:
            (frame,) = open_decoder().decode(av.Packet(reader.rest()))
            self._last = Frame(from_frame(frame), current.size)
        except (av.FFmpegError, ValueError) as error:
            raise MalformedError("the checkpoint does not decode") from error

    def _build(self, splice: Splice, references: Sequence[Decoded], size: tuple[int, int]) -> Picture:
        if splice.source is ReferenceSource.OWN:
            if self._last is None:
                raise MalformedError("a batch refers to a picture before its first")
            picture = self._last.picture
        elif splice.reference < len(references) and splice.frame < len(references[splice.reference].pictures):
            picture = unrestored(references[splice.reference].pictures, splice.frame)
        else:
            raise MalformedError("a batch refers to a picture that its references lack")
        if splice.source is ReferenceSource.WARPED:
            if self._warper is None or (self._warper.warp, self._warper.size) != (self._warp, size):
                self._warper = Warper(self._warp, size)
            picture = self._warper.apply(picture)
        else:
            picture = plain_reference(picture, size)
        if splice.source is not ReferenceSource.OWN:
            picture = self._shader(splice.source is ReferenceSource.WARPED, size).apply(picture)
        if checksum(picture) != splice.checksum:
            raise MalformedError("a reference picture differs from the sender's")
        return picture

    def _shader(self, warped: bool, size: tuple[int, int]) -> Shader:
        shader = self._shaders.get(warped)
        if shader is None or (shader.shading, shader.size) != (self._shadings[warped], size):
            shader = self._shaders[warped] = Shader(self._shadings[warped], size)
        return shader


def _pictures(stream: Stream, step: bytes | Group, first: int, keep: Collection[int]) -> list[Frame]:
    if not isinstance(step, Group):
        return [stream.decode(step)]
    inner = range(first, first + len(step.pictures) - 1)
    return (
        stream.skim_group(step)
        if inner and not any(at in keep for at in inner)
        else stream.decode_group(step)
    )


def plain_reference(picture: Picture, size: tuple[int, int]) -> Picture:
    return without_zeros(resized(picture, size))


def _lossless(picture: Picture) -> bytes:
    """One H.264 picture at QP 0, which decodes several times faster than FFV1."""
    encoder = av.CodecContext.create("libx264", "w")
    (encoder.width, encoder.height), encoder.pix_fmt = size_of(picture), "yuv420p"
    encoder.time_base, encoder.thread_count = Fraction(1), 1
    encoder.options = {"preset": "ultrafast", "tune": "zerolatency", "qp": "0"}
    return b"".join(map(bytes, encoder.encode(to_frame(picture))))
