"""`overhear node`: a camera."""

import socket
from fractions import Fraction
from pathlib import Path
from typing import Annotated

import typer

from node_agent.keyfile import read_key
from node_agent.monitor import Monitor, interface_towards
from node_agent.runtime import NodeRuntime
from node_agent.shelf import DiskShelf
from node_agent.sources import Source, open_source
from node_agent.spool import Spool
from overhear.commands import options
from overhear.config import NodeConfig, load_node
from overhear.scene import SceneSource
from shared_proto.errors import OverhearError
from shared_proto.sealing import Address


def node(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The camera's settings.")] = Path("node.toml"),
) -> None:
    """Capture, code and send, until interrupted or until a video file ends."""
    config = load_node(file)
    options.log_to_terminal()
    key, radio = read_key(config.node.key), config.radio
    spool = Spool(DiskShelf(config.spool.folder), key.camera, config.spool.max_size)
    base = _resolve(radio.base, radio.port) if radio.base else None
    interface = radio.interface or (interface_towards(base[0]) if base else "") or "wlan0"
    runtime = NodeRuntime(
        key,
        _open_camera(config),
        spool,
        base=base,
        bind=("0.0.0.0", 0 if base else radio.port),  # beacons come to the base's own port number
        ear=Monitor(interface, radio.listen_adapter, radio.port) if radio.overhear else None,
    )
    options.on_interrupt(runtime.stop)
    runtime.run()


def _resolve(host: str, port: int) -> Address:
    try:
        return socket.gethostbyname(host), port
    except OSError as error:
        raise OverhearError(f"cannot find the base {host}: {error.strerror}") from error


def _open_camera(config: NodeConfig) -> Source:
    camera = config.camera
    kind, _, number = camera.source.partition(":")
    if kind == "scene":
        size, rate = camera.size or (640, 360), camera.fps or Fraction(15)
        return SceneSource(int(number), max(4, int(number) + 1), size, rate)
    return open_source(camera.source, size=camera.size, rate=camera.fps)
