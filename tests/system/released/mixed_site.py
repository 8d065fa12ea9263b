"""A simulated site in which some cameras run the first release, each in a process of its own."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path

import pytest

from overhear.simulation.air import BASE, address_of
from overhear.simulation.site import START, SimulatedSite

RELEASE = "5255081"
HERE = Path(__file__).parent


def unpack_release(folder, *more):
    command = ["git", "archive", RELEASE, "node_agent", "shared_proto", *more]
    try:
        archive = subprocess.run(command, cwd=HERE.parents[2], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this needs git and commit {RELEASE}, which a shallow clone or a source archive lacks")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(tar.extractfile(member).read())
    return folder.resolve()


class ReleasedCore:
    """Stands where a NodeCore would. Each call waits for the child's answer, so runs repeat exactly."""

    def __init__(self, release, *arguments):
        self._child = subprocess.Popen(
            [sys.executable, "-P", HERE / "child.py"],
            cwd=release,
            env={**os.environ, "PYTHONPATH": str(release)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._send(arguments)

    def __getattr__(self, name):
        return partial(self._call, name)

    @property
    def drained(self):
        return self._call("drained")

    def capture(self, picture, now):
        self._call("capture", picture.tobytes(), now)

    def close(self):
        self._child.communicate(pickle.dumps(None))

    def _call(self, *request):
        self._send(request)
        return pickle.load(self._child.stdout)

    def _send(self, value):
        pickle.dump(value, self._child.stdin)
        self._child.stdin.flush()


class MixedSite(SimulatedSite):
    def __init__(self, release, old_cameras, *arguments):
        self._release, self._old_cameras = release, old_cameras
        super().__init__(*arguments)

    def boot_node(self, camera):
        if camera not in self._old_cameras:
            super().boot_node(camera)
            return
        key, source, skew_s = self.keys[camera], self.sources[camera - 1], 1000 * camera - START
        core = ReleasedCore(
            self._release,
            (key.camera, key.name, key.secret, key.site),
            (source.width, source.height, source.rate),
            address_of(BASE),
            -1000 * skew_s,
        )
        self._resources.callback(core.close)
        self.nodes[camera].boot(core, skew_s)
