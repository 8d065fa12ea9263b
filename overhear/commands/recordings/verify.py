"""`overhear verify`: whether a recording is sound, and what any damage costs."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from basestation.recording import verify as checks
from overhear.commands.recordings.export import local_time
from overhear.commands.words import counted


def verify(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The recording. A base may be writing to it.")
    ],
    decode: Annotated[bool, typer.Option("--decode", help="Also decode every picture. Much slower.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Check every checksum and dependency in a recording. The status is 1 if video is damaged or lost."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Checking", total=1)
        report = checks.verify(
            folder, decode=decode, progress=lambda share: bar.update(task, completed=share)
        )
    if as_json:
        typer.echo(json.dumps({"sound": report.sound, **dataclasses.asdict(report)}))
    else:
        for camera in report.cameras.values():
            lost = f", and {camera.lost_frames} that cannot be decoded" if camera.lost_frames else ""
            typer.echo(f"{camera.name}: {counted(camera.frames, 'frame')}{lost}")
            for start_ms, end_ms in camera.lost:
                typer.echo(f"  {local_time(start_ms)} to {local_time(end_ms)}")
            for start_ms, end_ms in camera.gaps:
                typer.echo(f"  video is missing from {local_time(start_ms)} to {local_time(end_ms)}")
        for line in (*report.remarks, *report.damage):
            typer.echo(line)
        verdict = "sound" if report.sound else "damaged" if report.damaged else "incomplete"
        typer.echo(f"The recording is {verdict}.")
    if not report.sound:
        raise typer.Exit(1)
