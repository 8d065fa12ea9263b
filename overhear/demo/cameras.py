"""Starts and ends the demo's camera processes."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Self

import overhear
from overhear.simulation.links import Pairs
from shared_proto.errors import OverhearError
from shared_proto.wire.hello import BASE
from shared_proto.wire.sealing import NodeKey

_LEAVE_S = 5.0


class CameraProcesses:
    """A location of None is the built-in scene. A process also ends by itself if this one is killed."""

    def __init__(self, scratch: Path, fps: Fraction | None = None, quiet: bool = False) -> None:
        self._scratch, self._fps, self._quiet = scratch, fps, quiet
        self._processes: dict[str, subprocess.Popen[str]] = {}
        self._ports: dict[int, list[int]] = {}  # by camera: where it receives, and where it overhears

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pids(self) -> list[int]:
        return [process.pid for process in self._processes.values()]

    def prepare(self, locations: Mapping[NodeKey, str | None], interval: float | None = None) -> None:
        """Returns when every camera has opened its source. `interval` is that of stills, in seconds."""
        # The very code that this process runs, and none from the current folder.
        search = [str(Path(overhear.__file__).parent.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
        for key, location in locations.items():
            # In a session of its own, so that Ctrl-C reaches only us, and the cameras stop before the base.
            process = self._processes[key.name] = subprocess.Popen(
                [sys.executable, "-P", "-m", "overhear.demo.camera"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                start_new_session=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(search)},
            )
            keys = {
                "camera": key.camera,
                "name": key.name,
                "secret": key.secret.hex(),
                "site": key.site.hex(),
                "originals": str(self._scratch / f"originals-{key.camera}"),
                "fps": str(self._fps or ""),
                "quiet": self._quiet,
            }
            _tell(process, {**keys, "location": location, "cameras": len(locations), "interval": interval})
        for key, process in zip(locations, self._processes.values(), strict=True):
            assert process.stdout is not None
            if not (line := process.stdout.readline()):
                raise OverhearError(f"the camera {key.name} did not start")
            self._ports[key.camera] = json.loads(line)

    def start(self, port: int, start_at: float, links: Pairs | None = None) -> None:
        """`start_at` is on the monotonic clock, which the processes of one machine share."""
        for camera, process in zip(self._ports, self._processes.values(), strict=True):
            near = [ports for c, ports in self._ports.items() if links is None or {camera, c} in links]
            go = {"port": port, "start_at": start_at, "listeners": [sniffer for _, sniffer in near]}
            if links is not None:
                go["in_range"] = [own for own, _ in near] + [port] * ({camera, BASE} in links)
            _tell(process, go)

    def stop(self) -> None:
        for process in self._processes.values():
            with suppress(OSError):
                assert process.stdin is not None
                process.stdin.close()
        deadline = time.monotonic() + _LEAVE_S
        for process in self._processes.values():
            try:
                process.wait(max(0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            assert process.stdout is not None
            process.stdout.close()


def _tell(process: subprocess.Popen[str], brief: Mapping[str, object]) -> None:
    with suppress(OSError):  # its end is noticed where its answer is awaited
        print(json.dumps(brief), file=process.stdin, flush=True)
