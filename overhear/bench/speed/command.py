"""`overhear bench speed`."""

import json
import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import cv2
import typer
from rich.console import Console

from overhear.bench.speed import base_load, cpu, planning, real_time
from overhear.bench.speed.subject import HD, RATE, SD, Subject
from overhear.bench.tables import Row, print_tables
from overhear.commands import options
from shared_proto.errors import OverhearError

_TITLES = {
    "node": "A camera's CPU time for a 1280×720 frame, beside bare x264's",
    "base": "Cores that the base needs to receive, decode and record in real time",
    "planner": "Planning",
    "delay": f"Watched, from capture to decoded, with a core each and {cpu.LINK_RATE // 10**6} Mbit/s",
    "demo": "The same for the demo's synthetic scene, with every process on this machine",
    "memory": "A 640×360 camera's memory",
}
Part = StrEnum("Part", "node base planner delay demo memory")


def bench_speed(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="FOLDER", help="A video for each camera, scaled to fit. Default: a scene."),
    ] = None,
    seconds: Annotated[int, typer.Option(metavar="N", min=1, max=600, help="Of video, in each run.")] = 20,
    minutes: Annotated[
        float, typer.Option(metavar="N", min=0.05, max=1440, help="For which memory is watched.")
    ] = 1,
    only: Annotated[list[Part] | None, typer.Option(help="Run only this part. May be repeated.")] = None,
    as_json: options.Json = False,
) -> None:
    """Measure CPU time, memory and delay at 15 fps with default settings. The machine should be idle."""
    wanted = [
        part for part in Part if (part in only if only else part != "memory" or sys.platform == "linux")
    ]
    if "memory" in wanted and sys.platform != "linux":
        raise OverhearError("memory can be measured only on Linux")
    cv2.setNumThreads(1)  # times are those of one core
    subject, frames, tables = Subject(folder), int(seconds * RATE), {}
    parts: dict[str, Callable[[], list[Row]]] = {
        "node": lambda: cpu.node(subject, frames),
        "base": lambda: base_load.load(subject, frames, 16, HD) + base_load.load(subject, frames, 32, SD),
        "planner": planning.planning,
        "delay": lambda: cpu.delay(subject, frames),
        "demo": lambda: real_time.demo(seconds),
        "memory": lambda: real_time.memory(subject, 60 * minutes),
    }
    with Console(stderr=True).status("") as status:
        for part in wanted:
            status.update(_TITLES[part])
            tables[part.value] = parts[part]()
    if as_json:
        typer.echo(json.dumps({"footage": subject.name, "seconds": seconds, **tables}, indent=1))
    else:
        print_tables(f"{subject.name}, {seconds} s a run", tables, _TITLES)
