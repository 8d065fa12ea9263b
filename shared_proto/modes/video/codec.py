"""Which codec a video record is in. A chain of records keeps to one, so each change is an anchor."""

from collections.abc import Collection, Sequence
from typing import Literal, TypeAlias

from shared_proto.media.decoding import Decoded, Decoder, Skimmer
from shared_proto.modes.video.av1 import MARK, Av1Decoder, key_frame_bytes
from shared_proto.modes.video.batch import Group, unpack_batch
from shared_proto.modes.video.decoder import VideoDecoder
from shared_proto.wire.record import Record

Codec: TypeAlias = Literal["h264", "av1"]


def codec_of(payload: bytes) -> Codec:
    return "av1" if payload.startswith(MARK) else "h264"


def first_picture_bytes(anchor: bytes) -> int:
    """Of the payload of a record that follows nothing."""
    if codec_of(anchor) == "av1":
        return key_frame_bytes(anchor)
    first = next(step for step in unpack_batch(anchor) if isinstance(step, bytes | Group))
    return len(first.pictures[0] if isinstance(first, Group) else first)


class AnyVideoDecoder:
    """The decoder of whichever codec the chain begins in. Only H.264 has checkpoints."""

    def __init__(self, checkpoint: bytes | None = None) -> None:
        self._decoder: Decoder | None = None if checkpoint is None else VideoDecoder(checkpoint)

    def decode(self, record: Record, references: Sequence[Decoded]) -> Decoded:
        return self._for(record).decode(record, references)

    def skim(self, record: Record, references: Sequence[Decoded], keep: Collection[int]) -> Decoded:
        decoder = self._for(record)
        if isinstance(decoder, Skimmer):
            return decoder.skim(record, references, keep)
        return decoder.decode(record, references)

    def checkpoint(self, upcoming: Record) -> bytes | None:
        return self._decoder.checkpoint(upcoming) if self._decoder else None

    def _for(self, record: Record) -> Decoder:
        if self._decoder is None:
            self._decoder = Av1Decoder() if codec_of(record.payload) == "av1" else VideoDecoder()
        return self._decoder
