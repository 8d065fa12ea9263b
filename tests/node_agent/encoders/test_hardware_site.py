"""Whole sites whose cameras code on the stand-in: whatever it does, the base gets every frame."""

import numpy as np
import pytest

from node_agent import modes
from node_agent.encoders.hardware import choice
from node_agent.encoders.hardware.choice import BoardEncoder
from node_agent.modes.video.coder import VideoCoder
from overhear.scene import SceneSource
from overhear.simulation.site import Scenario, SimulatedSite
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from tests.media import psnr
from tests.node_agent.encoders.firmware import OPENH264, OpenH264Firmware, X264Firmware
from tests.node_agent.encoders.standin import StandIn

SIZE, FRAMES = (128, 72), 24
FIRMWARE = OpenH264Firmware if OPENH264 else X264Firmware  # the first is quicker


def film(folder, boards, settings, wanted="auto", prepare=lambda board: None):
    """Checks every frame at the base. Boards count their pictures from after the self-test."""
    encoders = [BoardEncoder(*SIZE, wanted, board) for board in boards]
    for board in boards:
        board.pictures = 0
        prepare(board)

    def coder(context):
        return VideoCoder(context, lambda *_: encoders[context.next_id.camera - 1])

    sources = {str(at): SceneSource(at, size=SIZE, frame_count=FRAMES) for at in range(len(boards))}
    with SimulatedSite(
        sources, folder, Scenario(settings, coders={**modes.CODERS, Mode.VIDEO: coder})
    ) as site:
        site.run()
        site.recorder.sync()
        for camera, source in enumerate(sources.values(), 1):
            stored = [picture for _, picture in site.recording.frames(camera)]
            quality = [psnr(a, b.picture) for a, b in zip(stored, source.frames(), strict=True)]
            assert np.min(quality) > 29
        cameras = site.status().cameras
    for board, encoder in zip(boards, encoders, strict=True):
        board.unstick.set()
        encoder.close()
    return encoders, cameras


@pytest.mark.parametrize(("variant", "batch"), [("fork", 1), ("upstream", 3)])
def test_cameras_predict_from_a_neighbour_whose_encoder_lags(tmp_path, variant, batch):
    boards = [StandIn(variant, firmware=FIRMWARE) for _ in range(2)]
    encoders, cameras = film(tmp_path, boards, Settings(batch=batch, key_interval=6))
    assert [(encoder.name, board.openings) for encoder, board in zip(encoders, boards, strict=True)] == [
        ("hardware", 1)
    ] * 2
    assert max(board.pictures for board in boards) >= FRAMES
    assert sum(camera.inter_view_frames for camera in cameras) >= FRAMES / 6


def test_held_video_stays_in_hardware_that_is_asked_for_and_takes_fewer_packets(tmp_path):
    air = {}
    for hold in (0.2, 2):
        board = StandIn(firmware=FIRMWARE)
        settings = Settings(hold=hold, inter_view=False)
        (encoder,), (camera,) = film(tmp_path / str(hold), [board], settings, "hardware")
        assert encoder.name == "hardware" and board.pictures >= FRAMES
        air[hold] = camera.air_bytes
    assert air[2] < 0.95 * air[0.2]


@pytest.mark.parametrize("control", ["late", "ignored", "refused"])
def test_firmware_that_cannot_prime_still_codes_plain_video(tmp_path, control):
    board = StandIn(control=control, firmware=FIRMWARE)
    film(tmp_path, [board], Settings(key_interval=9, hold=0.2))
    assert board.pictures >= FRAMES and board.openings == 1


@pytest.mark.parametrize(("wanted", "in_hardware"), [("auto", False), ("hardware", True)])
def test_restarts_go_to_x264_unless_the_cpu_must_be_spared(tmp_path, monkeypatch, wanted, in_hardware):
    monkeypatch.setattr("shared_proto.modes.video.batch.CHECKPOINT_MS", 400)
    board = StandIn(control="ignored", firmware=FIRMWARE)
    film(tmp_path, [board], Settings(hold=0.2), wanted)
    assert (board.pictures >= FRAMES) == in_hardware


@pytest.mark.parametrize("at", [0, 1, 7, FRAMES - 1])
def test_a_skipped_picture_loses_no_frame(tmp_path, at):
    board = StandIn(firmware=FIRMWARE)
    (encoder,), _ = film(tmp_path, [board], Settings(hold=0.2), prepare=lambda board: board.skips.add(at))
    assert encoder.name == "x264" and "hardware encoder" in encoder.reason


@pytest.mark.parametrize(
    ("wanted", "low_power", "in_hardware"),
    [("auto", False, False), ("auto", True, True), ("hardware", False, True)],
)
def test_held_video_goes_to_x264_unless_the_cpu_must_be_spared(tmp_path, wanted, low_power, in_hardware):
    board = StandIn(firmware=FIRMWARE)
    film(tmp_path, [board], Settings(low_power=low_power), wanted)
    assert (board.pictures >= FRAMES) == in_hardware


def test_after_a_stall_x264_takes_over_and_the_hardware_is_tried_again(tmp_path, monkeypatch):
    def stall(board):
        board.stalls, board.stall_s = {4}, 1.0

    monkeypatch.setattr(choice, "REST_S", 0)
    board = StandIn(firmware=FIRMWARE)
    (encoder,), _ = film(tmp_path, [board], Settings(key_interval=9, hold=0.2), prepare=stall)
    assert (encoder.name, board.openings) == ("hardware", 2)
