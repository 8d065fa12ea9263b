import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from basestation.ingest.keyring import FIRST_ON_BASE, Keyring
from basestation.recording.store import segments
from basestation.web.access.accounts import Accounts
from node_agent.keyfile import read_key
from overhear.config import load_base, load_node
from overhear.site.handover import take_in
from overhear.site.running import ServedSite
from shared_proto.errors import OverhearError
from tests.overhear.site.conftest import STOCK, contents, overhear, put

ON_BASE = range(FIRST_ON_BASE, 256)
ROOT = Path(__file__).parents[3]


def test_init_makes_a_site_whose_password_works_and_never_overwrites_it(tmp_path, capsys):
    assert '"GB"' in overhear("init", tmp_path / "site", "--country", "UK")
    assert not (tmp_path / "site").exists()
    assert overhear("init", tmp_path / "site", "--country", "GB") == 0
    password = re.search("Password: (.*)", capsys.readouterr().out)[1]
    config = load_base(tmp_path / "site/base.toml")
    with closing(Accounts(config.dashboard.state)) as accounts:
        assert accounts.check_password("admin", password)
    assert config.site.keys.stat().st_mode & 0o077 == 0
    before = contents(tmp_path)
    assert "never overwritten" in overhear("init", tmp_path / "site", "--country", "US")
    assert contents(tmp_path) == before


def test_a_card_gets_its_own_key_its_settings_and_the_installer(site, boot):
    name = 'Tor "Süd" $(x)'
    for _ in range(2):  # preparing it again changes nothing
        assert overhear("card", site, "--name", name, "--boot", boot) == 0
        config = load_node(boot / "overhear/node.toml")
        assert [read_key(config.node.key)] == list(Keyring.open(site / "site.keys").keys.values())
        assert (config.node.name, config.radio.ssid, config.radio.base) == (name, 'Hof "Süd"', "10.74.47.1")
        (line,) = (boot / "cmdline.txt").read_text().splitlines()
        assert line.count("systemd.run=") == 1 and "regdom=DE" in line and "resize" not in line
    assert (boot / "overhear/hostname").read_text() == "overhear-tor-sud-x\n"
    assert (boot / "overhear/firstboot.sh").read_bytes() == (ROOT / "deploy/firstboot.sh").read_bytes()
    assert (boot / "overhear/overhear-node-arm64.tar").exists()


@pytest.mark.parametrize(
    ("file", "text", "option", "cause"),
    [
        ("kernel7l.img", "", None, "32-bit"),
        ("cmdline.txt", "systemd.run=/boot/firstrun.sh", None, "customised by Imager"),
        ("cmdline.txt", "rootwait ds=nocloud;i=rpi-imager-1", None, "customised by Imager"),
        ("rpi-preseed.toml", "", None, "customised by Imager"),
        ("cmdline.txt", "init=/usr/lib/raspberrypi-sys-mods/firstboot", None, "older than Trixie"),
        ("half.tar", "cut short", "--bundle", "not a whole node bundle"),
        ("id", "-----BEGIN OPENSSH PRIVATE KEY-----", "--ssh-key", "not a public SSH key"),
    ],
)
def test_a_refused_card_and_its_site_stay_as_they_were(site, boot, tmp_path, file, text, option, cause):
    (boot / file).write_text(text)
    before, extra = contents(tmp_path), [option, boot / file] if option else []
    assert cause in overhear("card", site, "--name", "gate", "--boot", boot, *extra)
    assert contents(tmp_path) == before


def test_a_missing_bundle_is_named(site, boot, capsys, monkeypatch):
    monkeypatch.chdir(boot)
    (site / "overhear-node-arm64.tar").unlink()
    assert "none.tar: No such file" in overhear("card", site, "--name=a", "--boot", boot, "--bundle=none.tar")
    assert (boot / "cmdline.txt").read_text() == STOCK
    before = contents(site.parent)
    assert "make bundles" in overhear("card", site, "--name", "gate", "--boot", boot)
    assert contents(site.parent) == before
    assert overhear("card", site, "--base", "--boot", boot) == 0
    assert "overhear-node-arm64.tar was not found" in capsys.readouterr().err


def test_a_base_is_warned_of_too_many_cameras_and_refuses_the_camera_image(site, boot, capsys):
    keyring = Keyring.open(site / "site.keys")
    for number in range(1, 10):
        keyring.enroll(f"camera {number}")
        if number >= 8:
            assert overhear("card", site, "--base", "--boot", boot) == 0
            assert ("about 8 stations" in capsys.readouterr().err) == (number == 9)
    (boot / "overhear-image.txt").touch()
    assert "for cameras" in overhear("card", site, "--base", "--boot", boot)


def test_preparing_the_bases_card_again_adds_cameras_and_undoes_nothing(site, boot, tmp_path):
    state = tmp_path / "state"
    state.mkdir()

    def start_base():
        assert overhear("card", site, "--base", "--boot", boot) == 0
        take_in(boot / "overhear/site", Path(shutil.copy(boot / "overhear/base.toml", state)))
        return Keyring.open(state / "site.keys")

    laptop = Keyring.open(site / "site.keys")
    laptop.enroll("stolen")
    start_base().revoke("stolen")
    with closing(Accounts(load_base(state / "base.toml").dashboard.state)) as accounts:
        accounts.add_token("kiosk", "viewer")
    gate = laptop.enroll("gate")
    keyring = start_base()
    assert list(keyring.keys.values()) == [gate]
    with closing(Accounts(load_base(state / "base.toml").dashboard.state)) as accounts:
        assert len(accounts.tokens()) == 1

    assert (state / "overhear-node-arm64.tar").exists()

    barn = keyring.enroll("barn", ON_BASE)
    yard = laptop.enroll("yard")
    assert set(start_base().keys.values()) == {gate, barn, yard}

    # Neither a namesake nor a revoked camera of the same id takes the place of one that the base enrolled.
    shed = keyring.enroll("shed")
    assert laptop.enroll("pond").camera == shed.camera
    laptop.revoke("pond")
    laptop.revoke("gate")
    laptop.enroll("barn")
    lane = laptop.enroll("lane")
    with pytest.raises(OverhearError, match="barn clashes"):
        start_base()
    assert set(Keyring.open(state / "site.keys").keys.values()) == {barn, yard, shed, lane}


def test_a_card_that_moves_the_keys_keeps_the_bases_own_cameras(site, boot, tmp_path):
    state = shutil.copytree(site, tmp_path / "state")
    barn = Keyring.open(state / "site.keys").enroll("barn", ON_BASE)
    (site / "site.keys").rename(site / "moved")
    (site / "base.toml").write_text('[site]\nkeys = "moved"\n[radio]\ncountry = "DE"')
    assert overhear("card", site, "--base", "--boot", boot) == 0
    take_in(boot / "overhear/site", Path(shutil.copy(boot / "overhear/base.toml", state)))
    assert Keyring.open(state / "moved").find("barn") == barn


def test_a_base_that_is_flashed_anew_gets_all_of_a_restored_site(site, boot, tmp_path):
    barn = Keyring.open(site / "site.keys").enroll("barn", ON_BASE)
    kept = (
        "recordings/settings.json",
        "recordings/activity/settings.json",
        "dashboard/notifications/settings.json",
    )
    for name in (*kept, "recordings/segments/00000001.seg"):
        put(site, name)
    assert overhear("backup", site, "--out", tmp_path / "file") == 0
    assert overhear("restore", tmp_path / "file", tmp_path / "new") == 0
    assert (
        overhear(
            "card", tmp_path / "new", "--base", "--boot", boot, "--bundle", site / "overhear-base-arm64.tar"
        )
        == 0
    )
    (state := tmp_path / "state").mkdir()
    take_in(boot / "overhear/site", Path(shutil.copy(boot / "overhear/base.toml", state)))
    assert Keyring.open(state / "site.keys").find("barn") == barn
    assert {*kept, "overhear-node-arm64.tar"} <= contents(state).keys()
    assert segments.numbers_in(state / "recordings")[0] > 1


def test_the_dashboards_files_make_the_card_that_the_command_makes(site, boot):
    assert overhear("card", site, "--name", "Tor Süd", "--boot", boot) == 0
    running, written = ServedSite(load_base(site)), contents(boot)
    with ExitStack() as held:
        name, bundle = running.open_bundle(held)
        files = running.card_files(1) | {name: bundle.read()}
    stock = written["cmdline.txt"].replace(b"PARTUUID=1-02", b"LABEL=rootfs")
    assert files == written | {"cmdline.txt": stock}


def test_ids_that_a_base_gives_out_fit_its_mesh(site):
    (site / "base.toml").write_text('[site]\n[mesh]\ninterface = "wlan1"\nnetwork = "10.9.0.0/28"')
    ids = range(FIRST_ON_BASE, ServedSite(load_base(site)).highest_camera + 1)
    assert Keyring.open(site / "site.keys").enroll("gate", ids).camera == 1


def test_check_prints_the_settings_without_secrets(tmp_path, capsys):
    text = '[camera]\r\nsource = "rtsp://me:hunter2@cam/1" \r\n[radio]\r\npassword = "hunter2hunter2"\r\n'
    (tmp_path / "node.toml").write_text(text, "utf-16")
    assert overhear("check", tmp_path / "node.toml") == 0
    printed = capsys.readouterr().out
    assert "rtsp://cam/" in printed and "hunter2" not in printed


def test_check_prints_any_name_in_any_locale(site):
    command = [sys.executable, "-m", "overhear", "check", site / "base.toml"]
    printed = subprocess.check_output(command, cwd=ROOT, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert rb"S\xfcd" in printed


def test_the_network_is_open_and_isolated_and_the_dashboard_never_in_clear(site, tmp_path):
    assert overhear("network", site / "base.toml", "--out", tmp_path / "net") == 0
    hostapd = dict(line.split("=") for line in (tmp_path / "net/hostapd.conf").open() if line[0] != "#")
    assert bytes.fromhex(hostapd["ssid2"]).decode() == 'Hof "Süd"'
    assert hostapd["ap_isolate"] == "1\n" and "wpa" not in hostapd
    assert "8080" in (tmp_path / "net/firewall.nft").read_text()
    (site / "base.toml").write_text((site / "base.toml").read_text().replace("#tls = true", "tls = false"))
    assert overhear("network", site / "base.toml", "--out", tmp_path / "net") == 0
    assert "8080" not in (tmp_path / "net/firewall.nft").read_text()


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="needs shellcheck")
def test_scripts_pass_shellcheck():
    scripts = [*ROOT.glob("deploy/**/*.sh"), *ROOT.glob("tests/system/pi/**/*.sh")]
    checked = subprocess.run(["shellcheck", "--format=json", *scripts], capture_output=True)
    assert scripts and json.loads(checked.stdout) == []


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_units_pass_systemd_analyze(tmp_path):
    for unit in (ROOT / "deploy/systemd").iterdir():  # their programs are not installed here
        (tmp_path / unit.name).write_text(re.sub(r"(?m)^(Exec\w+=)\S+", r"\1/bin/true", unit.read_text()))
    checked = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True)
    assert (checked.returncode, b"overhear" in checked.stderr) == (0, False), checked.stderr


def test_a_channel_that_the_country_forbids_is_refused(site, tmp_path):
    assert "nearest is 11" in overhear("init", tmp_path / "new", "--country", "us", "--channel", 13)
    assert not (tmp_path / "new").exists()
    (site / "base.toml").write_text('[radio]\ncountry = "CA"\nchannel = 12\n[video]\n')
    assert "[radio] channel 12 is not allowed in CA" in overhear("check", site)


def test_a_card_gets_the_sites_mesh(site, boot):
    mesh = '[mesh]\ninterface = "wlan1"\nkind = "802.11s"\npassword = "not for you"\nnetwork = "10.9.0.0/24"'
    (site / "base.toml").write_text((site / "base.toml").read_text().replace("[mesh]", mesh))
    assert overhear("card", site, "--name", "gate", "--boot", boot) == 0
    own, shared = vars(load_node(boot / "overhear").mesh), vars(load_base(site).mesh)
    assert own["interface"] == "wlan1" and own.items() <= shared.items()


def test_a_card_that_was_not_swapped_is_pointed_out(site, boot, capsys):
    for name, is_pointed_out in (("gate", False), ("gate", False), ("barn", True)):
        assert overhear("card", site, "--name", name, "--boot", boot) == 0
        assert ("was the card of gate" in capsys.readouterr().err) == is_pointed_out
