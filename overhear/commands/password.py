"""`overhear password`: the way back in for an operator who can reach the base's files."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from basestation.web.accounts import FIRST_ADMIN, Accounts
from overhear.config import load_base


def password(
    user: Annotated[str, typer.Argument(metavar="USER", help="Whose password to replace.")] = FIRST_ADMIN,
    config: Annotated[Path, typer.Option(metavar="PATH", help="base.toml or its folder.")] = Path(
        "base.toml"
    ),
) -> None:
    """Print a new random password for a user, and sign them out everywhere. The base may be running."""
    with closing(Accounts(load_base(config).dashboard.state)) as accounts:
        first = accounts.create_first_admin() if user == FIRST_ADMIN else None
        typer.echo(f"The password of {user} is now {first or accounts.reset_password(user)}")
