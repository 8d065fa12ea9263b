"""What it takes to pass through a video record on the way to a later one. Nothing here decodes."""

from collections.abc import Sequence
from contextlib import suppress

from shared_proto.errors import MalformedError
from shared_proto.modes.video.batch import Group, ReferenceSource, Splice, unpack_batch
from shared_proto.modes.video.codec import codec_of
from shared_proto.wire.record import Mode, Record, RecordId


def skim_work(record: Record) -> int:
    """About how many of the camera's pictures must be decoded."""
    count = len(record.times_ms)
    if record.mode is not Mode.VIDEO:
        return count
    if codec_of(record.payload) == "av1":
        return (count + 1) // 2  # the lowest layer of its hierarchy is left out
    try:
        groups = [step for step in unpack_batch(record.payload) if isinstance(step, Group)]
        return count - sum(len(group.pictures) - len(group.needed) for group in groups)
    except MalformedError:  # the decoder reports that
        return count


def frames_used(record: Record) -> Sequence[tuple[RecordId, int | None]]:
    """The pictures of its references that it is built from. None stands for all of a reference's."""
    references = record.references
    if references and record.mode is Mode.VIDEO and codec_of(record.payload) == "h264":
        with suppress(MalformedError, IndexError):
            splices = (step for step in unpack_batch(record.payload) if isinstance(step, Splice))
            views = (splice for splice in splices if splice.source is not ReferenceSource.OWN)
            return [(references[view.reference], view.frame) for view in views]
    return [(reference, None) for reference in references]
