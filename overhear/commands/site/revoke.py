"""`overhear revoke`: shut a lost or stolen camera out of the site."""

from pathlib import Path
from typing import Annotated

import typer

from basestation.ingest.keyring import Keyring
from basestation.recording import labels
from overhear.commands.operator import operator
from overhear.config import load_base
from shared_proto.errors import OverhearError

_ON_A_PI = Path("/var/lib/overhear")


def revoke(
    node: Annotated[str, typer.Argument(metavar="NODE", help="The camera's name or id.")],
    config: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help=f"base.toml or its folder. Unset: here, or else {_ON_A_PI}."),
    ] = None,
) -> None:
    """Withdraw a camera's key for good. A running base shuts it out and replaces the group key."""
    if config is None:
        here = Path("base.toml")
        config = _ON_A_PI if _ON_A_PI.is_dir() and not here.exists() else here
    site = load_base(config)
    keyring = Keyring.open(site.site.keys)
    shown = labels.load(site.recording.folder)
    enrolled = {camera: key.name for camera, key in keyring.keys.items()}
    named = [camera for camera, name in enrolled.items() if node in (name, shown.get(camera))]
    named = named or [camera for camera in enrolled if node == str(camera)]
    if len(named) > 1:
        choices = " and ".join(f"{camera} (enrolled as {enrolled[camera]!r})" for camera in named)
        raise OverhearError(f"{node!r} names cameras {choices}; give the id")
    if not named and node in keyring.revoked.values():
        typer.echo(f"{node} is revoked already.")
        return
    key = keyring.revoke(enrolled[named[0]] if named else node, operator())
    typer.echo(f"Revoked {key.name} (camera {key.camera}). Its recordings stay.")
    typer.echo("A base that runs on these keys shuts it out within seconds.")
