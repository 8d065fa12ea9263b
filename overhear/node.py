"""A camera as node.toml describes it: its source, its encoder, its health and the base's changes to it."""

import logging
import math
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, closing
from fractions import Fraction
from threading import Event

from node_agent import modes
from node_agent.capture import Capture, Source
from node_agent.capture.board import Board
from node_agent.capture.health import board_health
from node_agent.capture.live.picamera import DEFAULT_SIZE, PiCameraSource
from node_agent.capture.live.streams import LiveSource
from node_agent.encoders.hardware.choice import BoardEncoder
from node_agent.encoders.hardware.device import System
from node_agent.keyfile import read_key
from node_agent.listening.monitor import Monitor
from node_agent.runtime import NodeRuntime
from node_agent.spool.spool import Spool
from node_agent.spool.storage import DiskStorage
from node_agent.transport.relay import Relay
from node_agent.transport.updates import UpdateReceiver
from overhear.camera import open_camera
from overhear.config import NodeConfig
from overhear.config.remote import RemoteSettings
from overhear.update.installer import installer_for
from overhear.watchdog import Watchdog
from shared_proto.errors import OverhearError
from shared_proto.wire.sealing import Address

log = logging.getLogger(__name__)

COMPLAINT_S = 40.0  # within the service's watchdog time
_HEALTH_S = 2.0
_STILL_S = 12.0  # the slowest camera gives a frame every 10 s


class Node:
    def __init__(self, config: NodeConfig, system: System | None = None) -> None:
        self._key, self._system = read_key(config.node.key), system
        self._spool = Spool(DiskStorage(config.spool.folder), self._key.camera, config.spool.max_size)
        self._settings = RemoteSettings(config, config.spool.folder / "settings.json")
        self.installer = installer_for(config.file, "node", self._key.signer)
        self._board, self._watchdog = Board(), Watchdog()
        self._stopped = self._start_again = False
        self._runtime: NodeRuntime | None = None
        self._frames, self._frame_at, self._health_at = 0, -math.inf, -math.inf

    def stop(self) -> None:
        """Safe from a signal handler or another thread."""
        self._stopped = True
        if self._runtime:
            self._runtime.stop()

    def run(self) -> None:
        while not self._stopped:
            self._start_again = False
            try:
                self._run_with(self._settings.config)
            except OverhearError as error:
                if self._settings.on_trial:
                    self._settings.give_up(str(error))
                    continue
                if self._watchdog.is_watching and not self._stopped:
                    # Nobody reads a headless camera's log, so the dashboard is told before the restart.
                    log.error("%s", error)
                    self._run_with(self._settings.config, _NoCamera(str(error)))
                if not self._start_again and not self._stopped:
                    raise
            if not self._start_again:
                break
        self._spool.check_written()

    def _run_with(self, config: NodeConfig, stand_in: "_NoCamera | None" = None) -> None:
        radio = config.radio
        try:
            base = _resolve(radio.base, radio.port) if radio.base else None
        except OverhearError:
            if not stand_in:
                raise
            base = None
        interface = radio.interface
        relay, mesh = None, config.mesh
        if mesh.interface:
            everyone = str(mesh.network.broadcast_address), radio.port
            relay, interface = Relay(self._key, os.urandom, mesh.network, [everyone], base), mesh.interface
        with ExitStack() as stack:
            source = stack.enter_context(closing(stand_in or open_camera(config.camera)))
            wanted = "x264" if stand_in else config.camera.encoder
            encoder = BoardEncoder(source.width, source.height, wanted, self._system)
            stack.callback(encoder.close)
            if not stand_in:
                log.info("Encoder: %s (%s).", encoder.name, encoder.reason)
            self._runtime = runtime = NodeRuntime(
                self._key,
                source,
                self._spool,
                base=base,
                # Beacons and hellos come to the base's own port number.
                bind=("0.0.0.0", 0 if base and not relay else radio.port),
                relay=relay,
                clock=self._runtime.core.clock if self._runtime else None,
                sniffer=Monitor(interface, radio.listen_adapter, radio.port, base[0] if base else None)
                if radio.overhear
                else None,
                on_turn=lambda now: self._turn(runtime, source, encoder, now),
                coders=modes.coders_using(encoder),
                hardware_wait=lambda: encoder.waited_s,
            )
            runtime.core.updates = UpdateReceiver(self.installer)
            runtime.core.context.storage = DiskStorage(config.spool.folder / "originals")
            runtime.core.context.storage_bytes = config.spool.max_size
            runtime.core.context.health |= {
                "version": self.installer.version,
                "fault": stand_in.cause if stand_in else "",
            }
            self._frames, self._frame_at, self._health_at = 0, -math.inf, -math.inf
            self._watchdog.ready()
            if self._stopped:  # while it was starting
                runtime.stop()
            runtime.run()

    def _turn(self, runtime: NodeRuntime, source: Source, encoder: BoardEncoder, now: float) -> None:
        context, link = runtime.core.context, runtime.core.link
        if runtime.frames != self._frames:
            self._frames, self._frame_at = runtime.frames, now
        self._watchdog.feed(self._frame_at)
        if self.installer.tend():
            self.stop()
        if isinstance(source, PiCameraSource) and link.time.offset_ms is not None:
            source.grid_offset_us = round((link.time.offset_ms - context.origin_ms) * 1000)
        if isinstance(source, LiveSource):
            context.health["fault"] = source.fault
        if context.shed_level >= 2:  # it has given its neighbours up, and is still short of CPU
            encoder.spare_cpu()
        if not self._start_again:
            connected, settings = link.connected(now), self._settings
            has_orders = connected and context.orders.version >= 0
            self._start_again = has_orders and settings.offer(context.orders.settings.options)
            if not self._start_again:
                working = connected and now < self._frame_at + _STILL_S
                self._start_again = settings.observe(now, working=working)
            if self._start_again:
                log.info("Starting again with other settings.")
                runtime.stop()
            else:
                runtime.core.own_settings = settings.report
        if now >= self._health_at + _HEALTH_S:
            self._health_at = now
            context.health |= board_health(self._board) | {
                "encoder": encoder.name,
                "encoder_reason": encoder.reason,
                "spool_bytes": self._spool.size,
            }
            if isinstance(source, PiCameraSource) and source.skew_us is not None:
                context.health["skew_ms"] = round(abs(source.skew_us) / 500) / 2


class _NoCamera:
    """Lets a camera that cannot capture join for a while, to say why and to empty its spool."""

    width, height = DEFAULT_SIZE
    rate, live = Fraction(1), True
    frame_count: int | None = None

    def __init__(self, cause: str) -> None:
        self.cause, self._closed = cause, Event()

    def frames(self) -> Iterator[Capture]:
        self._closed.wait(COMPLAINT_S)
        yield from ()
        raise OverhearError(self.cause)

    def close(self) -> None:
        self._closed.set()


def _resolve(host: str, port: int) -> Address:
    try:
        return socket.gethostbyname(host), port
    except OSError as error:
        raise OverhearError(f"cannot find the base {host}: {error.strerror}") from error
