"""Who runs a command, for the event log."""

import getpass
import os


def operator() -> str:
    try:
        name = os.environ.get("SUDO_USER") or getpass.getuser()
    except (OSError, KeyError):  # a container's user may have no name
        name = f"user {os.getuid()}"
    return f"{name} on the command line"
