"""What it takes to pass through a video record on the way to a later one. Nothing here decodes."""

from collections.abc import Iterator

from shared_proto.errors import MalformedError
from shared_proto.modes.video.batch import Group, ReferenceSource, Splice, unpack_batch
from shared_proto.wire.record import Mode, Record, RecordId


def skim_work(record: Record) -> int:
    """About how many of the camera's pictures must be decoded."""
    try:
        steps = unpack_batch(record.payload) if record.mode is Mode.VIDEO else None
    except MalformedError:
        steps = None
    if steps is None:
        return len(record.times_ms)
    groups = (step.pictures for step in steps if isinstance(step, Group))
    return len(record.times_ms) - sum(not is_reference(picture) for group in groups for picture in group)


def is_reference(slices: bytes) -> bool:
    """Whether later pictures may predict from this one, going by its nal_ref_idc."""
    return not slices or bool(slices[0] & 0x60)


def frames_used(record: Record) -> Iterator[tuple[RecordId, int | None]]:
    """The pictures of its references that it is built from. None stands for all of a reference's."""
    try:
        steps = unpack_batch(record.payload) if record.mode is Mode.VIDEO and record.references else None
    except MalformedError:
        steps = None
    if steps is None:
        yield from ((reference, None) for reference in record.references)
        return
    for step in steps:
        is_view = isinstance(step, Splice) and step.source is not ReferenceSource.OWN
        if isinstance(step, Splice) and is_view and step.reference < len(record.references):
            yield record.references[step.reference], step.frame
