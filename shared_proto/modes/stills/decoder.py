"""Turns a stills record, and the records that it references, into a picture."""

from collections.abc import Sequence

from shared_proto.errors import MalformedError
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture, planes, size_of
from shared_proto.modes.stills.format import Region, Stage
from shared_proto.modes.stills.reconstruction.layer import with_layer
from shared_proto.modes.stills.reconstruction.prediction import (
    blank,
    checksum,
    cropped,
    faded,
    improved,
    windows,
)
from shared_proto.modes.stills.reconstruction.restoration import filtered
from shared_proto.wire.record import Record


def pasted(earlier: Picture | None, part: Picture, region: Region) -> Picture:
    if earlier is None or earlier.shape == part.shape:
        return part
    result = earlier.copy()
    for target, plane in zip(windows(result, region), planes(part), strict=True):
        target[:] = plane
    return result


def decode_stage(payload: bytes, references: Sequence[Picture]) -> Picture:
    stage = Stage.unpack(payload)
    heading, region = stage.heading, stage.heading.region
    at = int(heading.stage > 0)
    if len(references) != at + sum(predictor.picture_count for predictor in stage.predictors):
        raise MalformedError("a still has the wrong number of references")
    earlier = references[0] if at else None
    if not heading.whole if earlier is None else size_of(earlier) != heading.size:
        raise MalformedError("a still does not match the stage that it refines")
    prediction = blank(region) if earlier is None else cropped(earlier, region)
    for predictor in stage.predictors:
        prediction = improved(prediction, predictor, references[at : at + predictor.picture_count], region)
        at += predictor.picture_count
    prediction = faded(prediction, stage.contrast)
    if checksum(prediction) != stage.checksum:
        raise MalformedError("a still's prediction differs from the camera's")
    return pasted(earlier, filtered(with_layer(prediction, stage.layer), stage.filters), region)


class StillsDecoder:
    """It has no state: a stage names all that it needs, so stills can be refined in any order."""

    def __init__(self, checkpoint: bytes | None = None) -> None:
        pass

    def decode(self, record: Record, references: Sequence[Decoded]) -> Decoded:
        if len(record.times_ms) != 1 or not all(reference.pictures for reference in references):
            raise MalformedError("a stills record and each of its references must hold a picture")
        return Decoded.of(record, [decode_stage(record.payload, [other.pictures[0] for other in references])])

    def checkpoint(self, upcoming: Record) -> bytes | None:
        return None
