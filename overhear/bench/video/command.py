"""`overhear bench video`."""

import json
from collections.abc import Collection
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import cv2
import typer
from rich.console import Console
from rich.text import Text

from overhear.bench.tables import Row, print_tables
from overhear.bench.video import budget, footage, orders, plots
from overhear.bench.video.frontier import standing
from overhear.bench.video.study import LINK_RATE, PAPER_GOP, Study
from overhear.commands import options
from shared_proto.errors import OverhearError
from shared_proto.settings import PRESETS, Settings

_TITLES = {
    "frontier": "CPU as a multiple of the baseline's, air saved against it, and quality at QP 30",
    "standing": "Air that Overhear saves against the best rival, and the best that needs no more CPU",
    "rate_distortion": "Air against quality, for the whole site",
    "savings": "Air saved at equal PSNR. The fourth is what the first three come to together.",
    "planners": f"Planners beside the best plan by exhaustive search (at most {orders.MAX_CAMERAS} cameras)",
    "gain_model": f"A pair's saving η with a key frame every {PAPER_GOP}, and the model",
    "delay": f"Delay of a round of {PAPER_GOP} frames at {LINK_RATE // 10**6} Mbit/s, and Domino's model",
    "budget": f"Share of a budget used in any {budget.WINDOW_S:g} s of a {budget.RUN_S} s run",
}


class VideoPart(StrEnum):
    frontier = "frontier"
    savings = "savings"
    planners = "planners"
    model = "model"
    delay = "delay"
    budget = "budget"


def bench_video(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="FOLDER...", help="Holds one video for each camera. The frontier can take several."
        ),
    ],
    frames: options.Frames = None,
    preset: Annotated[str, typer.Option(help="x264's preset, for all parts but the frontier.")] = "medium",
    hold: Annotated[
        float, typer.Option(metavar="SECONDS", help="The delay that the frontier allows every coder.")
    ] = Settings().hold,
    only: Annotated[list[VideoPart] | None, typer.Option(help="Run only this part. May be repeated.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also draw the results, in a new .png, .svg or .pdf file."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure air and CPU beside x264, x265 and SVT-AV1, and check the planners and both papers' models."""
    Settings(preset=preset, hold=hold)
    if preset not in PRESETS:
        raise OverhearError(f"--preset must be one of {', '.join(PRESETS)}")
    wanted = set(only or VideoPart)
    studies = wanted - {VideoPart.frontier}
    if studies and len(folders) > 1:
        raise OverhearError("only the frontier takes several folders: add --only frontier")
    for folder in folders:
        footage.videos_in(folder, 2 if studies else 1)
    if plot:
        options.check_plot(plot)
        if not {VideoPart.frontier, VideoPart.savings, VideoPart.model} & wanted:
            raise OverhearError("--plot draws the parts frontier, savings and model, and none was chosen")
    cv2.setNumThreads(1)  # times are those of one core
    tables: dict[str, list[Row]] = {}
    names = [folder.resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    with Console(stderr=True, markup=False).status("") as status:
        for name, folder in zip(names, folders, strict=True):
            clips = footage.load(folder, frames, least=1)
            if VideoPart.frontier in wanted:
                curves = standing.measure_all(clips, hold, lambda text: status.update(Text(text)))
                tables.setdefault("frontier", []).extend(standing.frontier_rows(name, curves))
                tables.setdefault("standing", []).append(standing.standing_row(name, curves))
        tables |= _studies(Study(clips, preset, lambda text: status.update(Text(text))), studies)
    length = max(len(clip.captures) for clip in clips.values())
    about: dict[str, object] = {"footage": name, "views": len(clips), "frames": length, "preset": preset}
    heading = f"{name}: {len(clips)} views, {length} frames" + f", preset {preset}" * bool(studies)
    if len(folders) > 1:
        about, heading = {}, "Air against CPU"
    if VideoPart.frontier in wanted:
        about["hold"], heading = hold, f"{heading}, with {hold:g} s of delay allowed"
    if as_json:
        typer.echo(json.dumps({**about, **tables}, indent=1))
    else:
        print_tables(heading, tables, _TITLES)
    if plot:
        plots.draw(heading, tables, plot)


def _studies(study: Study, wanted: Collection[VideoPart]) -> dict[str, list[Row]]:
    parts = (
        (VideoPart.savings, "rate_distortion", study.rate_distortion),
        (VideoPart.savings, "savings", study.savings),
        (VideoPart.planners, "planners", study.planners),
        (VideoPart.model, "gain_model", study.gain_model),
        (VideoPart.delay, "delay", study.delay),
        (VideoPart.budget, "budget", study.budgets),
    )
    return {name: measure() for part, name, measure in parts if part in wanted}
