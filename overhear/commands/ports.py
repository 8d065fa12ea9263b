"""The port of a dashboard that a command opens for the user."""

import socket
from typing import Annotated

import typer

from shared_proto.errors import OverhearError

_USUAL_PORT = 8080

Port = Annotated[
    int | None,
    typer.Option(metavar="N", min=0, max=65535, help=f"The dashboard's. Default: {_USUAL_PORT} if free."),
]


def free_port(wanted: int | None, address: str) -> int:
    """Tried first of all, so that a busy port leaves nothing behind."""
    port = _USUAL_PORT if wanted is None else wanted
    try:
        family, *_, where = socket.getaddrinfo(address, port, type=socket.SOCK_STREAM)[0]
        socket.create_server(where, family=family).close()
    except OSError as error:
        if wanted is None:
            return 0
        cause = (error.strerror or "").partition(" (")[0]
        raise OverhearError(f"cannot serve the dashboard on port {port}: {cause}") from error
    return port
