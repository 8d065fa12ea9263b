"""The CPU and memory that a stage of 2 megapixels takes, in real camera processes on loopback."""

import os
import time
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import cv2

from basestation.modes.stills.gallery import StoredStill, find_still
from basestation.recording import Recording
from overhear.bench.stills.sets import read
from overhear.demo.site import RunningSite, running_site
from shared_proto.errors import OverhearError
from shared_proto.modes.stills.schedule import Schedule
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode

SIZE = (1920, 1080)
_SCHEDULE = Schedule(interval=3600)
_PATIENCE_S = 120


class Cost(NamedTuple):
    cpu_s: list[float]  # for each stage: the whole process, with decoding what it overheard
    peak_mb: float  # resident


def stage_costs(paths: Sequence[Path]) -> list[Cost]:
    """For each camera. The pictures are tiled to that size, since enlarged ones would be easier to code."""
    with TemporaryDirectory(prefix="overhear-bench-") as scratch:
        locations = {f"cam{n}": _tiled(path, Path(scratch, f"{n}.bmp")) for n, path in enumerate(paths, 1)}
        settings = Settings(Mode.STILLS, options=_SCHEDULE.options())
        with running_site(locations, None, settings) as site, Recording(site.service.folder) as recording:
            pids = site.cameras.pids
            marks = [[_cpu_s(pid)] for pid in pids]
            for stages in range(1, _SCHEDULE.stages + 1):
                stills = _await(site, recording, stages)
                for own, pid in zip(marks, pids, strict=True):
                    own.append(_cpu_s(pid))
                if stages < _SCHEDULE.stages:
                    site.service.refine({s.camera: s.request(s.next_size(_SCHEDULE)) for s in stills})
            return [
                Cost([round(b - a, 2) for a, b in pairwise(own)], _peak_mb(pid))
                for own, pid in zip(marks, pids, strict=True)
            ]


def _tiled(path: Path, target: Path) -> str:
    image = read(path)[: SIZE[1], : SIZE[0]]
    missing = 0, SIZE[1] - image.shape[0], 0, SIZE[0] - image.shape[1]
    cv2.imwrite(str(target), cv2.copyMakeBorder(image, *missing, cv2.BORDER_WRAP))
    return str(target)


def _await(site: RunningSite, recording: Recording, stages: int) -> list[StoredStill]:
    cameras, deadline = range(1, len(site.cameras.pids) + 1), time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        time.sleep(0.1)
        site.service.check()
        found = [
            find_still(recording, c, t) for c in cameras for t in recording.still_times(c, None, None, 1)
        ]
        stills = [still for still in found if still and len(still.steps) == stages]
        if len(stills) == len(cameras):
            return stills
    raise OverhearError(f"the cameras did not send stage {stages} within {_PATIENCE_S} s")


def _cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _peak_mb(pid: int) -> float:
    kibibytes = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    return round(int(kibibytes) * 1024 / 1e6, 1)
