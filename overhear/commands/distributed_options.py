"""The arguments of modes cs and wz, and the part that each camera plays in them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import typer

from shared_proto.errors import OverhearError
from shared_proto.modes.distributed import DISTRIBUTED_MODES, KEY_RATE, METHODS, OPTIONS, check_size
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode

Rate = Annotated[
    float | None,
    typer.Option(
        metavar="R",
        help=f"Mode cs: measurements per pixel, 0.2 by default. The first camera takes {KEY_RATE}.",
    ),
]
TargetPsnr = Annotated[
    float | None, typer.Option(metavar="DB", help="Mode cs: steer that rate toward this estimated quality.")
]
SideInfo = Annotated[
    str | None,
    typer.Option(
        metavar="METHOD", help=f"Mode wz: {', '.join(METHODS)} (the default), for the second camera."
    ),
]


def with_options(
    settings: Settings, rate: float | None, target_psnr: float | None, side_info: str | None
) -> Settings:
    given = {"rate": rate, "target_psnr": target_psnr, "side_info": side_info}
    chosen = {name: value for name, value in given.items() if value is not None}
    for mode in set(DISTRIBUTED_MODES) - {settings.mode}:
        for name in sorted(chosen.keys() & OPTIONS[mode].keys()):
            raise OverhearError(f"--{name.replace('_', '-')} needs --mode {mode.name.lower()}")
    return settings.changed(chosen)


def roles(settings: Settings, sizes: Mapping[str, tuple[int, int]]) -> dict[int, Settings]:
    """The cameras whose settings differ, numbered from 1. A camera on its own has no helper."""
    differing = {}
    if settings.mode is Mode.CS and len(sizes) > 1:
        differing = {1: settings.changed({"rate": KEY_RATE, "target_psnr": 0})}
    elif settings.mode is Mode.WZ and len(sizes) > 1:
        conventional = replace(settings, mode=Mode.VIDEO)
        differing = {camera: conventional for camera in range(1, len(sizes) + 1) if camera != 2}
    for camera, (name, size) in enumerate(sizes.items(), 1):
        if differing.get(camera, settings).mode in DISTRIBUTED_MODES:
            check_size(name, *size)
    return differing
