"""How far apart checkpoints lie, and which instants the planner's thumbnails are of."""

from collections import defaultdict

import numpy as np
import pytest

from basestation.control.planner.thumbnails import Thumbnails
from basestation.decoding.queue import DecodeQueue
from basestation.ingest.tracker import Arrival
from basestation.modes.video.spacing import Spacing
from shared_proto.media.decoding import Decoded
from shared_proto.modes.video.batch import Group, pack_batch
from shared_proto.wire.record import Mode, Record, RecordId

CHECKPOINT_BYTES = 140_000


def record_of(camera, number, frames, size=1000, references=(), start_ms=0):
    """At 15 fps. A long one is a key picture and B frames that nothing refers to."""
    times = tuple(start_ms + (number * frames + at) * 1000 // 15 for at in range(frames))
    key = b"\x41\x9a" + bytes(size)
    steps = [Group((key, *[b"\x01\x9e"] * (frames - 1)), True)] if frames > 4 else [key] * frames
    others = tuple(RecordId(other, 1, number) for other in references)
    return Record(RecordId(camera, 1, number), Mode.VIDEO, times, pack_batch(steps), number > 0, others)


def checkpoints_of(records):
    """By camera, the seconds at which it gets one."""
    spacing, found = Spacing(), defaultdict(list)
    for record in sorted(records, key=lambda record: record.times_ms[-1]):
        if spacing.is_due(record):
            spacing.stored(record, CHECKPOINT_BYTES)
            found[record.id.camera].append(record.times_ms[0] // 1000)
        spacing.decoded(record, 640 * 360)
    return found


@pytest.mark.parametrize("rates", [(3000, 7000), (20_000, 50_000)])
def test_held_cameras_take_theirs_together_and_within_a_fifth_of_the_disk(rates):
    records = [record_of(c, n, 15, rate) for c, rate in enumerate(rates, 1) for n in range(1200)]
    found = checkpoints_of(records)
    aids = CHECKPOINT_BYTES * sum(map(len, found.values()))
    assert found[1] == found[2] and 0.13 < aids / (aids + 1200 * sum(rates)) < 0.17


def test_a_still_scene_has_one_at_least_every_five_minutes():
    assert np.diff([0, *checkpoints_of(record_of(1, n, 15, 50) for n in range(1000))[1]]).max() <= 300


def test_a_live_camera_has_one_every_period_and_so_has_its_listener():
    live = [record_of(1, number, 3, 100) for number in range(300)]
    held = [record_of(c, n, 15, references=[1] * (c == 2)) for c in (2, 3) for n in range(60)]
    assert checkpoints_of(live + held) == {1: [10, 20, 30, 40, 50], 2: [10, 20, 30, 40, 50]}


def test_cameras_whose_bursts_are_out_of_phase_give_thumbnails_of_one_instant():
    thumbnails, times = Thumbnails(), defaultdict(set)
    thumbnails.urgent = {1, 2}
    for number in range(6):
        for camera, start_ms in ((1, 0), (2, 1000)):
            record = record_of(camera, number, 30, start_ms=start_ms)
            if picked := thumbnails.pick(Decoded.of(record, [np.zeros((48, 32), np.uint8)] * 30)):
                times[camera].add(picked.time_ms)
    assert len(times[1] & times[2]) >= 5


def test_a_live_camera_is_decoded_before_held_ones_but_after_its_reference():
    queue, order = DecodeQueue(), []
    for camera, references, urgent in ((1, (), False), (2, (), False), (3, (2,), True), (4, (), True)):
        queue.offer(Arrival(record_of(camera, 0, 3, references=references), True, camera, 0), urgent=urgent)
    while len(queue):
        with queue.turn(0) as arrival:
            order.append(arrival.record.id.camera)
    assert order == [4, 1, 2, 3]
