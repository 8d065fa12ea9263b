"""Decodes compressed-sensing records."""

from collections.abc import Sequence
from dataclasses import dataclass

from basestation.modes.cs.reconstruct import Evidence, reconstruct
from basestation.modes.distributed.views import NeighbourViews
from shared_proto.errors import MalformedError
from shared_proto.media.decoding import Decoded
from shared_proto.modes.cs import payload
from shared_proto.wire.primitives import Reader
from shared_proto.wire.record import Mode, Record


@dataclass(frozen=True, slots=True)
class Measured(Decoded):
    evidence: Evidence


class CsDecoder:
    """Without `views`, each camera is decoded independently."""

    def __init__(self, checkpoint: bytes | None = None, views: NeighbourViews | None = None) -> None:
        self._views = views

    def decode(self, record: Record, references: Sequence[Decoded]) -> Measured:
        if record.mode is not Mode.CS or len(record.times_ms) != 1:
            raise MalformedError("a compressed-sensing record must hold one picture, and follow nothing")
        frame, key = payload.unpack(record.payload), None
        header = frame.header
        if self._views and header.key_view:
            key = self._views.picture(header.key_view, record.times_ms[0], header.size, _can_be_key)
        picture, evidence = reconstruct(frame, key)
        return Measured(record, [picture], header.size, evidence)

    def checkpoint(self, upcoming: Record) -> None:
        return None


def _can_be_key(record: Record) -> bool:
    if record.mode is not Mode.CS:
        return record.mode is Mode.VIDEO
    try:
        return not payload.Header.read(Reader(record.payload)).key_view
    except MalformedError:
        return False
