"""How long the playback page takes to show every camera at another time."""

import os
import random
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from basestation.ingest.keyring import Keyring
from basestation.modes.video.spacing import LONGEST_MS
from basestation.recording import Recording
from basestation.recording.store import index
from basestation.service import BaseService
from basestation.web.dashboard import Dashboard
from overhear.bench.dashboard.browser import signed_in
from overhear.demo.camera import LOOPBACK
from shared_proto.errors import OverhearError
from shared_proto.modes.video.batch import CHECKPOINT_MS
from shared_proto.settings import Settings
from shared_proto.wire.record import MAX_TIME_MS

SEEKS = 50
# Types a time into "Go to". Times how long it takes until the caption of every view says that it shows a
# picture from the 10 s before, and until it shows that very time.
_SEEK = """async ([wanted, period]) => {
  const field = document.querySelector(".controls input");
  const within = (ms) => [...document.querySelectorAll(".tile time")]
    .map((caption) => wanted - Date.parse(caption.dateTime))
    .every((early) => early > -250 && early < ms);
  const began = performance.now();
  field.value = new Date(wanted).toISOString().slice(0, 19);
  field.dispatchEvent(new Event("change"));
  const took = [];
  for (const ms of [period + 250, 250]) {
    while (!within(ms)) {
      if (performance.now() - began > 30000) return null;
      await new Promise((resume) => setTimeout(resume, 10));
    }
    took.push(performance.now() - began);
  }
  return took;
}"""


def measure_seeks(folder: Path, seeks: int = SEEKS) -> dict[str, float]:
    with Recording(folder) as recording:
        cameras, size = (
            recording.cameras(),
            recording.size_bytes() + (folder / index.FILE_NAME).stat().st_size,
        )
        buckets = recording.activity(0, MAX_TIME_MS, index.ACTIVITY_SCALES_MS[-1]).values()
        video_bytes = sum(size for lane in buckets for _, _, size in lane)
    first_ms, last_ms = max(c.start_ms or 0 for c in cameras), min(c.end_ms or 0 for c in cameras)
    span_ms = min(LONGEST_MS, last_ms - first_ms - 1000)
    if span_ms < CHECKPOINT_MS:
        raise OverhearError(f"the recording in {folder} is too short to seek in")
    # At random, but evenly over the distances from a checkpoint, and never just after the last seek.
    starts = random.Random(0).choices(range(first_ms, last_ms - span_ms, span_ms), k=seeks)
    offsets = (span_ms * (seeks - number) // seeks for number in range(seeks))
    times = [(start + offset) // 1000 * 1000 for start, offset in zip(starts, offsets, strict=True)]
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-bench-")))
        keyring = Keyring.create(scratch / "site.keys")
        service = stack.enter_context(
            BaseService(keyring, folder, address=(LOOPBACK, 0), settings=Settings())
        )
        dashboard = Dashboard(service, state_folder=scratch / "dashboard", port=0)
        stack.callback(dashboard.stop)
        dashboard.start()
        page = stack.enter_context(signed_in(dashboard.sign_in_link(), "playback"))
        page.wait_for_selector(".tile time[datetime]")
        _drop_from_page_cache(folder)
        cpu_before = time.process_time()
        took = [page.evaluate(_SEEK, [time_ms, CHECKPOINT_MS]) for time_ms in times]
        cpu_s = time.process_time() - cpu_before
    if None in took:
        raise OverhearError("a seek did not show every camera")
    first, exact = np.array(took).T
    return {
        "hours": (last_ms - first_ms) / 3_600_000,
        "size_gb": size / 1e9,
        "aids_percent": 100 * (1 - video_bytes / size),
        "seek_cpu_ms": 1000 * cpu_s / seeks,
        "first_p50_ms": float(np.median(first)),
        "first_max_ms": float(first.max()),
        "seek_p50_ms": float(np.median(exact)),
        "seek_p95_ms": float(np.percentile(exact, 95)),
        "seek_max_ms": float(exact.max()),
    }


def _drop_from_page_cache(folder: Path) -> None:
    """So that the video comes from the disk, as yesterday's would."""
    for path in (folder / "segments").iterdir() if hasattr(os, "posix_fadvise") else ():
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
