import json

import pytest

from node_agent.capture.board import Board
from node_agent.capture.health import board_health
from overhear.config import load_node
from overhear.config.remote import PROOF_S, TRIAL_S, RemoteSettings
from shared_proto.settings.camera import TrialOutcome


@pytest.fixture
def start(tmp_path):
    (tmp_path / "node.toml").write_text('[camera]\nfps = 15\n[radio]\nbase = "127.0.0.1"\n')
    return lambda: RemoteSettings(load_node(tmp_path / "node.toml"), tmp_path / "settings.json")


def adopt(settings, options):
    assert settings.offer(options)
    assert not any(settings.observe(now, working=True) for now in (0, PROOF_S))
    assert not settings.on_trial


def test_settings_that_work_are_kept_across_a_restart(start):
    adopt(start(), {"camera.fps": 10, "quality": 3})
    again = start()
    assert (again.config.camera.fps, again.report.outcome) == (10, TrialOutcome.KEPT)
    assert not again.offer({"camera.fps": 10})
    adopt(again, {"camera.fps": ""})
    assert again.config.camera.fps == 15


def test_settings_that_cut_the_camera_off_are_rolled_back_and_not_tried_again(start):
    settings = start()
    adopt(settings, {"camera.fps": 10})
    wrong = {"camera.fps": 10, "radio.port": 9}
    assert settings.offer(wrong)
    assert not any(settings.observe(now, working=now % 10 > 0) for now in range(int(TRIAL_S)))
    assert settings.observe(TRIAL_S, working=False)
    for each in (settings, start()):
        assert (each.config.camera.fps, each.config.radio.port) == (10, 7447)
        assert (each.report.outcome, each.report.kept) == (TrialOutcome.NO_VIDEO, ("camera.fps",))
        assert not each.offer(wrong)
    assert not settings.offer({"camera.fps": 10})
    assert settings.report.outcome is TrialOutcome.KEPT
    assert settings.offer(wrong)


def test_a_crash_during_the_trial_ends_it(start):
    assert start().offer({"camera.fps": 200})
    settings = start()
    assert (settings.config.camera.fps, settings.offer({"camera.fps": 200})) == (15, False)
    assert settings.report.outcome is TrialOutcome.INTERRUPTED


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"camera.encoder": "hardwear"}, 'did you mean "hardware"?'),
        ({"camera.width": 640}, "together with the width"),
        ({"camera.source": "other.mkv"}, ""),
    ],
)
def test_wrong_values_and_other_keys_change_nothing(start, options, status):
    settings = start()
    before = settings.config
    assert not settings.offer(options)
    assert settings.config == before
    assert status in settings.report.detail
    assert (settings.report.outcome is TrialOutcome.REFUSED) == bool(status)


def test_an_edited_card_or_a_damaged_file_drops_the_overrides(start, tmp_path):
    adopt(start(), {"radio.port": 9})
    (tmp_path / "node.toml").write_text('[radio]\nbase = "127.0.0.2"\n')
    assert start().config.radio.port == 7447
    (tmp_path / "settings.json").write_text('{"version": 1, "go')
    assert start().config.radio.port == 7447


def test_what_the_first_release_kept_outlasts_an_upgrade(start, tmp_path):
    file = {"camera.width": "", "camera.fps": "15", "radio.base": "127.0.0.1", "camera.upside_down": "False"}
    refusal = "rolled back: no steady video reached the base for 60 s"
    state = {"good": {"camera.fps": "10"}, "refused": {"radio.port": 9}, "refusal": refusal, "file": file}
    (tmp_path / "settings.json").write_text(json.dumps({"version": 1, **state}))
    settings = start()
    assert (settings.config.camera.fps, settings.report.outcome) == (10, TrialOutcome.NO_VIDEO)
    assert not settings.offer({"radio.port": 9})


def test_a_setting_that_the_source_cannot_follow_is_not_offered(start, tmp_path, caplog):
    assert "camera.upside_down" in start().report.values
    (tmp_path / "node.toml").write_text('[camera]\nsource = "scene:0"\nlock_exposure = true\n')
    settings = start()
    assert "camera.lock_exposure has no effect" in caplog.text
    assert "camera.upside_down" not in settings.report.values
    assert not settings.offer({"camera.upside_down": True})


def test_the_board_reports_what_it_has(tmp_path):
    assert board_health(Board(tmp_path)) == {}
    files = {
        "proc/device-tree/model": "Raspberry Pi Zero 2 W Rev 1.0\0",
        "sys/class/thermal/thermal_zone0/temp": "81800\n",
        "sys/devices/platform/soc/soc:firmware/get_throttled": "50008\n",
        "proc/net/wireless": "a\nb\n wlan1: 0000 0 0 0\n wlan0: 0000   48.  -62.  -256   0 0\n",
        "proc/stat": "cpu  30 0 10 55 5 0 0 0 0 0\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert board_health(Board(tmp_path)) == {
        "board": "Raspberry Pi Zero 2 W Rev 1.0",
        "temperature_c": 82,
        "signal_dbm": -62,
        "cpu_percent": 40,
        "under_voltage": True,
        "throttled": True,
    }
