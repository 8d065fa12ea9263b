"""The running base, with real cameras on loopback, when its files, its disk or a clock go wrong."""

import json
import os
import threading
import time
from itertools import pairwise

import pytest

from basestation.ingest.keyring import Keyring
from basestation.recording import Recording
from basestation.service import BaseService
from node_agent.keyfile import write_key
from overhear.cli import main
from overhear.config import remote
from shared_proto.errors import OverhearError
from shared_proto.settings import Settings
from tests.overhear.test_node import SCENE, running
from tests.system.faults.real.processes import wait_for

YEAR_S = 365 * 86_400


@pytest.fixture
def start(tmp_path):
    write_key(tmp_path / "node.key", Keyring.create(tmp_path / "site.keys").enroll("gate"))

    def start(**options):
        keyring, address = Keyring.open(tmp_path / "site.keys"), ("127.0.0.1", 0)
        return BaseService(keyring, tmp_path / "video", address=address, settings=Settings(), **options)

    return start


def events(tmp_path):
    with Recording(tmp_path / "video") as recording:
        return [notice.text for notice in recording.notices()]


def recorded(base):
    with Recording(base.folder) as recording:
        return [time_ms for time_ms, _ in recording.frames(1)]


def more_frames(base, count=10):
    goal = base.status().cameras[0].frames + count
    wait_for(lambda: base.status().cameras[0].frames >= goal, "frames")


def standing(base):
    return [notice.kind for notice in base.status().alerts]


SOUND = {"version": 1, "site": {"budget": 500_000, "instead_of": None}, "cameras": {"1": {"qp": 20}}}


@pytest.mark.parametrize(
    ("content", "qp"),
    [
        (json.dumps(SOUND | {"site": {"budget": 500_000}}), 20),
        (json.dumps(SOUND | {"site": {"budget": "much", "instead_of": None}}), 20),
        (json.dumps(SOUND | {"cameras": {"1": {"qp": 20}, "2": {"qp": 99}}}), 20),
        ("[" * 100_000, 30),
        ("", 30),
    ],
    ids=["key missing", "bad budget", "bad value", "nested", "empty"],
)
def test_damaged_settings_cost_only_what_is_damaged(start, tmp_path, content, qp):
    (tmp_path / "video").mkdir()
    (tmp_path / "video/settings.json").write_text(content)
    with start() as base:
        assert base.status().cameras[0].settings["qp"] == qp and "settings_file" in standing(base)
        assert (tmp_path / "video/settings.json.damaged").read_text() == content
        base.configure(1, {"qp": 25})
        assert "settings_file" not in standing(base)


def test_a_newer_releases_settings_are_left_as_they_are(start, tmp_path):
    (tmp_path / "video").mkdir()
    (tmp_path / "video/settings.json").write_text('{"version": 99}')
    with start() as base, pytest.raises(OverhearError, match="newer Overhear"):
        base.configure(1, {"qp": 25})
    assert (tmp_path / "video/settings.json").read_text() == '{"version": 99}'


def test_a_damaged_note_of_the_last_run_is_logged(start, tmp_path):
    (tmp_path / "base-state.json").write_text('{"version": 1, "clock": 7}')
    with start():
        pass
    assert any("state.json is damaged" in text for text in events(tmp_path))


def test_changes_are_logged_with_who_made_them(start, tmp_path, monkeypatch):
    with start() as base:
        base.configure(1, {"qp": 25, "batch": 0}, by="ada")
        base.set_budget(500_000, fill=False, by="ada")
        base.set_clock(None, by="ada")
    monkeypatch.setenv("SUDO_USER", "pi")
    (tmp_path / "base.toml").write_text("[dashboard]\nport = 0\n")
    with pytest.raises(SystemExit, match="0"):
        main(["revoke", "gate", "--config", str(tmp_path)])
    for _ in range(2):
        with start():
            pass
    assert sorted(text for text in events(tmp_path) if " by " in text) == [
        "Site time was returned to the base's system clock by ada",
        "The air budget was set to 500 kbit/s, as a ceiling, by ada",
        "gate was given qp = 25 by ada",
        "gate was revoked by pi on the command line, and the group key replaced",
    ]


def test_a_disk_that_hangs_holds_up_neither_status_nor_receiving(start, monkeypatch):
    hanging, released, fsync = threading.Event(), threading.Event(), os.fsync

    def hang(descriptor):
        hanging.set()
        released.wait(120)
        fsync(descriptor)

    with start() as base, running(base, SCENE):
        more_frames(base)
        monkeypatch.setattr(os, "fsync", hang)
        try:
            assert hanging.wait(60)
            more_frames(base)
            assert not released.is_set() and base.status().cameras[0].online
        finally:
            released.set()


@pytest.mark.slow
def test_a_camera_stays_in_touch_with_a_base_whose_every_sync_is_slow(start, monkeypatch):
    fsync = os.fsync
    monkeypatch.setattr(os, "fsync", lambda descriptor: time.sleep(1.5) or fsync(descriptor))
    with start() as base:
        with running(base, SCENE):
            more_frames(base, 150)
        times = recorded(base)
        assert not {"offline", "disk_full", "no_video"} & set(standing(base))
    # Frames are 100 ms apart. Counting them would go wrong, as the camera is still correcting its clock.
    assert len(times) >= 150 and max(b - a for a, b in pairwise(times)) < 190


@pytest.mark.slow
def test_a_leap_of_the_bases_clock_raises_an_alert_and_deletes_nothing(start, monkeypatch):
    real_time = time.time
    with start(keep_ms=30 * 86_400_000) as base, running(base, SCENE):
        more_frames(base)
        first_ms = recorded(base)[0]
        with monkeypatch.context() as leap:
            leap.setattr(time, "time", lambda: real_time() + YEAR_S)
            more_frames(base, 140)
            assert "clock" in standing(base)
        wait_for(lambda: "clock" not in standing(base), "the all-clear")
        times = recorded(base)
    assert times[0] == first_ms and times[-1] <= real_time() * 1000 + 1000


@pytest.mark.slow
def test_an_operator_brings_a_site_back_from_the_future_for_good(start, monkeypatch):
    real_time = time.time
    with monkeypatch.context() as ahead:
        ahead.setattr(time, "time", lambda: real_time() + YEAR_S)
        with start() as base, running(base, SCENE):
            more_frames(base)
    with start() as base, running(base, SCENE):
        if not base.status().clock.trusted:
            wait_for(lambda: "clock" in standing(base), "the alert")
        base.set_clock(round(real_time() * 1000))
        more_frames(base, 30)
        assert abs(base.status().cameras[0].last_frame_ms - real_time() * 1000) < 60_000
    with start() as base:
        assert abs(base.now_ms() - real_time() * 1000) < 60_000 and "clock" not in standing(base)


@pytest.mark.slow
@pytest.mark.parametrize("ahead_s", [10 * YEAR_S, -100 * 86_400])
def test_a_roll_back_on_a_camera_with_a_wrong_clock_misdates_nothing(start, tmp_path, monkeypatch, ahead_s):
    real_time = time.time
    monkeypatch.setattr(remote, "TRIAL_S", 3.0)
    with start() as base:
        # Only the camera is wrong: the base reads the system's clock through its own module.
        monkeypatch.setattr("basestation.clock.system_clock.time", _TrueTime(real_time))
        monkeypatch.setattr(time, "time", lambda: real_time() + ahead_s)
        with running(base, SCENE):
            more_frames(base)
            base.configure(1, {"radio.port": 9})
            wait_for(lambda: any("rolled back" in text for text in events(tmp_path)), "the roll-back")
            more_frames(base, 30)
        times = recorded(base)
        assert abs(base.now_ms() - real_time() * 1000) < 2000
    assert all(abs(time_ms - real_time() * 1000) < 300_000 for time_ms in times)


class _TrueTime:
    def __init__(self, real_time):
        self.time = real_time

    def __getattr__(self, name):
        return getattr(time, name)
