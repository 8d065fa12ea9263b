"""`overhear export`: a recording as ordinary video files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from basestation.export.coverage import Note, clock, duration
from basestation.export.export import Exported, export_files, export_mosaic
from basestation.modes.registry import DECODERS
from basestation.recording import RecordedCamera, Recording
from overhear.commands import signals
from overhear.commands.words import counted
from shared_proto.errors import OverhearError

_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_TIME_FORMS = "2026-05-01T14:30 (local unless it has an offset), 90s after the start, or -10m before the end"


class DecoderChoice(StrEnum):
    joint = "joint"
    independent = "independent"


def export(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The recording. A base may be writing to it.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go. None is ever overwritten.")],
    lossless: Annotated[
        bool,
        typer.Option(
            "--lossless", help="Write exactly the decoded pictures: <camera>.mkv, or .png for stills."
        ),
    ] = False,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help=f"Such as {_TIME_FORMS}.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Stop just before this time.")
    ] = None,
    camera: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this camera, by name or id. Repeatable.")
    ] = None,
    mosaic: Annotated[
        bool, typer.Option("--mosaic", help="Write all views side by side in mosaic.mp4.")
    ] = False,
    decoder: Annotated[
        DecoderChoice,
        typer.Option(help="Whether cameras in modes cs and wz are decoded with their neighbours' help."),
    ] = DecoderChoice.joint,
    earlier: Annotated[
        bool,
        typer.Option("--earlier", help="Where the site's time was set back, take the video recorded first."),
    ] = False,
) -> None:
    """Write each camera's video as <camera>.mp4."""
    if mosaic and lossless:
        raise OverhearError("a mosaic scales its pictures, so it cannot be --lossless")
    with Recording(
        folder, None if decoder is DecoderChoice.joint else DECODERS, earlier=earlier
    ) as recording:
        cameras = recording.cameras()
        chosen = [_find_camera(text, cameras) for text in camera] if camera else None
        times = [time for each in cameras for time in (each.start_ms, each.end_ms) if time is not None]
        if not times:
            raise OverhearError(f"{folder} holds no video yet")
        first_ms, last_ms = min(times), max(times)
        start_ms = None if start is None else parse_time("--from", start, first_ms, last_ms)
        end_ms = None if end is None else parse_time("--to", end, first_ms, last_ms)
        since = first_ms if start_ms is None else max(start_ms, first_ms)
        until = last_ms + 1 if end_ms is None else min(end_ms, last_ms + 1)
        if start_ms is not None and end_ms is not None and start_ms >= end_ms:
            raise OverhearError("--from must be before --to")
        if since >= until:
            extent = f"{local_time(first_ms)} to {local_time(last_ms)}"
            raise OverhearError(f"there is no video in that interval; the recording runs from {extent}")
        console = Console(stderr=True)
        with (
            signals.unwinding(),
            Progress(console=console, transient=True, disable=not console.is_terminal) as bar,
        ):
            task = bar.add_task("Exporting", total=until - since)

            def progress(time_ms: int) -> None:
                bar.update(task, completed=time_ms - since)

            notes: list[Note] = []
            what = chosen, start_ms, end_ms
            if mosaic:
                files = [export_mosaic(recording, out / "mosaic.mp4", *what, progress, notes.append)]
            else:
                files = export_files(recording, out, *what, lossless, progress, notes.append)
    broken = _report(files, notes)
    if not mosaic and (lost := broken - {file.camera for file in files}):
        names = ", ".join(each.name for each in cameras if each.id in lost)
        raise OverhearError(f"nothing of {names} can be decoded; the others are in {out}")


def _report(files: Sequence[Exported], notes: Sequence[Note]) -> set[int]:
    """Returns the cameras that have undecodable frames."""
    skipped: Counter[int | None] = Counter()
    for note in notes:
        skipped[note.camera] += note.frames
        skipped[None] += note.frames
    for file in files:
        more = skipped.pop(file.camera, 0)
        left_out = f"; {more} more cannot be decoded" if more else ""
        typer.echo(f"{file.path}: {counted(file.frames, 'frame')}{left_out}")
        if notes and file.end_ms > file.start_ms:  # then the files may differ from what was asked for
            typer.echo(f"  {duration(file.end_ms - file.start_ms)} from {clock(file.start_ms)}", err=True)
    for note in notes:
        when = "" if note.kind == "no_video" else f"From {clock(note.from_ms)}: "
        typer.echo(when + note.text, err=True)
    return {note.camera for note in notes if note.kind == "undecodable"}


def parse_time(option: str, text: str, first_ms: int, last_ms: int) -> int:
    if match := re.fullmatch(r"([+-]?)([0-9]{1,12}(?:\.[0-9]+)?)([smhd]?)", text.strip()):
        distance_ms = round(float(match[2]) * _UNIT_SECONDS[match[3]] * 1000)
        return last_ms + 1 - distance_ms if match[1] == "-" else first_ms + distance_ms
    try:
        return round(datetime.fromisoformat(text.strip()).timestamp() * 1000)
    except (ValueError, OverflowError):
        raise OverhearError(f"{option} is {text!r}; give a time such as {_TIME_FORMS}") from None


def local_time(time_ms: int) -> str:
    return datetime.fromtimestamp(time_ms / 1000).astimezone().isoformat(timespec="seconds")


def _find_camera(text: str, cameras: Sequence[RecordedCamera]) -> int:
    wanted = unicodedata.normalize("NFC", text)
    for field in ("name", "enrolled_name", "id"):
        found = [
            each.id for each in cameras if unicodedata.normalize("NFC", str(getattr(each, field))) == wanted
        ]
        if len(found) > 1:
            raise OverhearError(f"several cameras are called {text!r}; give one of the ids {found}")
        if found:
            return found[0]
    known = ", ".join(repr(each.name) for each in cameras) or "none"
    raise OverhearError(f"there is no camera {text!r}; the recording has {known}")
