"""The update file, the launcher and the base's own update."""

import json
import os
import signal
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pytest

from basestation.ingest.keyring import Keyring
from basestation.updates.manager import UpdateManager
from node_agent.keyfile import read_key, write_key
from overhear.simulation.site import Scenario
from overhear.update import build, launcher, needs
from shared_proto.errors import OverhearError
from shared_proto.updates.file import MAX_HEAD_BYTES, open_file, signer_of
from shared_proto.updates.installer import UpdateState
from shared_proto.wire import messages
from shared_proto.wire.sealing import MAX_PLAINTEXT
from tests.system.faults.updates import rig
from tests.system.faults.updates.rig import SIGNER, boot, files_of, install, stage, update, update_bytes

ROOT = Path(__file__).parents[4]


def test_no_change_or_cut_of_a_file_goes_unnoticed():
    data = update_bytes(1)
    for at in range(len(data)):
        for damaged in data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]:
            with pytest.raises(OverhearError):
                open_file(damaged, SIGNER)


def test_this_clone_fits_an_update_and_this_machine_meets_its_needs():
    files, wanted, release = build.read_clone(ROOT)
    assert {"overhear/__main__.py", "basestation/web/static/index.html"} <= files.keys()
    assert "deb:python3-picamera2" in wanted["node"] and "fastapi" not in wanted["node"]
    assert needs.missing(wanted["node"]) == []
    build.signed(files_of(1), wanted, release, 1, 60, rig.KEY)
    largest = messages.UpdateOffer(2**64 - 1, 2**32 - 1, 2, bytes(MAX_HEAD_BYTES))
    assert len(messages.pack(largest)) <= MAX_PLAINTEXT


def test_an_appliance_names_the_debian_packages_that_it_lacks(tmp_path, monkeypatch):
    (status := tmp_path / "status").write_text(
        "Package: iw\nStatus: install ok installed\nProvides: a (= 1), b\n\n"
        "Package: gone\nStatus: deinstall ok config-files\n"
    )
    monkeypatch.setattr(needs, "_DPKG_STATUS", status)
    monkeypatch.setattr(needs, "_APPLIANCE", sys.prefix)
    assert needs.missing("deb:iw deb:b deb:gone python>=3.9") == ["the Debian package gone"]


def test_a_camera_holds_only_the_public_half_of_the_key(tmp_path):
    keyring = Keyring.create(tmp_path / "site.keys")
    write_key(tmp_path / "node.key", keyring.enroll("gate"))
    assert read_key(tmp_path / "node.key").signer == signer_of(keyring.signing_key)
    assert keyring.signing_key.hex() not in (tmp_path / "node.key").read_text()


def test_a_site_from_before_updates_gets_its_key_with_the_next_card_and_hands_it_to_its_base(tmp_path):
    keyring = Keyring.create(tmp_path / "site.keys")
    keyring.enroll("gate")
    fields = json.loads(keyring.path.read_text())
    del fields["signing"]
    for name in "computer", "base":
        (tmp_path / name).write_text(json.dumps(fields))
    computer, base = Keyring.open(tmp_path / "computer"), Keyring.open(tmp_path / "base")
    assert not computer.signing_key
    signer = computer.enroll("gate").signer
    base.merge(Keyring.open(computer.path))
    assert Keyring.open(base.path).signer == signer != b""


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (files_of(1) | {"../outside": b""}, "no file of its own"),
        (files_of(1, main="def"), "does not compile"),
        ({"other.py": b""}, "holds no Overhear"),
    ],
)
def test_an_unusable_update_is_refused_without_a_restart(tmp_path, files, cause):
    installer = stage(tmp_path, file := update(1, files=files))
    assert cause in installer.standing(file.tag, 1).detail and not installer.must_restart
    assert launcher.choose(tmp_path) == (None, 0)


def test_a_version_that_the_card_has_damaged_gives_way_and_can_be_sent_again(tmp_path):
    for serial in 1, 2, 3:
        install(tmp_path, update(serial))
    assert sum(path.is_dir() for path in tmp_path.iterdir()) <= 3
    next(launcher.choose(tmp_path)[0].rglob("__main__*.pyc")).write_bytes(b"rot")
    assert boot(tmp_path).version == update(2).manifest.version
    install(tmp_path, update(3))
    assert boot(tmp_path).version == update(3).manifest.version


def test_software_that_is_installed_anew_wins_over_the_updates_of_the_old(tmp_path, monkeypatch):
    install(tmp_path, update(5))
    monkeypatch.setattr(launcher, "installation", lambda: "another")
    assert launcher.choose(tmp_path) == (None, 0)


@pytest.mark.parametrize("text", ["", "[]", "{}", "\0" * 99, "[" * 99_999])
def test_a_damaged_note_of_versions_leaves_the_installed_software(tmp_path, text):
    (tmp_path / "state.json").write_text(text)
    assert launcher.choose(tmp_path) == (None, 0)


def test_a_trial_that_cannot_be_noted_does_not_begin(tmp_path):
    stage(tmp_path, file := update(1))
    (tmp_path / "state.json.new").mkdir()
    installer = boot(tmp_path)
    assert installer.standing(file.tag, 1).state is UpdateState.ROLLED_BACK and not installer.tend()


def test_a_trial_that_runs_out_ends_in_good_order(tmp_path, monkeypatch):
    stage(tmp_path, file := update(1))
    monkeypatch.setattr(signal, "getitimer", lambda _: (1.0, 0.0))
    assert boot(tmp_path).tend()
    assert boot(tmp_path).standing(file.tag, 1).detail == "it did not work steadily within 30 s"


def test_the_kernel_ends_a_version_that_hangs_and_the_one_before_runs_again(tmp_path):
    folder = tmp_path / "node.updates"
    install(folder, update(1, files=files_of(1, main="print('the first')")))
    stage(folder, update(2, files=files_of(2, main="import time; time.sleep(600)")))
    launcher.write_versions(folder, replace(launcher.read_versions(folder), deadline_s=1))
    command = [sys.executable, "-m", "overhear", "node", tmp_path / "node.toml"]
    first, second = (subprocess.run(command, capture_output=True, env=os.environ, timeout=60) for _ in "12")
    assert (first.returncode, second.stdout) == (-signal.SIGALRM, b"the first\n")


class Base:
    """An UpdateManager on a simulated site."""

    def __init__(self, site):
        self.site, self.is_well = site, True
        self.restart()

    def restart(self):
        site = self.site
        site.boot_base()
        self.installer = boot(site.folder / "base.updates", "base")
        self.manager = UpdateManager(
            self.installer, lambda: nullcontext(site.core), lambda: SIGNER, lambda: site.clock.now
        )

    def run(self, seconds):
        for _ in range(seconds):
            self.site.wait(1)
            self.manager.tend(is_well=self.is_well)
            if self.installer.must_restart:
                self.restart()
        progress = self.manager.progress()
        return progress.phase, *(machine.standing.state.name for machine in progress.machines)


def test_the_base_goes_first_and_must_itself_prove_well(tmp_path):
    with rig.UpdatingSite(tmp_path, "a", Scenario()) as site:
        base = Base(site)
        base.manager.give(update_bytes(1), "me")
        assert base.run(8) == ("checked", "READY", "READY")
        base.manager.start("me")
        base.is_well = False
        assert base.run(10) == ("installing", "ON_TRIAL", "READY")
        with pytest.raises(OverhearError, match="middle of its own update"):
            base.manager.withdraw("me")
        base.restart()
        assert base.run(3) == ("halted", "ROLLED_BACK", "READY")
        base.is_well = True
        base.manager.start("me")
        assert base.run(30) == ("finished", "DONE", "DONE")
        base.restart()
        assert base.run(0) == ("finished", "DONE", "DONE")


def test_a_base_that_lacks_a_library_says_so_and_does_not_start(tmp_path):
    with rig.UpdatingSite(tmp_path, "a", Scenario()) as site:
        base = Base(site)
        with pytest.raises(OverhearError, match="ahead of the site's time"):
            base.manager.give(update_bytes(2**32), "me")
        base.manager.give(update_bytes(1, needs="absent>=2"), "me")
        assert base.run(4) == ("checked", "REFUSED", "REFUSED")
        with pytest.raises(OverhearError, match="lacks absent 2"):
            base.manager.start("me")
