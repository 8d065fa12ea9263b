"""`overhear view`: any recording in the dashboard, read-only."""

import threading
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from basestation.activity.monitor import ActivityMonitor
from basestation.recording import Recording
from basestation.web.dashboard import Dashboard
from basestation.web.recorded import RecordedSite
from overhear.commands import signals
from overhear.commands.ports import Port, free_port
from overhear.commands.words import counted
from overhear.config import kinds
from overhear.demo.folder import shows_scene
from shared_proto.errors import OverhearError
from shared_proto.settings.kinds import ipv4_address

_REFRESH_S = 2.0


def view(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A recording of a base, of the demo or of `simulate`.")
    ],
    port: Port = None,
    address: Annotated[
        str, typer.Option(metavar="IP", help="Where to listen. Other than on loopback, it serves HTTPS.")
    ] = "127.0.0.1",
) -> None:
    """Play and export a recording in the dashboard, until interrupted. Nothing in its folder changes."""
    address = kinds.option("--address", ipv4_address, address)
    port, stopping = free_port(port, address), threading.Event()
    with ExitStack() as stack:
        recording = stack.enter_context(Recording(folder))
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-view-")))
        activity = stack.enter_context(closing(ActivityMonitor(folder, scratch=scratch / "activity")))
        site = RecordedSite(recording, activity)
        signals.on_interrupt(stopping.set)
        dashboard = Dashboard(
            site,
            state_folder=scratch,
            address=address,
            port=port,
            title=folder.resolve().name.encode(errors="replace").decode() or "Overhear",
            synthetic=shows_scene(folder),
            read_only=True,
        )
        stack.callback(dashboard.stop)
        dashboard.start()
        activity.start()
        typer.echo(f"{counted(len(site.status().cameras), 'camera')} in {folder}. Ctrl-C closes the view.")
        if dashboard.fingerprint:
            typer.echo(f"Its certificate's SHA-256 fingerprint: {dashboard.fingerprint}")
        typer.echo(f"Open {dashboard.sign_in_link()}#/playback")
        while not stopping.wait(_REFRESH_S):
            if not dashboard.is_running:
                raise OverhearError("the dashboard has stopped")
            with suppress(OverhearError):  # the pages name the cause when they ask for video
                site.refresh()
