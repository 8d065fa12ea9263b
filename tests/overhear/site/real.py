"""Real bases and cameras on loopback."""

import re
import subprocess
import sys
import time
from contextlib import ExitStack

import httpx

from tests.basestation.web.conftest import eventually

PATIENCE_S = 60
SMALL_CAMERA = '[camera]\nsource = "scene:0"\nwidth = 128\nheight = 72\nfps = 5\nencoder = "x264"\n'


class Processes(ExitStack):
    def run(self, command, settings):
        with settings.with_suffix(".log").open("w") as log:
            line = [sys.executable, "-u", "-m", "overhear", command, settings]
            process = subprocess.Popen(line, stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_base(self, folder):
        """The process, and its dashboard's address."""
        base, log = self.run("base", folder / "base.toml"), folder / "base.log"
        eventually(lambda: "Dashboard: " in log.read_text() or base.poll() is not None, PATIENCE_S)
        assert base.poll() is None, log.read_text()
        return base, re.search(r"Dashboard: (\S+)", log.read_text())[1]

    def client(self, url, token):
        headers = {"Authorization": f"Bearer {token}"}
        options = {"trust_env": False, "verify": False, "timeout": PATIENCE_S}
        return self.enter_context(httpx.Client(base_url=f"{url}api/v1", headers=headers, **options))


def wait_for_frames(client, camera, more=15):
    before = client.get(f"/cameras/{camera}").json()["frames"]

    def has_more():
        time.sleep(0.3)
        return client.get(f"/cameras/{camera}").json()["frames"] >= before + more

    eventually(has_more, PATIENCE_S)
