"""The radios of a Pi, as mocks: their names, their limits and a camera's firewall."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from overhear.config import NodeConfig, load_base
from overhear.doctor import radios, system
from tests.overhear.site.conftest import overhear, put

DEPLOY = Path(__file__).parents[3] / "deploy"
# Each interface is a file that says what it is. As in the kernel, a name cannot be taken twice.
FAKE_IP = '#!/bin/sh\ncd "$OVERHEAR_SYS/class/net"\n[ "$5" = down ] || { [ ! -e "$6" ] && mv "$4" "$6"; }\n'


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"wlan0": "usb", "wlan1": "own"}, {"wlan0": "own", "wlan1": "usb"}),
        ({"wlan0": "own", "wlan1": "usb"}, {"wlan0": "own", "wlan1": "usb"}),
        ({"wlan1": "own"}, {"wlan0": "own"}),
        ({"wlan0": "usb"}, {"wlan0": "usb"}),
    ],
)
def test_the_on_board_radio_becomes_wlan0(tmp_path, before, after):
    put(tmp_path, "ip", FAKE_IP.encode())
    (tmp_path / "ip").chmod(0o755)
    for name, kind in before.items():
        put(tmp_path, f"class/net/{name}", kind.encode())
        if kind == "own":
            put(tmp_path, f"bus/sdio/drivers/brcmfmac/mmc1:0001:1/net/{name}")
    environment = {"OVERHEAR_SYS": tmp_path, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    subprocess.run([DEPLOY / "radios.sh"], env=environment, check=True)
    assert {path.name: path.read_text() for path in (tmp_path / "class/net").iterdir()} == after


def radio(name, monitor, ldpc):
    modes = "\tSupported interface modes:\n\t\t * managed\n" + "\t\t * monitor\n" * monitor
    return f"Wiphy {name}\n{modes}\tBand 1:\n\t\tCapabilities: 0x1ff\n" + "\t\t\tRX LDPC\n" * ldpc


@pytest.mark.parametrize(
    ("adapter", "status"),
    [("", "skip"), (radio("phy1", True, False), "warn"), (radio("phy1", True, True), "ok")],
)
def test_doctor_warns_of_a_listener_without_ldpc(monkeypatch, adapter, status):
    monkeypatch.setattr(system, "output_of", lambda *_: adapter + radio("phy0", False, False))
    assert radios.check_ldpc(NodeConfig()).status == status


def test_doctor_says_what_the_on_board_access_point_ignores(site, tmp_path, monkeypatch):
    monkeypatch.setattr(radios, "INTERFACES", tmp_path)
    for name, driver in (("wlan0", "brcmfmac"), ("wlan1", "mt76x2u")):
        (tmp_path / name / "device").mkdir(parents=True)
        (tmp_path / name / "device/driver").symlink_to(f"../../drivers/{driver}")
    config = load_base(site)
    findings = [
        radios.check_access_point(
            replace(config, radio=replace(config.radio, interface=name, slow_rates=True))
        )
        for name in ("wlan0", "wlan1", "wlan2")
    ]
    assert [finding.status for finding in findings] == ["warn", "ok", "fail"]
    assert "ignores slow_rates and client isolation" in findings[0].detail


# In a namespace of its own: a camera, and across a link named wlan0 both the base and a stranger.
PROBE = """
set -e
ip link set lo up
unshare --net sleep 30 & far=$!
trap 'kill $far' EXIT
while [ "$(readlink /proc/$far/ns/net)" = "$(readlink /proc/$$/ns/net)" ]; do sleep 0.01; done
ip link add wlan0 type veth peer name air netns $far
ip address add 10.74.47.20/24 dev wlan0 && ip link set wlan0 up
for host in 1 99; do nsenter -t $far -n ip address add 10.74.47.$host/24 dev air; done
nsenter -t $far -n ip link set air up
nft --file "$1" && nft --file "$1"
nsenter -t $far -n "$2" -c '
import socket
for host, kind, port in (1, 1, 22), (99, 1, 22), (1, 1, 80), (99, 2, 7447), (99, 2, 111):
    probe = socket.socket(type=kind)
    probe.settimeout(0.5)
    probe.bind((f"10.74.47.{host}", 0))
    try:
        probe.connect(("10.74.47.20", port)), probe.send(b"?"), probe.recv(1)
    except OSError as error:
        print("reaches" if isinstance(error, ConnectionRefusedError) else "dropped")
'
"""


@pytest.mark.slow
def test_a_cameras_firewall_admits_ssh_only_from_the_base(site, boot, tmp_path):
    environment = {"PATH": f"{os.environ['PATH']}:/usr/sbin"}
    can = all(shutil.which(name, path=environment["PATH"]) for name in ("nft", "ip", "unshare"))
    if not can or subprocess.run(["unshare", "--net", "nft", "list", "tables"], env=environment).returncode:
        pytest.skip("needs nftables and network namespaces")
    assert overhear("card", site, "--name", "gate", "--boot", boot) == 0
    assert overhear("network", boot / "overhear/node.toml", "--out", tmp_path) == 0
    command = ["unshare", "--net", "bash", "-c", PROBE, "-", tmp_path / "camera.nft", sys.executable]
    answers = subprocess.check_output(command, env=environment, text=True).split()
    assert answers == ["reaches", "dropped", "dropped", "reaches", "dropped"]
