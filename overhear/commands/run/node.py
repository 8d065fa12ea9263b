"""`overhear node`: a camera."""

from pathlib import Path
from typing import Annotated

import typer

from node_agent.spool.storage import DiskStorage
from overhear.commands import options, signals
from overhear.config import load_node
from overhear.node import Node


def node(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The camera's settings.")] = Path("node.toml"),
) -> None:
    """Capture, code and send, until interrupted or until a video file ends."""
    config = load_node(file)
    options.log_to_terminal()
    with DiskStorage(config.spool.folder).claimed():
        camera = Node(config)
        signals.on_interrupt(camera.stop)
        camera.run()
