"""The hardware path, against a stand-in that makes real H.264."""

from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest

from node_agent.encoders.hardware.choice import MAX_OPENINGS, BoardEncoder
from node_agent.encoders.hardware.device import Device, System
from node_agent.encoders.hardware.selftest import QpControl
from node_agent.modes.interface import Shape
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.packer import splice_of
from node_agent.modes.video.track import Primer, Track
from overhear.scene import SceneSource
from shared_proto.errors import OverhearError
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import without_zeros
from shared_proto.modes.video.batch import ReferenceSource, pack_batch
from shared_proto.modes.video.decoder import VideoDecoder
from shared_proto.wire.record import Mode, Record, RecordId
from tests.media import psnr
from tests.node_agent.encoders.firmware import OPENH264, OpenH264Firmware, X264Firmware
from tests.node_agent.encoders.standin import StandIn

SIZE = (128, 72)
needs_openh264 = pytest.mark.skipif(not OPENH264, reason="needs libopenh264")


@pytest.mark.parametrize("variant", ["fork", "upstream"])
@pytest.mark.parametrize("control", QpControl)
def test_the_self_test_tells_what_the_firmware_does(variant, control):
    board = StandIn(variant, control.name.lower())
    with closing(BoardEncoder(*SIZE, system=board)) as encoder:
        obeyed = control is QpControl.OBEYED
        assert (encoder.abilities.control, encoder.abilities.can_prime) == (control, obeyed)
        assert encoder.name == ("hardware" if obeyed else "hardware + x264")
        assert control.value in encoder.reason
    assert board.openings == 1


@pytest.mark.parametrize(
    ("board", "size", "reason"),
    [
        (StandIn("upstream"), (144, 72), "multiple of 64"),
        (StandIn(), (1984, 64), "32 to 1920"),
        (StandIn(skips={1}), SIZE, "skipped a picture"),
        (StandIn(stalls={0}, stall_s=0.2), SIZE, "stalled"),
    ],
)
def test_hardware_that_fails_the_self_test_leaves_everything_to_x264(board, size, reason):
    encoder = BoardEncoder(*size, system=board)
    board.unstick.set()
    assert encoder.name == "x264" and reason in encoder.reason


def test_the_fork_takes_any_width():
    with closing(BoardEncoder(144, 72, system=StandIn("fork"))) as encoder:
        assert encoder.name == "hardware"


def test_ffmpegs_own_wrapper_is_set_up_and_fails_cleanly_without_its_device():
    if System().has_encoder():
        pytest.skip("this board has the encoder")

    class Claimed(System):
        def has_encoder(self):
            return True

    with pytest.raises(OverhearError, match="has no H"):
        BoardEncoder(*SIZE, "hardware")
    assert "the hardware encoder failed" in BoardEncoder(*SIZE, system=Claimed()).reason


def test_firmware_with_a_fixed_qp_is_reopened_only_a_few_times():
    board, (picture,) = StandIn(control="ignored"), scene(0, SIZE, 1)
    with closing(BoardEncoder(*SIZE, system=board)) as encoder:
        for qp in (30, 31, 29, *(20, 40) * 10):
            run = encoder.open(*SIZE, Fraction(15), [qp], frozenset(), "veryfast", 1)
            assert len(run.encode(picture) + run.flush()) == 1
            assert board.openings == 1 or qp in (20, 40)
    assert board.openings == MAX_OPENINGS


class Echo:
    """Firmware that codes nothing: each slice holds its QP."""

    def code(self, picture, qp, key):
        return [bytes((0x65 if key else 0x41, qp))]


@pytest.mark.parametrize("variant", ["fork", "upstream"])
@pytest.mark.parametrize(("size", "rated_fps"), [((1920, 1080), 30), ((1280, 720), 68)])
def test_a_held_burst_goes_at_the_firmwares_own_pace_and_controls_still_land(variant, size, rated_fps):
    board, picture = StandIn(variant, firmware=Echo, picture_s=1 / rated_fps), np.zeros((24, 16), np.uint8)
    with closing(Device(board, *size, 30)) as device:
        packets = [packet for number in range(60) for packet in device.submit(picture, number, False)]
        assert 60 / board.time >= rated_fps and board.waited_s == pytest.approx(board.time)
        assert packets[-1].number >= 56
        device.set_qp(20)
        packets += [packet for n in range(60, 70) for packet in device.submit(picture, n, key=n == 64)]
    coded = {packet.number: tuple(packet.data[-2:]) for packet in packets}
    assert [coded[number][1] for number in (58, 59, 60, 61)] == [30, 30, 20, 20]
    assert [number for number in coded if coded[number][0] == 0x65] == [0, 64]


def test_pictures_that_come_at_a_cameras_pace_never_wait():
    board, picture = StandIn(firmware=Echo, picture_s=1 / 32), np.zeros((24, 16), np.uint8)
    with closing(Device(board, 1920, 1080, 30)) as device:
        for number in range(30):
            assert len(device.submit(picture, number, False)) == bool(number)
            board.time += 1 / 30
    assert board.waited_s == 0


def scene(camera, size, count):
    return [capture.picture for capture in SceneSource(camera, size=size, frame_count=count).frames()]


@pytest.mark.parametrize("firmware", [X264Firmware, pytest.param(OpenH264Firmware, marks=needs_openh264)])
@pytest.mark.parametrize("variant", ["fork", "upstream"])
def test_a_primed_run_saves_bytes_and_receivers_decode_the_senders_pictures(firmware, variant):
    size, board = (320, 180), StandIn(variant, firmware=firmware)
    (neighbour,), own = scene(0, size, 1), scene(1, size, 3)
    heard = Decoded(Record(RecordId(1, 1, 0), Mode.VIDEO, (0,), b"", False, ()), [neighbour], size)
    timed = [TimedPicture(picture, index) for index, picture in enumerate(own)]
    primer = Primer(without_zeros(neighbour), ReferenceSource.VIEW, heard.record.id)
    with closing(BoardEncoder(*size, "hardware", board)) as encoder:
        before = board.pictures
        alone, helped = (
            Track(encoder, Shape(*size, Fraction(15)), "veryfast", items, [30] * 3, 1).feed(items, drain=True)
            for items in (timed, [primer, *timed])
        )
        assert (encoder.name, board.openings) == ("hardware", 1) and board.pictures >= before + 7

    references = []
    steps = [splice_of(step, references) if isinstance(step, Primer) else step for step in helped.steps]
    record = Record(RecordId(2, 1, 0), Mode.VIDEO, (0, 1, 2), pack_batch(steps), False, tuple(references))
    received = VideoDecoder().decode(record, [heard]).pictures
    for picture, coded, plain in zip(received, helped.coded, alone.coded, strict=True):
        assert np.array_equal(picture, coded.frame.picture)
        assert psnr(picture, coded.captured.picture) > psnr(plain.frame.picture, plain.captured.picture) - 1
    assert helped.size < 0.95 * alone.size
    quality = [round(psnr(take.coded[-1].frame.picture, own[-1]), 2) for take in (alone, helped)]
    print(firmware.__name__, "bytes", alone.size, helped.size, "dB", *quality)
