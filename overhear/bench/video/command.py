"""`overhear bench video`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import cv2
import typer
from rich.console import Console
from rich.text import Text

from overhear.bench.tables import print_tables
from overhear.bench.video import budget, footage, orders, plots
from overhear.bench.video.study import LINK_RATE, PAPER_GOP, Study
from overhear.commands import options
from shared_proto.errors import OverhearError
from shared_proto.settings import Settings

_TITLES = {
    "rate_distortion": "Air against quality, for the whole site",
    "savings": "Air saved at equal PSNR. The fourth is what the first three come to together.",
    "planners": f"Planners beside the best plan by exhaustive search (at most {orders.MAX_CAMERAS} cameras)",
    "gain_model": f"A pair's saving η with a key frame every {PAPER_GOP}, and the model",
    "delay": f"Delay of a round of {PAPER_GOP} frames at {LINK_RATE // 10**6} Mbit/s, and Domino's model",
    "budget": f"Share of a budget used in any {budget.WINDOW_S:g} s of a {budget.RUN_S} s run",
}


class VideoPart(StrEnum):
    savings = "savings"
    planners = "planners"
    model = "model"
    delay = "delay"
    budget = "budget"


def bench_video(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Holds one video for each camera.")],
    frames: options.Frames = None,
    preset: options.Preset = "medium",
    only: Annotated[list[VideoPart] | None, typer.Option(help="Run only this part. May be repeated.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also draw the results, in a new .png, .svg or .pdf file."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure air against quality beside plain x264, and check the planners and both papers' models."""
    Settings(preset=preset)
    wanted = only or list(VideoPart)
    if plot:
        options.check_plot(plot)
        if not {VideoPart.savings, VideoPart.model} & set(wanted):
            raise OverhearError("--plot draws the parts savings and model, and neither was chosen")
    cv2.setNumThreads(1)  # times are those of one core
    clips = footage.load(folder, frames)
    with Console(stderr=True, markup=False).status("") as status:
        study = Study(clips, preset, lambda text: status.update(Text(text)))
        parts = (
            (VideoPart.savings, "rate_distortion", study.rate_distortion),
            (VideoPart.savings, "savings", study.savings),
            (VideoPart.planners, "planners", study.planners),
            (VideoPart.model, "gain_model", study.gain_model),
            (VideoPart.delay, "delay", study.delay),
            (VideoPart.budget, "budget", study.budgets),
        )
        tables = {name: measure() for part, name, measure in parts if part in wanted}
    name, length = folder.resolve().name, max(len(clip.captures) for clip in clips.values())
    heading = f"{name}: {len(clips)} views, {length} frames, preset {preset}"
    if as_json:
        about = {"footage": name, "views": len(clips), "frames": length, "preset": preset}
        typer.echo(json.dumps(about | tables, indent=1))
    else:
        print_tables(heading, tables, _TITLES)
    if plot:
        plots.draw(heading, tables, plot)
