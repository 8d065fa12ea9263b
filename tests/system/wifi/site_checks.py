"""Runs inside the lab's guest: a base and three cameras, as the commands that users run."""

import sys
import tempfile
from pathlib import Path

from overhear.config import load_any
from overhear.site.network import network_files
from shared_proto.radio.hearing import Hearing
from tests.system.wifi.processes import RATE, ROOT, ProcessSite, shell, until

NAMESPACES = {"base": "ap", "left": "sta1", "middle": "sta2", "right": "sta3"}
VIDEO = {"key_interval": 2 * RATE, "preset": "ultrafast"}


def film(site):
    """The cameras' states while all are running, and at the end."""
    for name in NAMESPACES:
        site.start(name)
    until(lambda: all("Joined" in site.log(name) for name in site.names), "all have joined", 900)
    until(lambda: all(c["frames"] > 6 * RATE for c in site.cameras().values()), "all record", 300)
    running = site.cameras()
    for name in reversed(site.names):
        site.assert_whole(name)
    ended = site.cameras()
    print("inter-view frames:", {name: camera["inter_view_frames"] for name, camera in ended.items()})
    return running, ended


def behind_the_access_point(site):
    site.configure("base", video=VIDEO, radio={"beacon": "192.0.2.255"})
    for name in site.names:
        shell(NAMESPACES[name], "iw dev mon0 del")
        site.configure(name, radio={} if name == "right" else {"base": "192.0.2.1"})
    return film(site)


def open_network(site):
    running, ended = behind_the_access_point(site)
    assert [camera["hearing"] for camera in running.values()] == [""] * 3
    # All three may have predicted, if the first to join did not stay at the head of the order.
    assert sum(camera["inter_view_frames"] > 0 for camera in ended.values()) >= 2


def wpa2(site):
    running, ended = behind_the_access_point(site)
    assert [camera["hearing"] for camera in running.values()] == [Hearing.ENCRYPTED.reason] * 3
    assert not any(camera["inter_view_frames"] for camera in ended.values())
    print("ok: the dashboard says:", running["left"]["hearing"])


def in_a_line(site, **mesh):
    """The shipped set-up, with each radio in range of the next one only."""
    shell("ap", "kill $(cat /run/{ap,sta?}.pid); sleep 3")
    for radio, (name, namespace) in enumerate(NAMESPACES.items()):
        # Two simulated radios are in range if their masks share a bit.
        mask = f"echo {3 << radio} >/sys/kernel/debug/ieee80211/phy{radio}/hwsim/group"
        shell(namespace, f"mount -t debugfs none /sys/kernel/debug; {mask}")
        shell(namespace, "iw dev mon0 del; ip address flush dev wlan0")
        own = {"video": VIDEO} if name == "base" else {"radio": {"overhear": False}}
        config = load_any(site.configure(name, mesh={"interface": "wlan0", **mesh}, **own))
        (made := site.folder / f"{name}.network").mkdir()
        for file, text in network_files(config).items():
            (made / file).write_text(text)
        site.spawn(f"{name}.mesh", name, ROOT / "deploy/mesh.sh", made)
    running, ended = film(site)
    assert [camera["route"] for camera in running.values()] == [[], [1], [2, 1]]
    assert [camera["inter_view_frames"] > 0 for camera in ended.values()] == [True, True, False]


CHECKS = {
    "open": open_network,
    "wpa2": wpa2,
    "adhoc": lambda site: in_a_line(site, kind="adhoc"),
    "802.11s": lambda site: in_a_line(site, kind="802.11s", password="not a secret"),
}

if __name__ == "__main__":
    check = sys.argv[1]
    # A relay that began to send before its client joined keeps its place in the plan for 15 s.
    frames = RATE * (20 if check in ("open", "wpa2") else 32)
    # One check starts the commands from nothing, as systemd does.
    with ProcessSite(Path(tempfile.mkdtemp()), NAMESPACES, frames, forks=check != "open") as site:
        CHECKS[check](site)
