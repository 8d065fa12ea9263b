"""`overhear bench dashboard`."""

import asyncio
import json
from collections.abc import Iterator
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from basestation.modes.video.spacing import LONGEST_MS
from overhear.bench.dashboard.browser import chromium, find_chromium
from overhear.bench.dashboard.demo import running_demo
from overhear.bench.dashboard.opening import measure_opening
from overhear.bench.dashboard.recorded.long_recording import record_hours
from overhear.bench.dashboard.recorded.review import measure_review, store_events
from overhear.bench.dashboard.recorded.seeking import measure_seeks
from overhear.bench.dashboard.screen import measure_screen
from overhear.bench.dashboard.viewers import CROWD, STALLED, measure_crowd, measure_stall
from overhear.commands import options
from overhear.demo.site import SCENE
from overhear.scene import SceneSource


class Section(StrEnum):
    open = "open"
    screen = "screen"
    crowd = "crowd"
    stall = "stall"
    seek = "seek"
    review = "review"


_REPORTS = {
    Section.open: "From opening Live to moving, current pictures: median {open_p50_ms:.0f} ms,"
    " worst {open_max_ms:.0f} ms",
    Section.screen: "Capture to screen: median {delay_p50_ms:.0f} ms, p95 {delay_p95_ms:.0f} ms, worst"
    " {delay_max_ms:.0f} ms; {frames_shown_percent:.0f} % of frames shown\n"
    "Views in step: within one frame {within_one_frame_percent:.1f} % of the time, at worst"
    " {most_frames_apart:.0f} apart",
    Section.crowd: f"{CROWD} viewers: {{cpu_ratio:.2f}}× the CPU of one, for {{bytes_ratio:.1f}}× the bytes"
    " ({cpu_no_viewer_percent:.1f}, {cpu_one_viewer_percent:.1f} and {cpu_crowd_percent:.1f} % of a core"
    " for none, one and all)",
    Section.stall: f"{STALLED} stalled viewers leave {{unread_mb:.0f}} MB unread and skip {{skips:.0f}}"
    " times: memory {growth_stalled_mb:+.1f} MB ({growth_before_mb:+.1f} without them); another"
    " viewer's video arrives in {arrival_p95_stalled_ms:.0f} ms at p95 ({arrival_p95_before_ms:.0f})",
    Section.seek: "Seek in {hours:.3g} h ({size_gb:.1f} GB), to the exact frame: median {seek_p50_ms:.0f} ms,"
    " p95 {seek_p95_ms:.0f} ms, worst {seek_max_ms:.0f} ms; to a first picture: median {first_p50_ms:.0f} ms,"
    " worst {first_max_ms:.0f} ms; {seek_cpu_ms:.0f} ms of the base's CPU each\n"
    "Checkpoints, index and framing: {aids_percent:.1f} % of the disk",
    Section.review: "Review on {events:,.0f} events, to the thumbnails (and to the counts and overview): the"
    " last day {day_thumbnails_ms:.0f} ms ({day_whole_ms:.0f}), any time {all_thumbnails_ms:.0f} ms"
    " ({all_whole_ms:.0f}), with a first load of the dashboard {cold_thumbnails_ms:.0f} ms"
    " ({cold_whole_ms:.0f})",
}


def bench_dashboard(
    videos: Annotated[
        list[str] | None, typer.Argument(metavar="VIDEO", help="One for each camera. Default: a scene.")
    ] = None,
    only: Annotated[list[Section] | None, typer.Option(help="Run only this part. Repeatable.")] = None,
    seconds: Annotated[float, typer.Option(metavar="N", min=3, max=900, help="Of each live part.")] = 30,
    hours: Annotated[
        float, typer.Option(metavar="N", min=0.005, max=240, help="To seek in. The scene takes 0.1 GB each.")
    ] = 24,
    events: Annotated[
        int, typer.Option(metavar="N", min=100, max=500_000, help="To open Review on.")
    ] = 100_000,
    clip: Annotated[
        int, typer.Option(metavar="N", min=10, max=3600, help="Seconds that are coded, and then repeated.")
    ] = LONGEST_MS // 1000,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep that recording here, or use the one that is here."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure the dashboard in Chromium: going live, delay, step, the cost of viewers, seeking and Review."""
    parts, results = only or list(Section), {}
    if {Section.open, Section.screen, Section.seek, Section.review} & set(parts):
        find_chromium()
    for part, figures in _run(parts, videos or [], seconds, hours, clip, events, data):
        results[part.value] = {name: round(value, 3) for name, value in figures.items()}
        if not as_json:
            typer.echo(_REPORTS[part].format(**figures))
    if as_json:
        typer.echo(json.dumps({"synthetic": not videos, **results}, indent=1))


def _run(
    parts: list[Section],
    videos: list[str],
    seconds: float,
    hours: float,
    clip_s: int,
    events: int,
    data: Path | None,
) -> Iterator[tuple[Section, dict[str, float]]]:
    with ExitStack() as stack:
        sources = stack.enter_context(options.opened_sources(videos))
        scene = {name: SceneSource(index, len(SCENE)) for index, name in enumerate(SCENE)}
        if set(parts) - {Section.seek, Section.review}:
            with running_demo(videos) as demo:
                if Section.open in parts:
                    yield Section.open, measure_opening(demo)
                if Section.screen in parts:
                    yield Section.screen, measure_screen(demo, seconds)
                if Section.crowd in parts:
                    yield Section.crowd, asyncio.run(measure_crowd(demo, seconds))
                if Section.stall in parts:
                    yield Section.stall, asyncio.run(measure_stall(demo, seconds))
        if Section.seek in parts:
            folder = data or Path(stack.enter_context(TemporaryDirectory(prefix="overhear-bench-")))
            if not (folder / "segments").is_dir():
                typer.echo(f"Writing {hours:g} h of recording to {folder} …", err=True)
                record_hours(sources or scene, folder, hours, 1000 * clip_s)
            yield Section.seek, measure_seeks(folder)
        if Section.review in parts:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-bench-")))
            typer.echo(f"Storing {events:,} events …", err=True)
            record_hours(sources or scene, folder, 0.005, 10_000)
            store_events(folder, events)
            with chromium() as browser:
                yield Section.review, {"events": events, **measure_review(folder, browser)}
