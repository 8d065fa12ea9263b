"""A base in this process, and its cameras in theirs."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from basestation.ingest.keyring import Keyring
from basestation.service import BaseService
from overhear.demo.camera import LOOPBACK
from overhear.demo.cameras import CameraProcesses
from overhear.demo.folder import Mark, earlier_demo, write_mark
from overhear.simulation.links import Pairs
from shared_proto.modes.registry import spec_of
from shared_proto.settings import Settings

SCENE = dict.fromkeys(f"cam{number}" for number in range(1, 5))
_JOIN_S = 1.0
_SCRATCH_BYTES = 1 << 30


class RunningSite(NamedTuple):
    service: BaseService
    cameras: CameraProcesses
    scratch: Path  # deleted at the end
    start_at: float  # the first frame's capture, on the monotonic clock


@contextmanager
def running_site(
    locations: Mapping[str, str | None],
    data: Path | None,
    settings: Settings,
    planner: str = "auto",
    budget: int | None = None,
    links: Pairs | None = None,
    routes: str = "air",
    camera_settings: Mapping[int, Settings] | None = None,
    fps: Fraction | None = None,
    quiet: bool = False,
) -> Iterator[RunningSite]:
    """By camera name; None is the built-in scene. Without `data`, the recording is temporary."""
    mark = Mark(list(locations), not any(locations.values()), json.dumps(settings.values(), sort_keys=True))
    earlier = earlier_demo(data, locations, mark.synthetic) if data else None
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-demo-")))
        keyring = Keyring.create(scratch / "site.keys")
        cameras = stack.enter_context(CameraProcesses(scratch, fps, quiet))
        interval = None if spec_of(settings.mode).continuous else float(settings.values().get("interval", 0))
        cameras.prepare({keyring.enroll(name): location for name, location in locations.items()}, interval)
        start_at, origin_ms = time.monotonic() + _JOIN_S, round((time.time() + _JOIN_S) * 1000)
        service = BaseService(
            keyring,
            data or scratch / "recording",
            address=(LOOPBACK, 0),
            settings=settings,
            planner=planner,
            budget=budget,
            max_bytes=None if data else _SCRATCH_BYTES,
            fresh=earlier is None,
            origin_ms=origin_ms,
            routes=routes,
        )
        stack.enter_context(service)
        if data:
            write_mark(data, mark)
        wanted = dict(camera_settings or {})
        if earlier and earlier.options != mark.options:  # new flags win over what the last run saved
            wanted = dict.fromkeys(keyring.keys, settings) | wanted
        for camera, own in wanted.items():
            service.configure(camera, own.values())
        stack.callback(cameras.stop)  # while the base can still take their last frames
        cameras.start(service.address[1], start_at, links)
        yield RunningSite(service, cameras, scratch, start_at)
