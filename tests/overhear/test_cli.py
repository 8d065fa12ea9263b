"""What all commands share: help, signals, and the settings' folder."""

import importlib
import signal
import subprocess
import sys

import pytest

from basestation.export.video_file import VideoFile
from overhear.cli import BENCHMARKS, COMMANDS
from overhear.commands import signals
from tests.media import moving_pictures, write_video
from tests.overhear.test_simulate import run


@pytest.fixture
def clip(tmp_path):
    return write_video(tmp_path / "gate.mkv", moving_pictures(4))


def test_the_lists_of_commands_cut_no_summary_short(capsys):
    assert run("--help") == run("bench", "--help") == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert [text for _, text in (*COMMANDS.values(), *BENCHMARKS.values()) if text not in shown] == []


def test_ctrl_c_while_the_libraries_load_gives_no_traceback(monkeypatch):
    def interrupted(name):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(importlib, "import_module", interrupted)
        status = run("demo")
    assert status == 130


def test_a_killed_export_leaves_no_file_in_the_next_ones_way(tmp_path, clip, monkeypatch):
    assert run("simulate", clip, "--data", tmp_path / "data") == 0
    before = signal.getsignal(signal.SIGTERM)
    with monkeypatch.context() as patch:
        patch.setattr(VideoFile, "finish", lambda _: signal.raise_signal(signal.SIGTERM))
        assert run("export", tmp_path / "data", "--out", tmp_path / "out") == 128 + signal.SIGTERM
    assert signal.getsignal(signal.SIGTERM) == before
    assert run("export", tmp_path / "data", "--out", tmp_path / "out") == 0


@pytest.mark.parametrize(("wrapper", "stops"), [([], 2), (["nohup"], 1)])
def test_a_closed_terminal_stops_a_service_unless_it_runs_under_nohup(wrapper, stops):
    script = (
        f"import signal, {signals.__name__} as signals; signals.on_interrupt(lambda: print('stop'));"
        "signal.raise_signal(signal.SIGHUP); signal.raise_signal(signal.SIGTERM)"
    )
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests themselves may run under nohup
    try:
        done = subprocess.run([*wrapper, sys.executable, "-c", script], capture_output=True, check=True)
    finally:
        signal.signal(signal.SIGHUP, before)
    assert done.stdout.split() == [b"stop"] * stops


def test_a_folder_stands_for_the_settings_in_it(tmp_path, capsys):
    assert "base.toml: No such file" in run("check", tmp_path)
    (tmp_path / "node.toml").write_text("[camera]\nfps = 5\n")
    assert run("check", tmp_path) == 0
    assert "for a camera" in capsys.readouterr().out
    assert "base.toml: No such file" in run("password", "--config", tmp_path)


def test_a_sites_folder_given_for_its_recording_gets_a_hint(tmp_path, clip):
    assert run("simulate", clip, "--data", tmp_path / "recordings") == 0
    assert run("verify", tmp_path).endswith(f"did you mean {tmp_path / 'recordings'}?")


def test_a_missing_library_is_named_before_a_recording_is_begun(tmp_path, clip, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    assert "[base] extra" in run("simulate", clip, "--mode", "wz", "--data", tmp_path / "data")
    assert not (tmp_path / "data").exists()
