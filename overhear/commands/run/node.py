"""`overhear node`: a camera."""

import threading
from pathlib import Path
from typing import Annotated

import typer

from node_agent.spool.storage import DiskStorage
from overhear.commands import options, signals
from overhear.config import load_node
from overhear.node import Node
from overhear.update import launcher


def node(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The camera's settings.")] = Path("node.toml"),
) -> None:
    """Capture, code and send, until interrupted or until a video file ends."""
    config, stopping = load_node(file), threading.Event()
    options.log_to_terminal()
    with DiskStorage(config.spool.folder).claimed():
        camera = Node(config)

        def stop() -> None:
            stopping.set()
            camera.stop()

        signals.on_interrupt(stop)
        camera.run()
    if camera.installer.must_restart and not stopping.is_set():
        launcher.restart(["node", str(file)])
