"""A toy coding mode whose pictures depend on everything that a real one's do."""

import zlib

import numpy as np

from basestation.recording import Recorder, Recording
from shared_proto.media.decoding import Decoded, DecoderPool
from shared_proto.wire.record import Mode, Record, RecordId

START = 1_800_000_000_000
STREAM = 7
ROUND_MS = 200


class ToyDecoder:
    """The payload's first two bytes are the picture's width and height."""

    def __init__(self, checkpoint):
        self.state = int.from_bytes(checkpoint or b"")

    def decode(self, record, references):
        seen = b"".join(reference.pictures[-1].tobytes() for reference in references)
        self.state = zlib.crc32(record.payload + seen, self.state)
        random = np.random.default_rng(self.state)
        shape = record.payload[1] * 3 // 2, record.payload[0]
        return Decoded.of(record, [random.integers(0, 256, shape, np.uint8) for _ in record.times_ms])

    def checkpoint(self, upcoming):
        return self.state.to_bytes(4)


TOY = {Mode.VIDEO: ToyDecoder}


def toy_record(camera, sequence, *, references=(), follows=None, times=None, size=(32, 16), padding=200):
    start = START + sequence * ROUND_MS
    return Record(
        RecordId(camera, STREAM, sequence),
        Mode.VIDEO,
        times or (start, start + 100),
        bytes(size) + f"<{camera}:{sequence}>".encode() + bytes(padding),
        sequence > 0 if follows is None else follows,
        tuple(RecordId(other, STREAM, sequence) for other in references),
    )


def row_of_cameras(rounds, cameras=3):
    """Each camera predicts from the one before, and none ever sends a second key frame."""
    return [
        toy_record(camera, sequence, references=[camera - 1] if camera > 1 else [])
        for sequence in range(rounds)
        for camera in range(1, cameras + 1)
    ]


def store(recorder, records, checkpoint_due=lambda record: record.id.sequence % 10 == 0):
    """Record as a base does. Returns the true frames of each camera."""
    pool = DecoderPool(TOY, {record.id: record for record in records}.get)
    truth = {}
    for record in records:
        recorder.append(record)
        if checkpoint_due(record) and (state := pool.checkpoint(record)):
            recorder.add_checkpoint(record.id, state)
        pictures = pool.get(record.id).pictures
        truth.setdefault(record.id.camera, []).extend(
            (time, picture.tobytes()) for time, picture in zip(record.times_ms, pictures, strict=True)
        )
    recorder.sync()
    return truth


def record_all(folder, records, names=None, **options):
    with Recorder(folder, fresh=True, **options) as recorder:
        for camera in sorted({record.id.camera for record in records}):
            recorder.set_camera(camera, (names or {}).get(camera, f"cam{camera}"))
        return store(recorder, records)


def played(folder):
    with Recording(folder, TOY) as recording:
        return {
            camera.id: [(time, picture.tobytes()) for time, picture in recording.frames(camera.id)]
            for camera in recording.cameras()
        }
