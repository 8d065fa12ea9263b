"""`overhear node`: a camera."""

from pathlib import Path
from typing import Annotated

import typer

from overhear.commands import options
from overhear.config import load_node
from overhear.node import Node


def node(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The camera's settings.")] = Path("node.toml"),
) -> None:
    """Capture, code and send, until interrupted or until a video file ends."""
    config = load_node(file)
    options.log_to_terminal()
    camera = Node(config)
    options.on_interrupt(camera.stop)
    camera.run()
