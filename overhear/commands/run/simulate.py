"""`overhear simulate`: a site on video files, in virtual time."""

import importlib
import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from basestation.control.planner.planner import Planner
from node_agent.capture.files.images import ImageSource
from overhear.commands import mode_setup, options
from overhear.commands.options import Switch
from overhear.commands.setting_flags import with_setting_flags
from overhear.simulation.air import BASE, Conditions, radio_of
from overhear.simulation.links import out_of_range, parse_links, parse_pairs
from overhear.simulation.pcap import PcapWriter
from overhear.simulation.site import Scenario, SimulatedSite
from overhear.simulation.summary import Tally, summary_table
from shared_proto.errors import OverhearError
from shared_proto.modes.registry import spec_of
from shared_proto.settings import Settings


def _share(help_text: str) -> Any:
    return typer.Option(metavar="P", help=help_text)


@with_setting_flags(interval="every image, or 1 for video")
def simulate(
    videos: Annotated[
        list[str],
        typer.Argument(metavar="VIDEO", help="A video file, an image or a folder of images for each camera."),
    ],
    data: Annotated[Path, typer.Option(metavar="DIR", help="Where the recording goes.")],
    *,
    settings: Settings,
    frames: options.Frames = None,
    fps: options.Fps = None,
    planner: options.PlannerName = "auto",
    budget: options.Budget = None,
    loss: Annotated[float, _share("Share of datagrams lost on each link, from 0 to 0.9.")] = 0.0,
    burst: Annotated[
        float, typer.Option(metavar="N", min=1, max=1000, help="Mean length of a run of losses.")
    ] = 1,
    reorder: Annotated[float, _share("Share of datagrams that come up to 20 ms late.")] = 0.0,
    duplicate: Annotated[float, _share("Share of datagrams that come twice.")] = 0.0,
    delay: Annotated[float, typer.Option(metavar="MS", min=0, max=1000, help="One-way delay.")] = 1,
    link_rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="Bits per second that the channel carries, such as 6M.")
    ] = None,
    deaf: Annotated[
        str | None, typer.Option(metavar="A-B,...", help="Pairs of cameras that cannot hear each other.")
    ] = None,
    links: options.Links = None,
    routes: options.Routes = options.RoutePlanner.air,
    monitor: Annotated[Switch, typer.Option(help="Whether cameras have monitor-mode adapters.")] = Switch.on,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same bytes.")] = 0,
    pcap: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every transmission as a radiotap capture.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run the real cameras and base on simulated air, as fast as the CPU allows."""
    Planner(planner)
    for name, share, limit in (("loss", loss, 0.9), ("reorder", reorder, 1), ("duplicate", duplicate, 1)):
        if not 0 <= share <= limit:
            raise OverhearError(f"--{name} is a share from 0 to {limit}, not {share:g}")
    with ExitStack() as stack:
        sources = stack.enter_context(options.opened_sources(videos, settings.mode, options.frame_rate(fps)))
        has_video = not all(isinstance(source, ImageSource) for source in sources.values())
        setup = mode_setup.setup_of(settings.mode)
        settings = setup.for_simulation(settings, has_video)
        if frames is None and any(source.live for source in sources.values()):
            raise OverhearError("a live camera never ends, so simulate needs --frames")
        link, pairs = options.bit_rate("--link-rate", link_rate), parse_pairs("--deaf", deaf, list(sources))
        pairs |= out_of_range(parse_links(links, list(sources)), len(sources))
        conditions = Conditions(
            loss, burst, reorder, duplicate, delay / 1000, link, pairs, monitor is Switch.on
        )
        scenario = Scenario(settings, planner, options.bit_rate("--budget", budget), conditions, seed, frames)
        scenario = replace(scenario, routes=routes if links else None)
        sizes = {name: (source.width, source.height) for name, source in sources.items()}
        scenario = replace(scenario, camera_settings=mode_setup.roles(settings, sizes))
        _check_capture_path(pcap, data)
        for library in setup.libraries:  # if one is missing, no recording is begun
            importlib.import_module(library)
        site = stack.enter_context(SimulatedSite(sources, data, scenario))
        if pcap:
            site.air.on_frame = stack.enter_context(PcapWriter(pcap)).write
        tally = Tally(site)
        _run_with_progress(site)
        summary = tally.summary()
    if as_json:
        typer.echo(json.dumps(summary, indent=1))
    else:
        Console().print(summary_table(summary, stills=not spec_of(settings.mode).continuous))


def _check_capture_path(pcap: Path | None, data: Path) -> None:
    """An earlier simulation's capture may be replaced, but no other file: it may be from the field."""
    try:
        if pcap and (pcap.is_dir() or not (pcap.parent.is_dir() or pcap.parent == data)):
            raise OverhearError(f"cannot write {pcap}: it must be a file in a folder that exists")
        if pcap and pcap.is_file() and pcap.stat().st_size:
            with pcap.open("rb") as file:
                head = file.read(256)
            if not head.startswith(b"\xd4\xc3\xb2\xa1") or radio_of(BASE).mac not in head:
                raise OverhearError(f"{pcap} exists and is no simulation's capture, so it is not overwritten")
    except OSError as error:
        raise OverhearError(f"cannot write {pcap}: {error.strerror}") from error


def _run_with_progress(site: SimulatedSite) -> None:
    limit = site.scenario.frames
    counts = [min(filter(None, (source.frame_count, limit)), default=0) for source in site.sources]
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Simulating", total=sum(counts) if all(counts) else None)
        site.run(lambda captured: bar.update(task, completed=captured))
