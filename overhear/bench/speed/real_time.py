"""Real processes on loopback: a camera's memory, and the delay when all share this machine."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np

from node_agent.capture import Source
from overhear.bench.speed.subject import RATE, SD, SETTLE_S, Subject
from overhear.bench.tables import Row
from overhear.demo.site import SCENE, running_site
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import tag_colours, to_frame
from shared_proto.settings import Settings

_PARTS = 6


def memory(subject: Subject, seconds: float) -> list[Row]:
    """Of the second of two cameras. It includes the decoder that reads the camera's file."""
    rows: list[Row] = []
    with TemporaryDirectory(prefix="overhear-bench-") as folder:
        cameras = subject.cameras(2, SD, subject.period(SD))
        files = {name: _write(source, Path(folder) / f"{name}.mp4") for name, source in cameras.items()}
        with running_site(files, None, Settings()) as site:
            for part in range(1, _PARTS + 1):
                time.sleep(max(0, site.start_at + seconds * part / _PARTS - time.monotonic()))
                site.service.check()
                status, camera = _process_status(site.cameras.pids[1]), site.service.status().cameras[1]
                rows.append(
                    {
                        "minutes_of_video": camera.frames / float(RATE) / 60,
                        "inter_view_frames": camera.inter_view_frames,
                        "private_mb": status["RssAnon"],  # without the libraries' code
                        "resident_mb": status["VmRSS"],
                        "peak_mb": status["VmHWM"],
                    }
                )
    return rows


def demo(seconds: float) -> list[Row]:
    """The default demo, without its dashboard, but with a viewer of every camera."""
    delays: list[tuple[int, int]] = []
    with running_site(SCENE, None, Settings()) as site, ExitStack() as viewers:
        for camera in site.service.status().cameras:
            viewers.enter_context(site.service.viewing(camera.id))

        def note(decoded: Decoded) -> None:
            now_ms = site.service.now_ms()
            delays.extend((time_ms, now_ms - time_ms) for time_ms in decoded.record.times_ms)

        site.service.watch(note)
        time.sleep(max(0, site.start_at + SETTLE_S - time.monotonic()))
        from_ms = site.service.now_ms()
        time.sleep(seconds + 1)
        site.service.check()
    measured = [delay for time_ms, delay in delays if 0 <= time_ms - from_ms < 1000 * seconds]
    median, p95 = map(float, np.percentile(measured, (50, 95))) if measured else (None, None)
    return [
        {
            "cameras": len(SCENE),
            "fps": len(measured) / len(SCENE) / seconds,
            "median_ms": median,
            "p95_ms": p95,
        }
    ]


def _write(source: Source, path: Path) -> str:
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", RATE, {"preset": "ultrafast", "qp": "12"})
        stream.codec_context.width, stream.codec_context.height = source.width, source.height
        tag_colours(stream.codec_context)
        stream.time_base = Fraction(1, 15_000)
        for index, capture in enumerate(source.frames()):
            frame = to_frame(capture.picture)
            frame.pts, frame.time_base = index, 1 / RATE
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return str(path)


def _process_status(pid: int) -> Mapping[str, float]:
    lines = (line.split() for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return {words[0].rstrip(":"): int(words[1]) * 1024 / 1e6 for words in lines if words[-1:] == ["kB"]}
