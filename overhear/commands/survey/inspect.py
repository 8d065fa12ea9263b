import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from overhear.commands.words import counted
from overhear.survey.inspection import Inspection, inspect_capture

LISTED_STATIONS = 40


def inspect(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="A pcap or pcapng file from a monitor interface.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Tell from a capture what a listening camera can hear."""
    result = inspect_capture(capture)
    if as_json:
        print(json.dumps(asdict(result), indent=2))
        return
    console = Console(highlight=False, markup=False)
    channels = ", ".join(map(str, result.frequencies_mhz))
    console.print(
        f"{counted(result.frames, 'frame')}{channels and f' on {channels} MHz'}:"
        f" {counted(result.udp, 'readable UDP datagram')}, {result.protected} protected,"
        f" {result.damaged} damaged"
    )
    if result.stations:
        console.print(_stations(result))
    console.print(
        f"Verdict: {result.verdict}.", style="green" if result.can_overhear else "red", soft_wrap=True
    )


def _stations(result: Inspection) -> Table:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    table.add_column("Transmitter", no_wrap=True)
    table.add_column("Role", no_wrap=True)
    for heading in ("Frames", "UDP", "Protected", "Retries", "dBm", "Missed"):
        table.add_column(heading, justify="right")
    for each in result.stations[:LISTED_STATIONS]:
        table.add_row(
            *map(str, (each.mac, each.role, each.frames, each.udp, each.protected, each.retries)),
            "-" if each.signal_dbm is None else str(each.signal_dbm),
            "-" if each.loss is None else f"{each.loss:.1%}",
        )
    if len(result.stations) > LISTED_STATIONS:
        table.caption = f"--json lists all {len(result.stations)}"
    return table
