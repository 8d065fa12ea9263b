"""A mode that the packages have never heard of goes from capture to the recording, and back out."""

import json
from dataclasses import replace

import numpy as np
import pytest

from basestation.recording import Recording
from overhear.cli import main
from overhear.simulation.air import Conditions
from overhear.simulation.site import START
from shared_proto.errors import OverhearError
from shared_proto.modes.registry import declared
from shared_proto.modes.spec import ModeSpec
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode
from tests.media import moving_pictures, write_video
from tests.modes.toy import BEST, TOY, toy_mode
from tests.modes.video.rig import recorded, site_of

PICTURES = moving_pictures(24, (48, 32))


def test_it_is_recorded_whole_through_loss_and_an_outage_beside_a_video_camera(tmp_path):
    with toy_mode():
        toy = {1: Settings().changed({"mode": "toy"})}
        with site_of(tmp_path, [PICTURES] * 2, 2, camera_settings=toy, conditions=Conditions(0.1)) as site:
            live = []
            site.base.on_decoded.append(lambda outcome: outcome.decoded and live.append(outcome.record.mode))
            site.clock.run_until(START + 2)
            site.air.conditions = Conditions(1)
            site.clock.run_until(START + 10.5)  # long enough that it spools
            site.air.conditions = Conditions(0.1)
            site.run()
            assert [camera.mode for camera in site.status().cameras] == ["toy", "video"]
            assert TOY in live and len(recorded(site, 2)) == len(PICTURES)
        with Recording(tmp_path) as recording:
            assert np.array_equal([picture for _, picture in recording.frames(1)], PICTURES)
            levels = [record.payload[0] for record in recording.records(1)]
            assert (levels[0], levels[-1]) == (0, BEST)  # its controller has spoken to its coder
    with Recording(tmp_path) as recording:  # without the mode, its records are kept and the rest still plays
        assert len(list(recording.records(1))) == len(list(recording.frames(2))) == len(PICTURES)
        assert not list(recording.frames(1))


def test_a_running_camera_changes_to_it_and_back(tmp_path):
    with toy_mode(), site_of(tmp_path, [PICTURES], 5) as site:
        for second, mode in ((1, TOY), (3, Mode.VIDEO)):
            site.clock.run_until(START + second)
            site.core.configure(1, replace(Settings(), mode=mode))
            site.base.wake()
        site.run()
        assert len(recorded(site, 1)) == len(PICTURES)
        modes = [record.mode for record in site.recording.records(1)]
        assert modes[0] is modes[-1] is Mode.VIDEO and TOY in modes


def test_the_commands_simulate_and_verify_it(tmp_path, capsys):
    video, data = write_video(tmp_path / "yard.mkv", PICTURES[:4]), str(tmp_path / "recording")
    with toy_mode():
        assert not status_of("simulate", str(video), "--mode", "toy", "--data", data, "--json")
        assert json.loads(capsys.readouterr().out)["cameras"][0]["frames"] == 4
        assert not status_of("verify", data, "--decode")
    with pytest.raises(OverhearError, match="must be one of"):
        Settings().changed({"mode": "toy"})


def status_of(*arguments):
    try:
        return main(list(arguments))
    except SystemExit as end:
        return end.code


@pytest.mark.parametrize("spec", [ModeSpec(Mode.GAP, "a"), ModeSpec(Mode.VIDEO, "a"), ModeSpec(TOY, "video")])
def test_a_number_or_a_name_is_given_out_once(spec):
    with pytest.raises(ValueError), declared(spec):
        pass
