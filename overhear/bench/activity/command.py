"""`overhear bench activity`."""

import json
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import cv2
import typer
from rich.console import Console

from basestation.activity.spans import Interval
from node_agent.capture import camera_names
from overhear.bench.activity import accuracy, many, notifying, real_time
from overhear.bench.tables import Row, print_tables
from overhear.bench.video.footage import videos_in
from overhear.commands import options
from overhear.demo.site import SCENE
from shared_proto.errors import OverhearError

_TITLES = {
    "trouble": "Synthetic noise, clouds, exposure steps, dusk, night and shake, with small crossings",
    "footage": "Events in the footage, after coding",
    "outage": "Visitors to the synthetic scene while the base is off for 60 s",
    "notification": "From a synthetic crossing to its notification on loopback",
    "cpu": "What detection adds to the base's CPU",
    "review": "Questions about 100,000 events",
}
ActivityPart = StrEnum("ActivityPart", "trouble footage outage notification cpu review")


def bench_activity(
    folders: Annotated[
        list[Path] | None, typer.Argument(metavar="FOLDER", help="Each has a video for each camera.")
    ] = None,
    visits: Annotated[
        str | None,
        typer.Option(metavar="A-B,...", help="The seconds in which the first folder shows somebody."),
    ] = None,
    minutes: Annotated[float, typer.Option(metavar="N", min=1, max=1440, help="Of synthetic trouble.")] = 60,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="For the synthetic trouble.")] = 100,
    seconds: Annotated[
        int, typer.Option(metavar="N", min=2, max=600, help="For which CPU is measured.")
    ] = 40,
    only: Annotated[
        list[ActivityPart] | None, typer.Option(help="Run only this part. May be repeated.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure what the activity detector finds and what it costs, beside OpenCV's MOG2."""
    truth, videos = (
        _intervals(visits),
        {folder: [str(path) for path in videos_in(folder, 1)] for folder in folders or ()},
    )
    if not videos and (visits or "footage" in (only or ())):
        raise OverhearError("name a folder of footage")
    cv2.setNumThreads(1)

    def cpu() -> list[Row]:
        if videos:
            sites = {f.name: dict(zip(camera_names(own), own, strict=True)) for f, own in videos.items()}
            return [real_time.cpu(name, locations, seconds) for name, locations in sites.items()]
        kinds = ("synthetic, with visitors", True), ("synthetic, always moving", False)
        return [real_time.cpu(title, SCENE, seconds, quiet=quiet) for title, quiet in kinds]

    parts: dict[str, Callable[[], list[Row]]] = {
        "trouble": lambda: accuracy.trouble(60 * minutes, seed),
        "footage": lambda: [
            row for at, f in enumerate(videos) for row in accuracy.footage(f, truth * (not at))
        ],
        "outage": lambda: real_time.outage(60),
        "notification": lambda: notifying.delays(8),
        "cpu": cpu,
        "review": lambda: many.questions(100_000),
    }
    tables = {}
    with Console(stderr=True).status("") as status:
        for part in (part for part in parts if not only or part in only):
            status.update(_TITLES[part])
            if rows := parts[part]():
                tables[part] = rows
    if as_json:
        typer.echo(json.dumps(tables, indent=1))
    else:
        print_tables("Activity", tables, _TITLES)


def _intervals(text: str | None) -> list[Interval]:
    try:
        pairs = (
            [[round(1000 * float(end)) for end in part.split("-")] for part in text.split(",")]
            if text
            else []
        )
        return [(start, end) for start, end in pairs]
    except (ValueError, OverflowError):
        raise OverhearError(f"--visits takes seconds such as 6-20,23-45, not {text!r}") from None
