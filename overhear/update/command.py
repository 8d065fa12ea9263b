"""`overhear update`: the file that an admin gives to the base."""

import time
from pathlib import Path
from typing import Annotated

import typer

from basestation.files import replace_file
from basestation.ingest.keyring import Keyring
from overhear.config import load_base
from overhear.site.files import explaining_os_errors
from overhear.update import build
from shared_proto.errors import OverhearError
from shared_proto.updates.file import MAX_TRIAL_S


def update(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The site's folder, whose key signs.")],
    clone: Annotated[Path, typer.Option(metavar="DIR", help="The software to put in it.")] = Path("."),
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the file.")] = Path("dist"),
    trial: Annotated[
        int,
        typer.Option(
            metavar="SECONDS",
            min=10,
            max=MAX_TRIAL_S,
            help="How long each machine must work steadily before it keeps the update.",
        ),
    ] = 60,
) -> None:
    """Make an update file from a clone of the project, and sign it for one site."""
    keyring = Keyring.open(load_base(folder).site.keys)
    if not keyring.signing_key:
        raise OverhearError(f"{keyring.path} has no signing key yet; `overhear card` adds one")
    files, needs, release = build.read_clone(clone)
    manifest, data = build.signed(files, needs, release, int(time.time()), trial, keyring.signing_key)
    path = out / f"overhear-{manifest.version}.update"
    with explaining_os_errors(out):
        out.mkdir(parents=True, exist_ok=True)
    replace_file(path, data)
    print(f"{path}: {len(data) // 1000} kB. Give it to the base under Cameras, Updates.")
