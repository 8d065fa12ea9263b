"""`overhear password`: the way back in for an operator who can reach the base's files."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from basestation.web.access.accounts import FIRST_ADMIN, Accounts
from basestation.web.access.accounts_file import DamagedAccountsError
from overhear.commands.operator import operator
from overhear.config import load_base


def password(
    user: Annotated[str, typer.Argument(metavar="USER", help="Whose password to replace.")] = FIRST_ADMIN,
    config: Annotated[Path, typer.Option(metavar="PATH", help="base.toml or its folder.")] = Path(
        "base.toml"
    ),
) -> None:
    """Print a new random password for a user, and sign them out everywhere. The base may be running.

    If the accounts file is damaged, this sets it aside and starts a new one that has only the admin.
    """
    folder = load_base(config).dashboard.state
    try:
        with closing(Accounts(folder)) as accounts:
            first = accounts.create_first_admin() if user == FIRST_ADMIN else None
            new = first or accounts.reset_password(user)
        change = f"The user {user} was given a new password"
    except DamagedAccountsError:
        if user != FIRST_ADMIN:
            raise
        new, kept = Accounts.start_again(folder)
        change = "The damaged accounts were replaced"
        typer.echo(f"The accounts file was damaged, and is kept as {kept}. Add users and tokens again.")
    typer.echo(f"The password of {user} is now {new}")
    Accounts(folder).leave_event(f"{change} by {operator()}")
