"""A compressed-sensing frame that lost packets is kept as it is, with fewer measurements."""

from dataclasses import replace

from basestation.camera import CameraState
from basestation.ingest.tracker import Arrival
from shared_proto.errors import MalformedError
from shared_proto.modes.cs.payload import Header
from shared_proto.wire.primitives import Reader
from shared_proto.wire.record import Mode, Record

PATIENCE_S = 0.1  # nothing is asked for again, so a late packet is worth a longer wait
_LEAST_SHARE = 0.5  # of its packets. A frame with fewer, or without its header, is repaired like any other


def salvage(camera: CameraState, now: float) -> list[Arrival]:
    arrivals = []
    for record_id, body in camera.intake.collector.stalled(now, _LEAST_SHARE):
        if camera.intake.is_offered(record_id):  # from the spool, which is in no hurry
            continue
        try:
            record = Record.unpack(record_id, body)
            if record.mode is not Mode.CS:
                continue
            length = Header.read(Reader(record.payload)).payload_bytes
        except MalformedError:
            continue
        arrivals.append(Arrival(replace(record, payload=record.payload[:length]), True, camera.id, now))
    return arrivals
