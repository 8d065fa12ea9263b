"""`overhear activity`: what happened in a recording."""

import json
import os
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from basestation.activity.analysis.backlog import Backlog, unanalysed
from basestation.activity.events import ActivityEvent, EventFilter, Reviewer
from basestation.activity.store import queries
from basestation.activity.store.archive import ActivityStore
from basestation.activity.store.database import ActivityStoreError
from basestation.modes.registry import DECODERS
from basestation.recording import Recording
from basestation.recording.store.index_view import is_being_written
from overhear.commands.recordings.export import local_time
from overhear.commands.words import counted


def activity(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The recording. A base may be writing to it.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the events as a JSON list.")] = False,
    no_save: Annotated[
        bool, typer.Option("--no-save", help="Write nothing in the recording's folder.")
    ] = False,
) -> None:
    """List the events in a recording, oldest first. Video that has not been analysed yet is analysed now."""
    events = find_events(folder, save=not no_save)
    if as_json:
        typer.echo(json.dumps([_as_data(event) for event in events]))
        return
    with Recording(folder) as recording:
        names = {camera.id: camera.name for camera in recording.cameras()}
    for event in events:
        cameras = ", ".join(names.get(camera, f"camera {camera}") for camera in event.cameras)
        notes = "".join(f"  [{note}]" for note in (*event.zones, *event.labels, *["kept"] * event.kept))
        typer.echo(
            f"{local_time(event.start_ms)}  {(event.end_ms - event.start_ms) / 1000:6.1f} s  {cameras}{notes}"
        )
    typer.echo(f"{counted(len(events), 'event')}.")


def find_events(folder: Path, *, save: bool) -> list[ActivityEvent]:
    with ExitStack() as stack:
        recording = stack.enter_context(Recording(folder, DECODERS))
        store = stack.enter_context(closing(ActivityStore(folder)))
        # Files that another user makes here would shut the base out of its own events.
        if not save or is_being_written(folder) or folder.stat().st_uid != os.geteuid() or not _opens(store):
            scratch = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-activity-")))
            store = stack.enter_context(closing(ActivityStore(folder, scratch)))
        if holes := unanalysed(recording, store):
            preferences, console = store.preferences.get(), Console(stderr=True)
            first_ms, last_ms = (
                min(own[0][0] for own in holes.values()),
                max(own[-1][1] for own in holes.values()),
            )
            with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
                task = bar.add_task("Analysing", total=last_ms - first_ms)
                for time_ms in Backlog(recording, store, lambda: preferences).analyse(holes):
                    bar.update(task, completed=time_ms - first_ms)
        return [
            event for _, event in store.ask(queries.page, Reviewer(), EventFilter(), -1, oldest_first=True)
        ]


def _opens(store: ActivityStore) -> bool:
    """The folder may be read-only."""
    try:
        store.ask(queries.size_bytes)
    except ActivityStoreError:
        return False
    return True


def _as_data(event: ActivityEvent) -> dict[str, object]:
    views = [
        {
            "camera": v.camera,
            "start_ms": v.start_ms,
            "end_ms": v.end_ms,
            "picture_ms": v.best.time_ms,
            "box": v.best.box,
        }
        for v in event.views
    ]
    marks = {"zones": event.zones, "labels": event.labels, "kept": event.kept}
    return {
        "start_ms": event.start_ms,
        "end_ms": event.end_ms,
        "cameras": event.cameras,
        **marks,
        "views": views,
    }
