"""`overhear demo`: a whole site on this machine."""

import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from basestation.control.planner.planner import Planner
from basestation.web.dashboard import Dashboard
from overhear.commands import mode_setup, options, signals
from overhear.commands.ports import Port, free_port
from overhear.commands.setting_flags import with_setting_flags
from overhear.commands.words import counted
from overhear.demo.camera import LOOPBACK
from overhear.demo.site import SCENE, running_site
from overhear.simulation.links import parse_links
from shared_proto.settings import Settings


@with_setting_flags(interval="10")
def demo(
    videos: Annotated[
        list[str] | None,
        typer.Argument(metavar="VIDEO", help="One for each camera, played in a loop. Default: a scene."),
    ] = None,
    port: Port = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Record here, after any earlier demo. Default: keep nothing."),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", min=0, help="Stop after this much video.")
    ] = None,
    busy: Annotated[
        bool, typer.Option("--busy", help="Keep the scene moving. Otherwise its visitors come and go.")
    ] = False,
    fps: options.Fps = None,
    *,
    settings: Settings,
    planner: options.PlannerName = "auto",
    budget: options.Budget = None,
    links: options.Links = None,
    routes: options.Routes = options.RoutePlanner.air,
) -> None:
    """Run a base, and one process for each camera, on loopback. With no files, film a synthetic scene."""
    setup = mode_setup.setup_of(settings.mode)
    settings = setup.for_demo(settings)
    Planner(planner)
    bits_per_second = options.bit_rate("--budget", budget)
    true_rate = options.frame_rate(fps)
    with options.opened_sources(videos or [], fps=true_rate) as sources:
        locations: dict[str, str | None] = dict(zip(sources, videos, strict=True)) if videos else SCENE
        sizes = {name: (source.width, source.height) for name, source in sources.items()}
    roles = mode_setup.roles(settings, sizes or dict.fromkeys(SCENE, (0, 0)))
    in_range = parse_links(links, list(locations))
    port = free_port(port, LOOPBACK)
    stopping = threading.Event()
    signals.on_interrupt(stopping.set)
    with ExitStack() as stack:
        site = stack.enter_context(
            running_site(
                locations,
                data,
                settings,
                planner,
                bits_per_second,
                in_range,
                routes,
                roles,
                true_rate,
                not busy,
            )
        )
        dashboard = Dashboard(
            site.service, state_folder=site.scratch / "dashboard", port=port, synthetic=not videos
        )
        stack.callback(dashboard.stop)
        dashboard.start()
        subject = "your footage" if videos else "a synthetic scene"
        typer.echo(f"{counted(len(locations), 'camera')} on {subject}. Ctrl-C stops the demo.")
        typer.echo(f"Open {dashboard.sign_in_link()}{setup.page}")
        while not stopping.wait(0.05) and (seconds is None or time.monotonic() < site.start_at + seconds):
            site.service.check()
        site.cameras.stop()
        for camera in site.service.status().cameras:
            sent = f"{camera.name}: {counted(camera.frames, 'frame')} in {camera.air_bytes / 1000:,.0f} kB"
            helped = camera.inter_view_frames
            typer.echo(f"{sent}; {helped} {'was' if helped == 1 else 'were'} coded against a neighbour")
