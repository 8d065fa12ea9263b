"""`overhear base` and the demo's camera processes, which overhear each other on loopback."""

import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import httpx

from basestation.ingest.keyring import Keyring
from basestation.recording import Recording
from overhear.demo.cameras import CameraProcesses
from tests.basestation.web.conftest import eventually
from tests.media import moving_pictures, write_video

GATE, YARD, SHED = 1, 2, 3  # the first two see one scene, and the third takes stills of another
RATE, SIZE = 10, (192, 128)
PATIENCE_S = 120


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class RealSite(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.recording, self.port = folder, folder / "recordings", free_port()

    def start(self):
        folder, radio = self.folder, free_port(socket.SOCK_DGRAM)
        (folder / "base.toml").write_text(
            f'[radio]\naddress = "127.0.0.1"\nport = {radio}\n[video]\nqp = 26\nplanner = "chain"\n'
            f"[dashboard]\nport = {self.port}\n"
        )
        keyring, clips = Keyring.create(folder / "site.keys"), {}
        for name, seed, offset in (("gate", 0, 0), ("yard", 0, 8), ("shed", 1, 0)):
            pictures = self.pictures(seed, offset)
            clips[keyring.enroll(name)] = str(write_video(folder / f"{name}.mkv", pictures, RATE))
        self.cameras = self.enter_context(CameraProcesses(folder))
        self.cameras.prepare(clips)
        self.start_base()
        password = self.wait_for_line("base", r"with the password (\S+)")
        self.admin = self.client("admin", password)
        stills = {"mode": "stills", "interval": 1, "bpp": 2}
        self.admin.patch(f"/cameras/{SHED}", json={"settings": stills}).raise_for_status()
        self.cameras.start(radio, time.monotonic())
        self.callback(self.cameras.stop)
        eventually(lambda: self.camera(GATE)["frames"] > 10 * RATE, PATIENCE_S)

    def pictures(self, seed, offset):
        return moving_pictures(60, SIZE, seed, offset)

    def run(self, command, *arguments):
        with (self.folder / f"{command}.log").open("w") as log:
            line = [sys.executable, "-u", "-m", "overhear", command, *map(str, arguments)]
            process = subprocess.Popen(line, stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def wait_for_line(self, command, pattern):
        log = self.folder / f"{command}.log"
        return eventually(lambda: re.search(pattern, log.read_text()), PATIENCE_S)[1]

    def start_base(self):
        self.base = self.run("base", self.folder / "base.toml")
        self.wait_for_line("base", r"Dashboard: (\S+)")

    def stop_base(self):
        self.base.terminate()
        assert self.base.wait(PATIENCE_S) == 0

    def client(self, name, password):
        client = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}/api/v1",
            trust_env=False,
            timeout=PATIENCE_S,
            limits=httpx.Limits(max_keepalive_connections=0),  # the base restarts
        )
        self.enter_context(client)
        client.post("/session", json={"name": name, "password": password}).raise_for_status()
        return client

    def open(self, page, where, client=None):
        cookies = (client or self.admin).cookies.items()
        url = f"http://base.test:{self.port}/"
        page.context.add_cookies([{"name": name, "value": value, "url": url} for name, value in cookies])
        page.goto(f"{url}#/{where}")

    def model(self):
        return self.admin.get("/site").json()

    def camera(self, camera):
        return self.admin.get(f"/cameras/{camera}").json()

    def stills(self, **query):
        """Newest first."""
        return self.admin.get(f"/cameras/{SHED}/stills", params=query).json()

    def frame_times(self, camera=GATE):
        with Recording(self.recording) as recording:
            return [time_ms for record in recording.records(camera) for time_ms in record.times_ms]

    def wait_for_prediction(self):
        """Returns the camera that predicts, and the one that it predicts from."""

        def pair():
            helped = [camera for camera in self.model()["cameras"][:2] if camera["inter_view_frames"]]
            return next(((one["id"], one["references"][0]) for one in helped if one["references"]), None)

        return eventually(pair, PATIENCE_S)
