"""This tree as an update, between real processes on loopback. With -s, it prints the restart's length."""

import re
import time
from itertools import pairwise
from pathlib import Path

import httpx
import pytest

from basestation.ingest.keyring import Keyring
from basestation.recording import Recording
from overhear.update import build
from tests.system.faults.real.processes import RATE, Site, wait_for

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
TRIAL_S = 6


class Admin:
    """The base's port changes with each start."""

    def __init__(self, site):
        self._site = site
        wait_for(lambda: "with the password" in site.log("base"), "the password")
        password = re.search(r"with the password (\S+)", site.log("base"))[1]
        with httpx.Client(base_url=self._url(), timeout=60) as client:
            client.post("session", json={"name": "admin", "password": password}).raise_for_status()
            token = client.post("tokens", json={"name": "test", "role": "admin"}).json()["secret"]
        self._client = site.enter_context(
            httpx.Client(headers={"Authorization": f"Bearer {token}"}, timeout=60)
        )

    def _url(self):
        return re.findall(r"Dashboard: (\S+)", self._site.log("base"))[-1] + "api/v1/"

    def ask(self, method, route, **more):
        return self._client.request(method, self._url() + route, **more)

    def wait_for(self, *wanted):
        def has_come():
            time.sleep(0.5)
            try:
                update = self.ask("GET", "update").raise_for_status().json()
            except httpx.TransportError:
                return False
            self.machines = update["machines"]
            return (update["phase"], *(machine["state"] for machine in self.machines)) == wanted

        wait_for(has_come, wanted, 240)


def gaps_of(site):
    with Recording(site.recording) as recording:
        times = [time_ms for time_ms, _ in recording.frames(1)]
    return [(b - a) / 1000 for a, b in pairwise(times) if b - a > 1500 / RATE]


def test_a_good_update_arrives_a_broken_one_rolls_back_and_bad_files_are_refused(tmp_path):
    files, needs, release = build.read_clone(ROOT)
    with Site(tmp_path, seconds=600, cameras=1) as site:
        key, serial = Keyring.open(tmp_path / "site.keys").signing_key, int(time.time())
        manifest, good = build.signed(files, needs, release, serial, TRIAL_S, key)

        def small(serial, key):
            return build.signed({"overhear/__main__.py": b""}, needs, release, serial, TRIAL_S, key)[1]

        site.start_base()
        admin, camera = Admin(site), site.run("node", "cam1")
        wait_for(lambda: site.acknowledged, "video")
        assert admin.ask("PUT", "update", content=good).status_code == 200
        admin.wait_for("checked", "ready", "ready")
        assert admin.ask("POST", "update/install").status_code == 200
        admin.wait_for("finished", "done", "done")
        assert [machine["version"] for machine in admin.machines] == [manifest.version] * 2
        assert site.base.poll() is camera.poll() is None  # both have restarted in place
        (restart_s,) = gaps_of(site)
        print(f"\n{len(good)} bytes. The only gap in the recording is the restart: {restart_s:.1f} s")

        for data, cause in (
            (good[:-1] + bytes([good[-1] ^ 1]), "not those that were signed"),
            (good.replace(b'"trial_s":6', b'"trial_s":1'), "signature is false"),
            (good[: len(good) // 2], "cut short"),
            (small(serial + 1, bytes(32)), "not signed with this site's key"),
            (small(serial - 1, key), "older than one that has been installed"),
        ):
            answer = admin.ask("PUT", "update", content=data)
            assert answer.status_code == 400 and cause in answer.json()["detail"]

        files["overhear/node.py"] += b"\nraise SystemExit('broken')\n"
        broken = build.signed(files, needs, release, serial + 2, TRIAL_S, key)[1]
        assert admin.ask("PUT", "update", content=broken).status_code == 200
        assert admin.ask("POST", "update/install").status_code == 200
        assert camera.wait(240) == 1 and "broken" in site.log("cam1")
        site.run("node", "cam1")  # as systemd does
        admin.wait_for("halted", "done", "rolled_back")
        acknowledged = site.acknowledged
        wait_for(lambda: site.acknowledged != acknowledged, "video from the previous version")
        admin.wait_for("halted", "done", "rolled_back")
        assert admin.machines[1]["version"] == manifest.version
        assert len(gaps_of(site)) == 2
