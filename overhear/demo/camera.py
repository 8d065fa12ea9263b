"""One of the demo's camera processes. It is briefed on standard input, and ends when that is closed."""

import json
import os
import select
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from ipaddress import IPv4Network
from pathlib import Path
from typing import Any

from node_agent.capture import Source, open_source
from node_agent.capture.files.images import ImageSource
from node_agent.capture.live.streams import LiveSource
from node_agent.capture.timeline import DEFAULT_RATE, MIN_RATE
from node_agent.encoders.h264 import X264
from node_agent.runtime import NodeRuntime
from node_agent.spool.spool import MemoryStorage, Spool
from node_agent.spool.storage import DiskStorage
from node_agent.transport.relay import Relay
from overhear.scene import SceneSource
from overhear.simulation.air import BASE, frame_of
from shared_proto.errors import OverhearError
from shared_proto.radio.hearing import Hearing
from shared_proto.wire.sealing import Address, NodeKey

LOOPBACK = "127.0.0.1"
_SPOOL_BYTES = 64 << 20


class LoopbackRadio:
    """Stands in for monitor mode: each datagram sent also goes to the other cameras, as a radiotap frame."""

    state = Hearing.OK

    def __init__(self, camera: int) -> None:
        self._camera, self._sequence = camera, 0
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._socket.bind((LOOPBACK, 0))
        self._stopping = threading.Event()
        self.port: int = self._socket.getsockname()[1]
        self.listeners: list[int] = []

    def start(self, deliver: Callable[[bytes], None]) -> None:
        threading.Thread(target=self._listen, args=(deliver,), name="monitor", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self._socket.close()

    def radiate(self, datagram: bytes, destination: Address) -> None:
        self._sequence += 1
        frame = frame_of(datagram, self._camera, BASE, self._sequence)
        for port in self.listeners:
            with suppress(OSError):
                self._socket.sendto(frame, (LOOPBACK, port))

    def _listen(self, deliver: Callable[[bytes], None]) -> None:
        with suppress(OSError, ValueError):  # the socket may be closed at any moment
            while not self._stopping.is_set():
                if select.select([self._socket], [], [], 0.5)[0]:
                    deliver(self._socket.recv(4096))


def _read() -> Any:
    return json.loads(sys.stdin.readline() or sys.exit())


def _open_video(brief: dict[str, Any]) -> Source:
    return open_source(brief["location"], true_rate=Fraction(brief["fps"]) if brief["fps"] else None)


def _open_for_stills(brief: dict[str, Any]) -> Source:
    """No faster than is needed. Each image becomes one still."""
    rate = max(1 / max(Fraction(round(1000 * brief["interval"]), 1000), 1 / DEFAULT_RATE), MIN_RATE)
    if brief["location"] is None:
        return SceneSource(brief["camera"] - 1, brief["cameras"], rate=rate, quiet=brief["quiet"])
    source = open_source(brief["location"], rate=rate, pad=True)
    if isinstance(source, ImageSource):
        return source
    source.close()
    return _open_video(brief)  # thinned, a short clip would only ever show its first frame


def _open(brief: dict[str, Any]) -> Source:
    if brief["interval"] is not None:
        return _open_for_stills(brief)
    if brief["location"] is None:
        return SceneSource(brief["camera"] - 1, brief["cameras"], quiet=brief["quiet"])
    return _open_video(brief)


def _stop_with_parent(runtime: NodeRuntime) -> None:
    os.read(sys.stdin.fileno(), 1)
    runtime.stop()


def main() -> None:
    brief = _read()
    key = NodeKey(
        brief["camera"], brief["name"], bytes.fromhex(brief["secret"]), bytes.fromhex(brief["site"])
    )
    source, radio = _open(brief), LoopbackRadio(key.camera)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as reserved:
        reserved.bind((LOOPBACK, 0))
        address = reserved.getsockname()
        print(json.dumps([address[1], radio.port]), flush=True)
        go = _read()
    relay = None
    if "in_range" in go:  # a camera talks only to those whose hellos reach it
        audience = [(LOOPBACK, port) for port in go["in_range"]]
        relay = Relay(key, os.urandom, IPv4Network(LOOPBACK), audience)

    def report_fault(now: float) -> None:
        if isinstance(source, LiveSource):
            runtime.core.context.health["fault"] = source.fault

    radio.listeners = [port for port in go["listeners"] if port != radio.port]
    runtime = NodeRuntime(
        key,
        source,
        Spool(MemoryStorage(), key.camera, _SPOOL_BYTES),
        base=(LOOPBACK, go["port"]),
        bind=address,
        relay=relay,
        sniffer=radio,
        on_sent=radio.radiate,
        on_turn=report_fault,
        start_at=go["start_at"],
        loop=True,
    )
    runtime.core.context.storage = DiskStorage(Path(brief["originals"]))
    runtime.core.context.health["encoder"] = X264.name
    threading.Thread(target=_stop_with_parent, args=(runtime,), daemon=True).start()
    runtime.run()


if __name__ == "__main__":
    try:
        main()
    except OverhearError as error:
        sys.exit(f"overhear: {error}")
