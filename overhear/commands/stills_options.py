"""The arguments of `simulate` and `demo` that belong to stills mode."""

from dataclasses import replace
from typing import Annotated

import typer

from shared_proto.errors import OverhearError
from shared_proto.modes.stills.schedule import Schedule
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode

Bpp = Annotated[
    float | None,
    typer.Option(
        metavar="B", help=f"Stills: bits on air per pixel, in all stages together. Default: {Schedule.bpp}."
    ),
]
Stages = Annotated[
    int | None,
    typer.Option(metavar="N", help=f"Stills: stages that share those bits. Default: {Schedule.stages}."),
]
Interval = Annotated[
    float | None,
    typer.Option(
        metavar="S",
        help="Stills: seconds between them. Default: 10 in the demo; else every image, or 1 for video.",
    ),
]


def scheduled(settings: Settings, usual: Schedule, **given: float | None) -> Settings:
    """With the `usual` schedule, changed by the arguments that were given."""
    changes = {name: value for name, value in given.items() if value is not None}
    if settings.mode is not Mode.STILLS:
        if changes:
            raise OverhearError(f"--{next(iter(changes))} needs --mode stills")
        return settings
    try:
        schedule = Schedule.of(usual.options() | changes)
    except OverhearError as error:
        raise OverhearError(f"--{error}") from error
    return replace(settings, options={**settings.options, **schedule.options()})
