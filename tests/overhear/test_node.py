"""The real node and base, over loopback."""

import json
import logging
import socket
import threading
import time
from contextlib import contextmanager

import pytest

from basestation.ingest.keyring import Keyring
from basestation.service import BaseService
from node_agent.capture.board import Board
from node_agent.keyfile import write_key
from node_agent.spool.storage import DiskStorage
from overhear import node as node_module
from overhear.cli import main
from overhear.config import load_node, remote
from overhear.config.node import CameraSection
from overhear.doctor import system
from overhear.doctor.video import check_video
from overhear.node import Node
from shared_proto.errors import OverhearError
from shared_proto.settings import Settings
from shared_proto.settings.camera import TrialOutcome
from tests.node_agent.capture.test_picamera import module  # noqa: F401
from tests.node_agent.encoders.standin import StandIn

SCENE = 'source = "scene:0"\nwidth = 64\nheight = 36\nfps = 10'


@pytest.fixture
def base(tmp_path):
    keyring = Keyring.create(tmp_path / "site.keys")
    write_key(tmp_path / "node.key", keyring.enroll("gate"))
    with BaseService(keyring, tmp_path / "video", address=("127.0.0.1", 0), settings=Settings()) as service:
        yield service


@pytest.fixture
def systemd(monkeypatch, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name := f"\0overhear-test-{time.monotonic_ns()}")
        listener.settimeout(20)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + name[1:])
        yield listener


def settings_file(base, camera):
    file = base.folder.parent / "node.toml"
    radio = f'base = "127.0.0.1"\nport = {base.address[1]}\noverhear = false'
    file.write_text(f"[camera]\n{camera}\n[radio]\n{radio}\n")
    return file


@contextmanager
def running(base, camera):
    node = Node(load_node(settings_file(base, camera)))
    thread = threading.Thread(target=node.run)
    thread.start()
    try:
        yield
    finally:
        node.stop()
        thread.join()


def until(base, condition):
    deadline = time.monotonic() + 60
    while not condition(camera := base.status().cameras[0]):
        assert time.monotonic() < deadline, camera
        time.sleep(0.05)
    return camera


def test_a_node_reports_its_health_and_feeds_the_watchdog(base, systemd):
    with running(base, SCENE):
        camera = until(base, lambda camera: camera.own_settings.in_force and "spool_bytes" in camera.health)
    health = camera.health
    assert not {"settings", "camera.width"} & health.keys()
    assert (health["encoder"], camera.own_settings.in_force["camera.width"]) == ("x264", 64)
    assert health["version"] and health["encoder_reason"]
    assert b"READY=1" in systemd.recv(99)
    assert [systemd.recv(99) for _ in range(2)] == [b"WATCHDOG=1"] * 2


@pytest.mark.slow
def test_changes_from_the_base_are_taken_and_those_that_cut_the_node_off_are_undone(base, monkeypatch):
    monkeypatch.setattr(remote, "PROOF_S", 0.2)
    monkeypatch.setattr(remote, "TRIAL_S", 5)
    with running(base, SCENE), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as deaf:
        deaf.bind(("127.0.0.1", 0))
        until(base, lambda camera: camera.frames)
        base.configure(1, {"camera.width": 128, "camera.height": 72})
        until(base, lambda camera: camera.width == 128 and camera.own_settings.state == "kept")
        base.configure(1, {"camera.encoder": "hardware"})
        assert (
            "cannot be had"
            in until(base, lambda camera: camera.own_settings.rollback).own_settings.rollback.detail
        )
        base.configure(1, {"radio.port": deaf.getsockname()[1]})
        back = until(base, lambda camera: camera.own_settings.rollback)
        assert back.own_settings.rollback.outcome is TrialOutcome.NO_VIDEO
        assert back.settings["radio.port"] == back.settings["camera.encoder"] == ""
        assert until(base, lambda camera: camera.frames > back.frames).width == 128


def test_a_missing_camera_is_named_on_the_dashboard_before_the_restart(base, systemd, module, monkeypatch):  # noqa: F811
    module.cameras = []
    with running(base, 'source = "picamera"'):
        assert "ribbon" in until(base, lambda camera: "fault" in camera.health).health["fault"]
    monkeypatch.setattr(node_module, "COMPLAINT_S", 0)
    with pytest.raises(OverhearError, match="ribbon"):
        Node(load_node(settings_file(base, 'source = "picamera"'))).run()


def doctor(capsys, file):
    with pytest.raises(SystemExit) as ended:
        main(["doctor", "--json", str(file)])
    report = json.loads(capsys.readouterr().out)
    assert ended.value.code == (0 if report["ok"] else 1)
    assert all(check["fix"] for check in report["checks"] if check["status"] in ("warn", "fail"))
    return {check["name"]: check["status"] for check in report["checks"]}


def test_the_doctor_passes_a_working_camera_and_names_what_is_missing(base, capsys, monkeypatch, module):  # noqa: F811
    monkeypatch.setattr(system, "output_of", lambda *command: None)
    found = doctor(capsys, settings_file(base, 'source = "picamera"\nwidth = 64\nheight = 36\nfps = 2'))
    assert {found[name] for name in ("camera", "encoder", "priming", "clock", "base")} == {"ok"}

    module.cameras = []
    file = settings_file(base, 'source = "picamera"\nwidth = 64\nheight = 36')
    file.write_text(file.read_text().replace("overhear = false", ""))
    write_key(file.with_name("node.key"), Keyring.create(file.with_name("other.keys")).enroll("gate"))
    monkeypatch.setattr(system, "BASE_WAIT_S", 0.3)
    found = doctor(capsys, file)
    assert {found[name] for name in ("camera", "monitor mode", "base")} == {"fail"}


def test_the_doctor_says_what_the_firmware_does_with_qp_changes():
    findings = check_video(CameraSection("scene:0", 64, 36), StandIn(control="late"))
    priming = next(finding for finding in findings if finding.name == "priming")
    assert (
        priming.status == "warn" and "late (asked (10, 33, 33, 33), got (28, 10, 33, 33))" in priming.detail
    )


def test_the_doctor_reads_country_power_save_and_supply(base, monkeypatch, tmp_path):
    answers = {
        ("iw", "dev"): "Interface wlan1\n\ttype managed\nInterface wlan0\n\tssid overhear\n\ttype managed\n",
        ("iw", "reg", "get"): "global\ncountry 00: DFS-UNSET\n\nphy#0\ncountry 99: DFS-UNSET\n",
        ("iw", "dev", "wlan0", "get", "power_save"): "Power save: on\n",
    }
    monkeypatch.setattr(system, "output_of", lambda *command: answers[command])
    flags = tmp_path / "sys/devices/platform/soc/soc:firmware/get_throttled"
    flags.parent.mkdir(parents=True)
    flags.write_text("50000\n")
    config = load_node(settings_file(base, SCENE))
    interface = system.wifi_interface(config)

    def statuses():
        country, saving = system.check_country(config, interface), system.check_power_save(interface)
        return {country.status, saving.status, system.check_supply(Board(tmp_path)).status}

    assert statuses() == {"fail"}
    answers["iw", "reg", "get"] = "global\ncountry DE: DFS-ETSI\n"
    answers["iw", "dev", "wlan0", "get", "power_save"] = "Power save: off\n"
    flags.write_text("0\n")
    assert statuses() == {"ok"}


def test_a_second_camera_is_kept_out_of_a_spool_that_is_in_use(base):
    file = settings_file(base, SCENE)
    storage = DiskStorage(load_node(file).spool.folder)
    with storage.claimed(), pytest.raises(SystemExit, match="another camera is running with the spool"):
        main(["node", str(file)])
    with storage.claimed():  # free again
        assert storage.sizes() == {}


def test_a_camera_that_the_base_does_not_know_says_that_it_gets_no_answer(base, monkeypatch, caplog):
    monkeypatch.setattr("node_agent.runtime._UNANSWERED_S", 0)
    logging.disable(logging.NOTSET)  # `doctor` may have run in this process
    folder = base.folder.parent
    write_key(folder / "node.key", Keyring.create(folder / "other.keys").enroll("gate"))
    with running(base, SCENE):
        until(base, lambda _: "No answer" in caplog.text)
    assert caplog.text.count(f"No answer from the base at 127.0.0.1:{base.address[1]}") == 1
