"""Activity on a real base, with its cameras in processes of their own."""

import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2

from basestation.activity import spans
from basestation.activity.events import EventFilter, Reviewer
from basestation.activity.spans import Interval
from basestation.activity.store import queries
from basestation.ingest.keyring import Keyring
from basestation.service import BaseService
from overhear.bench.tables import Row
from overhear.demo.camera import LOOPBACK
from overhear.demo.cameras import CameraProcesses
from overhear.demo.site import running_site
from overhear.scene import SceneSource
from shared_proto.media.picture import luma
from shared_proto.settings import Settings

_SETTLE_S = 8.0
_OUTAGE_AT_S = 10
_PATIENCE_S = 120.0


def cpu(title: str, locations: Mapping[str, str | None], seconds: float, *, quiet: bool = False) -> Row:
    """The analysing threads beside all others, in a base that has no dashboard and no viewer."""
    with running_site(locations, None, Settings(), quiet=quiet) as site:
        time.sleep(max(0, site.start_at + _SETTLE_S - time.monotonic()))
        own = [thread.ident or 0 for thread in threading.enumerate() if thread.name == "activity"]

        def used_s() -> tuple[float, float]:
            return sum(
                time.clock_gettime(time.pthread_getcpuclockid(each)) for each in own
            ), time.process_time()

        before = used_s()
        time.sleep(seconds)
        ours, whole = (100 * (after - first) / seconds for first, after in zip(before, used_s(), strict=True))
        site.service.check()
    return {
        "footage": title,
        "cameras": len(locations),
        "base_percent_of_a_core": whole - ours,
        "activity_percent_of_a_core": ours,
        "added_percent": 100 * ours / (whole - ours),
    }


def outage(seconds: int) -> list[Row]:
    """Two cameras film the demo's visitors while the base is switched off, and send that video afterwards."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-bench-")))
        keyring, cameras = Keyring.create(scratch / "site.keys"), CameraProcesses(scratch, quiet=True)
        stack.enter_context(cameras).prepare({keyring.enroll(name): None for name in ("left", "right")})
        start_at, origin_ms = time.monotonic() + 1, round((time.time() + 1) * 1000)

        def base(port: int) -> BaseService:
            folder, address = scratch / "recording", (LOOPBACK, port)
            return BaseService(keyring, folder, address=address, settings=Settings(), origin_ms=origin_ms)

        with base(0) as first:
            cameras.start(first.address[1], start_at)
            time.sleep(start_at + _OUTAGE_AT_S - time.monotonic())
        back_s = _OUTAGE_AT_S + seconds
        visits = [
            visit
            for visit in _visits(back_s)
            if visit[0] > 1000 * _OUTAGE_AT_S and visit[1] < 1000 * (back_s - 1)
        ]
        time.sleep(max(0, start_at + back_s - time.monotonic()))
        with base(first.address[1]) as second:
            back_at, store = time.monotonic(), second.activity.store
            during = origin_ms + 1000 * _OUTAGE_AT_S, origin_ms + 1000 * back_s
            while time.monotonic() < back_at + _PATIENCE_S and any(
                spans.without([during], store.ask(queries.analysed, camera, *during))
                for camera in keyring.keys
            ):
                time.sleep(0.5)
            waited_s = time.monotonic() - back_at
            events = [event for _, event in store.ask(queries.page, Reviewer(), EventFilter(*during), 100)]
            cameras.stop()
    rows: list[Row] = []
    for start_ms, end_ms in visits:
        own = [e for e in events if e.start_ms <= origin_ms + end_ms and e.end_ms >= origin_ms + start_ms]
        rows.append(
            {
                "in_view_s": f"{start_ms / 1000:.1f}–{end_ms / 1000:.1f}",
                "events_s": ", ".join(
                    f"{(e.start_ms - origin_ms) / 1000:.1f}–{(e.end_ms - origin_ms) / 1000:.1f}" for e in own
                ),
                "cameras": max((len(event.cameras) for event in own), default=0),
                "all_analysed_after_s": waited_s,
            }
        )
    return rows


def _visits(seconds: int) -> list[Interval]:
    """When either camera's pictures, before coding, differ from the empty scene by far more than noise."""
    found = []
    for camera in 0, 1:
        frames = SceneSource(camera, 2, rate=Fraction(5), frame_count=5 * seconds, quiet=True).frames()
        empty = luma(next(frames).picture)
        for index, capture in enumerate(frames, 1):
            if (cv2.absdiff(luma(capture.picture), empty) > 25).sum() > 20:
                found.append((200 * index, 200 * index))
    return spans.joined(found, 4000)
