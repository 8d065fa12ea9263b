"""`overhear survey`: what overhearing would save at a site, before it is built."""

import json
import os
import re
from fractions import Fraction
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from basestation.control.planner.planner import Planner
from node_agent.capture import camera_names
from node_agent.capture.files.images import IMAGE_SUFFIXES
from overhear.commands import options
from overhear.commands.setting_flags import with_setting_flags
from overhear.simulation.air import Conditions
from overhear.simulation.links import out_of_range, parse_links
from overhear.simulation.site import Scenario
from overhear.site.files import explaining_os_errors
from overhear.survey import picture as pictures
from overhear.survey import trials
from overhear.survey.clips import LEAST_FRAMES, are_photos, load_clips
from overhear.survey.tables import print_report
from shared_proto.errors import OverhearError
from shared_proto.settings import Settings

_USUAL_PICTURE = Path("survey.png")


@with_setting_flags("qp", "preset", "key_interval", "batch")
def survey(
    views: Annotated[
        list[str], typer.Argument(metavar="VIDEO_OR_IMAGE", help="A clip or a photo from each position.")
    ],
    links: options.Links = None,
    routes: options.Routes = options.RoutePlanner.air,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The PNG to draw. Default: survey.png; none with --json."),
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="WxH", help="The cameras' size. Default: each file's, up to 720p.")
    ] = None,
    fps: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=60, help="Their rate. Default: each file's, up to 30."),
    ] = None,
    *,
    settings: Settings,
    frames: options.Frames = None,
    planner: options.PlannerName = "auto",
    as_json: options.Json = False,
) -> None:
    """Report overlap, groups, order, routes and air, and whether monitor-mode adapters are worth buying."""
    Planner(planner)
    deaf = out_of_range(parse_links(links, camera_names(views)), len(views))
    if picture and (objection := _objection_to(picture)):
        raise OverhearError(objection)
    clips = load_clips(views, _parse_size(size), Fraction(fps) if fps else None, frames)
    if are_photos(clips) and any(Path(view).suffix.lower() not in IMAGE_SUFFIXES for view in views):
        typer.echo(f"A position gives under {LEAST_FRAMES} frames, so all count as photos.", err=True)
    scenario = Scenario(settings, planner, conditions=Conditions(deaf=deaf), routes=routes if links else None)
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Surveying", total=1)
        report = trials.survey(clips, scenario, lambda share: bar.update(task, completed=share))
    if as_json:
        typer.echo(json.dumps(report.as_json(), indent=1))
    else:
        print_report(report, Console())
        if picture is None and (objection := _objection_to(picture := _USUAL_PICTURE)):
            typer.echo(f"No picture: {objection}. Name another file with --picture.", err=True)
            return
    if picture:
        with explaining_os_errors(picture):
            picture.write_bytes(pictures.draw(report, [clip.captures[0].picture for clip in clips.values()]))
        typer.echo(f"Picture: {picture}", err=as_json)


def _parse_size(text: str | None) -> tuple[int, int] | None:
    match = re.fullmatch(r"([0-9]{1,5})[x×]([0-9]{1,5})", (text or "").strip().lower())
    if text is not None and not match:
        raise OverhearError(f"--size is a width and a height, such as 1280x720, not {text!r}")
    return (int(match[1]), int(match[2])) if match else None


def _objection_to(picture: Path) -> str | None:
    """An earlier survey's picture may be replaced, but no other file: it may be one of the photos."""
    try:
        if picture.suffix.lower() != ".png" or picture.is_dir() or not picture.parent.is_dir():
            return f"{picture} must be a .png file in a folder that exists"
        if not os.access(picture if picture.exists() else picture.parent, os.W_OK):
            return f"there is no permission to write {picture}"
        if picture.is_file() and picture.stat().st_size:
            with picture.open("rb") as file:
                if pictures.SIGNATURE.encode() not in file.read(256):
                    return f"{picture} exists and is no survey, so it is not overwritten"
    except OSError as error:
        return f"cannot write {picture}: {error.strerror}"
    return None
