"""Turns coded frames into records, leaving out what their receivers hold already."""

from node_agent.modes.video.track import CodedSegment, Primer
from shared_proto.codecs.h264.restoration import Restoration
from shared_proto.codecs.h264.shading import Shading
from shared_proto.codecs.h264.stream import Pictures
from shared_proto.codecs.h264.warp import Warp
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import size_of
from shared_proto.modes.video.batch import Formats, Restart, Splice, Step, checksum, pack_batch
from shared_proto.wire.record import Mode, Record, RecordId


class Packer:
    def __init__(self) -> None:
        self._formats = Formats()
        self._warp, self._restoration = Warp(), Restoration()
        self._shadings = [Shading(False), Shading(True)]

    def pack(
        self, record_id: RecordId, take: CodedSegment, restoration: Restoration, *, anchor: bool
    ) -> Decoded:
        """The record, with the pictures that every receiver will get from it."""
        if anchor:
            self._formats, self._warp, self._restoration = Formats(), Warp(), Restoration()
            self._shadings = [Shading(False), Shading(True)]
        steps: list[Step] = []
        references: list[RecordId] = []
        for step in take.steps:
            if isinstance(step, Primer):
                steps.append(splice_of(step, references))
            elif isinstance(step, Restart):
                steps.append(restart := self._formats.restart_for(step.format))
                self._formats = self._formats.after(restart)
            elif isinstance(step, Shading):
                steps += [step] * (step != self._shadings[step.warped])
                self._shadings[step.warped] = step
            elif step != self._warp:
                steps.append(step)
                self._warp = step if isinstance(step, Warp) else self._warp
        if restoration != self._restoration:
            steps.append(restoration)
            self._restoration = restoration
        times = tuple(coded.captured.time_ms for coded in take.coded)
        record = Record(record_id, Mode.VIDEO, times, pack_batch(steps), not anchor, tuple(references))
        pictures = Pictures([coded.frame for coded in take.coded], restoration)
        return Decoded(record, pictures, size_of(take.coded[0].captured.picture))


def splice_of(primer: Primer, references: list[RecordId]) -> Splice:
    """Adds the primer's record to `references` if it is new."""
    if primer.record is not None and primer.record not in references:
        references.append(primer.record)
    index = references.index(primer.record) if primer.record else 0
    return Splice(primer.source, index, primer.frame, checksum(primer.picture))
