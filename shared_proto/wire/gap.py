"""Records that stand for lost video: the first and last time of the loss, and its cause."""

from enum import IntEnum

from shared_proto.wire.record import Mode, Record, RecordId


class Cause(IntEnum):
    SPOOL_FULL = 0
    SPOOL_UNWRITABLE = 1  # the camera stopped with video that its card had refused
    SPOOL_DAMAGED = 2
    REMOVED = 3  # from the recording, and not by retention
    UNKNOWN = 255

    @classmethod
    def _missing_(cls, value: object) -> "Cause":
        return cls.UNKNOWN


def gap_record(camera: int, stream: int, first_ms: int, last_ms: int, cause: Cause) -> Record:
    """Give it a stream of its own, so that it breaks no chain of records."""
    payload = b"" if cause is Cause.SPOOL_FULL else bytes([cause])
    return Record(RecordId(camera, stream, 0), Mode.GAP, (first_ms, last_ms), payload)


def cause_of(gap: Record) -> Cause:
    return Cause(gap.payload[0]) if gap.payload else Cause.SPOOL_FULL
