"""The real `overhear base` and `overhear node`, each in a network namespace."""

import ctypes
import importlib
import json
import multiprocessing
import os
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

from basestation.ingest.keyring import Keyring
from basestation.recording import Recording
from basestation.web.access.accounts import Accounts
from node_agent.keyfile import write_key
from overhear.cli import COMMANDS, main
from overhear.config.schema import spelled
from tests.media import moving_pictures, psnr, write_video

ROOT = Path(__file__).parents[3]
RATE = 5


def shell(namespace, command):
    done = subprocess.run(["ip", "netns", "exec", namespace, "bash", "-ec", command], capture_output=True)
    assert done.returncode == 0, (command, done.stderr)
    return done.stdout.decode()


def until(condition, what, seconds=60):
    began = asked_at = time.monotonic()
    while not condition():
        assert time.monotonic() < began + seconds, f"timed out: {what}"
        # In the emulated guest, asking can take the CPU from what is being waited for.
        time.sleep(min(max(0.25, 4 * (time.monotonic() - asked_at)), 10))
        asked_at = time.monotonic()
    print(f"ok: {what} ({time.monotonic() - began:.0f} s)", flush=True)


class Forked(multiprocessing.get_context("fork").Process):
    """An `overhear` command that inherits its imports, which take the emulated guest half a minute each time.

    It offers as much of Popen as the site uses.
    """

    def __init__(self, namespace, log, *arguments):
        super().__init__()
        self._namespace, self._log, self._arguments = namespace, log, arguments
        importlib.import_module(f"overhear.{COMMANDS[arguments[0]][0]}")
        self.start()

    def run(self):
        with open(f"/run/netns/{self._namespace}") as namespace:
            assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0
        for stream in (sys.stdout, sys.stderr):
            os.dup2(self._log.fileno(), stream.fileno())
        main(self._arguments)

    def poll(self):
        return self.exitcode

    def wait(self, seconds=None):
        self.join(seconds)
        return self.exitcode


class ProcessSite:
    """`namespaces` maps "base" and each camera's name to where it runs. Cameras have the ids 1, 2, 3 …

    Every camera films one still scene from a little aside, so it matters little which starts first.
    """

    def __init__(self, folder, namespaces, frames, *, forks=False):
        self._forks = forks
        self.folder, self._namespaces, self.frames = folder, namespaces, frames
        self.names = [name for name in namespaces if name != "base"]
        self.processes, self._pictures = {}, {}
        keyring = Keyring.create(folder / "site.keys")
        for at, name in enumerate(self.names):
            write_key(folder / f"{name}.key", keyring.enroll(name))
            self._pictures[name] = moving_pictures(1, (128, 96), offset=2 * at)[0]
            write_video(folder / f"{name}.mkv", [self._pictures[name]] * frames, RATE)
        with closing(Accounts(folder / "dashboard")) as accounts:
            _, self._token = accounts.add_token("tests", "viewer")

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for name in list(self.processes):
            self.kill(name)
        for log in sorted(self.folder.glob("*.log")) if failure else ():
            print(f"--- {log.name}\n{log.read_text()}")

    def configure(self, name, **sections):
        if name != "base":
            own = {"node": {"key": f"{name}.key"}, "spool": {"folder": f"{name}.spool"}}
            sections |= own | {"camera": {"source": f"{name}.mkv", "encoder": "x264"}}
        lines = (f"{s}.{key} = {spelled(v)}\n" for s, keys in sections.items() for key, v in keys.items())
        file = self.folder / f"{name}.toml"
        file.write_text("".join(lines))
        return file

    def start(self, name):
        role = "base" if name == "base" else "node"
        arguments = role, str(self.folder / f"{name}.toml")
        if self._forks:
            with (self.folder / f"{name}.log").open("w") as log:
                self.processes[name] = Forked(self._namespaces[name], log, *arguments)
        else:
            self.spawn(name, name, sys.executable, "-m", "overhear", *arguments)
        if name == "base":
            until(lambda: "Dashboard:" in self.log("base"), "the base is up", 600)

    def spawn(self, label, beside, *command):
        with (self.folder / f"{label}.log").open("w") as log:
            self.processes[label] = subprocess.Popen(
                ["ip", "netns", "exec", self._namespaces[beside], *command],
                stdout=log,
                stderr=log,
                env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"},
            )

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def log(self, name):
        assert self.processes[name].poll() in (None, 0), f"{name} failed"
        return (self.folder / f"{name}.log").read_text()

    def cameras(self):
        """By name, as the dashboard's API gives them."""
        request = f"GET /api/v1/site HTTP/1.0\r\nAuthorization: Bearer {self._token}\r\n\r\n"
        ask = f"exec 3<>/dev/tcp/127.0.0.1/8080; printf %s '{request}' >&3; cat <&3"
        site = json.loads(shell(self._namespaces["base"], ask).partition("\r\n\r\n")[2])
        return {camera["name"]: camera for camera in site["cameras"]}

    def assert_whole(self, name, seconds=300):
        """Waits for the end of the camera's video, and then decodes all of it from the recording."""
        assert self.processes[name].wait(seconds) == 0
        with Recording(self.folder / "recordings") as recording:
            stored = [picture for _, picture in recording.frames(self.names.index(name) + 1)]
        assert len(stored) == self.frames, f"{name}: {len(stored)} of {self.frames} frames"
        assert min(psnr(picture, self._pictures[name]) for picture in stored) > 28
        print(f"ok: {name} has all {self.frames} frames", flush=True)
