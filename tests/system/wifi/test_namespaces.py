"""Relaying with real processes, where the kernel gives the far camera no way to the base."""

import os
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest

from basestation.recording import Recording
from tests.system.wifi.processes import RATE, ProcessSite, shell, until

pytestmark = pytest.mark.slow

NAMES = ("base", "one", "two", "far")
MESH = {"interface": "mesh0", "kind": "existing"}


@contextmanager
def in_range(pairs):
    """A bridge with isolated ports acts as a radio does: it reaches its neighbours and passes nothing on."""
    spaces = {name: f"overhear-{os.getpid()}-{name}" for name in NAMES}
    with ExitStack() as undo:
        for host, space in enumerate(spaces.values(), 1):
            if subprocess.run(f"ip netns add {space}", shell=True, capture_output=True).returncode:
                pytest.skip("network namespaces need root and iproute2")
            undo.callback(subprocess.run, ["ip", "netns", "delete", space], check=True)
            shell(space, "ip link set lo up; ip link add mesh0 up type bridge")
            shell(space, f"ip address add 10.74.48.{host}/23 broadcast + dev mesh0")
        for a, b in pairs:
            shell(spaces[a], f"ip link add to-{b} type veth peer to-{a} netns {spaces[b]}")
            for own, other in ((a, b), (b, a)):
                shell(spaces[own], f"ip link set to-{other} master mesh0")
                shell(spaces[own], f"bridge link set dev to-{other} isolated on; ip link set to-{other} up")
        yield spaces


@contextmanager
def running(folder, pairs):
    with in_range(pairs) as spaces, ProcessSite(folder, spaces, frames=30 * RATE) as site:
        site.configure("base", video={"key_interval": 2 * RATE})
        for name in site.names:
            site.configure(name, mesh=MESH, radio={"overhear": False})
        for name in NAMES:
            site.start(name)
        until(lambda: site.cameras()["far"]["frames"] > 4 * RATE, "the far camera records")
        yield site
        site.assert_whole("far")
        with Recording(folder / "recordings") as recording:
            assert len(recording.spans()[3]) == 1


def test_the_far_camera_has_no_gap_when_a_relay_on_its_only_path_is_killed(tmp_path):
    with running(tmp_path, [("base", "one"), ("one", "two"), ("two", "far")]) as site:
        assert site.cameras()["far"]["route"] == [2, 1]
        until(lambda: site.cameras()["two"]["inter_view_frames"], "a relay predicts from its client")
        site.kill("one")
        until(lambda: "video goes to the spool" in site.log("far"), "the far camera is cut off")
        site.start("one")
        site.assert_whole("two")


def test_the_far_camera_has_no_gap_when_it_must_change_relays(tmp_path):
    with running(tmp_path, [("base", "one"), ("base", "two"), ("one", "far"), ("two", "far")]) as site:
        (relay,) = site.cameras()["far"]["route"]
        site.kill(NAMES[relay])
        died_at = time.time()
        until(lambda: site.cameras()["far"]["last_frame_ms"] > 1000 * died_at, "live video is back")
        print(f"bypassed in {time.time() - died_at:.1f} s")
        assert site.cameras()["far"]["route"] == [3 - relay]
        site.start(NAMES[relay])
