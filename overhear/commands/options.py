"""Arguments that several commands share."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import Annotated

import typer

from basestation.ingest.keyring import MAX_CAMERAS
from node_agent.capture import Source, camera_names, open_source
from node_agent.capture.timeline import MAX_RATE, MIN_RATE
from overhear.config import parse_bit_rate
from shared_proto.errors import OverhearError
from shared_proto.modes.registry import DEFAULT_MODE, spec_of
from shared_proto.settings.coding import ORDERED
from shared_proto.wire.record import Mode


class Switch(StrEnum):
    on = "on"
    off = "off"


class RoutePlanner(StrEnum):
    air = "air"
    overlap = "overlap"


Preset = Annotated[str, typer.Option(metavar="P", help=ORDERED["preset"].about)]
PlannerName = Annotated[str, typer.Option("--planner", metavar="NAME", help="auto, chain or clusters.")]
Budget = Annotated[
    str | None, typer.Option(metavar="RATE", help="Bits per second for all cameras together, such as 2M.")
]
Links = Annotated[
    str | None,
    typer.Option(metavar="A-B,...", help="Only these pairs are in range, such as base-cam1,cam1-cam2."),
]
Routes = Annotated[RoutePlanner, typer.Option(help="With --links: by least air, or by highest overlap.")]
Frames = Annotated[int | None, typer.Option(metavar="N", min=1, help="Use only each file's first N frames.")]
Fps = Annotated[
    str | None,
    typer.Option(metavar="N", help="The frame rate of images and of bare streams such as .h264 files."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]


def bit_rate(option: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_bit_rate(text)
    except (ValueError, OverhearError) as error:
        raise OverhearError(f"{option} {error}") from error


def frame_rate(text: str | None) -> Fraction | None:
    if text is None:
        return None
    if (
        re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,9}|/[1-9][0-9]{0,8})?", text)
        and MIN_RATE <= Fraction(text) <= MAX_RATE
    ):
        return Fraction(text)
    raise OverhearError(
        f"--fps takes a rate from {MIN_RATE} to {MAX_RATE}, such as 25 or 29.97, not {text!r}"
    )


@contextmanager
def opened_sources(
    locations: Sequence[str], mode: Mode = DEFAULT_MODE, fps: Fraction | None = None
) -> Iterator[dict[str, Source]]:
    """By camera name. All are opened before anything is written, so that bad input leaves nothing behind."""
    if len(locations) > MAX_CAMERAS:
        raise OverhearError(f"one base serves at most {MAX_CAMERAS} cameras, not {len(locations)}")
    with ExitStack() as stack:
        sources = {}
        for name, location in zip(camera_names(locations), locations, strict=True):
            sources[name] = open_source(location, pad=spec_of(mode).keeps_odd_size, true_rate=fps)
            stack.callback(sources[name].close)
        yield sources


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf") or path.exists() or not path.parent.is_dir():
        raise OverhearError(f"--plot takes a new .png, .svg or .pdf file in a folder that exists, not {path}")


def log_to_terminal() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
