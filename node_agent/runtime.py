"""Runs a camera's core in real time: its socket, its clock, and the threads that feed it."""

import logging
import math
import os
import queue
import select
import socket
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from typing import Protocol

from node_agent import modes
from node_agent.capture import Source, padding_of
from node_agent.capture.timing import timed_pictures
from node_agent.core import NodeCore
from node_agent.governor import Governor
from node_agent.modes.interface import CoderFactory, Shape
from node_agent.spool.spool import Spool
from node_agent.transport.relay import Relay, Verdict
from node_agent.transport.relay.backlog import room_in
from node_agent.transport.site_clock import NodeClock
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture
from shared_proto.radio.hearing import Hearing
from shared_proto.wire.record import Mode
from shared_proto.wire.sealing import Address, NodeKey

log = logging.getLogger(__name__)

_MAX_PACKETS = 4096
_MAX_PICTURE_BYTES = 32 << 20
_MAX_THREADS = 4
_WAKE_S = 0.2
_JOIN_FIRST_S = 1.0  # a file can wait for the base; a live camera cannot
_FAREWELL_S = 1.5
_UNANSWERED_S = 5.0


class Sniffer(Protocol):
    """Where radiotap frames come from."""

    state: Hearing

    def start(self, deliver: Callable[[bytes], None]) -> None: ...
    def stop(self) -> None: ...


class NodeRuntime:
    """`run` returns when `stop` is called, or when a file has ended and the base has all of it.

    `on_sent` sees each datagram that leaves. `start_at` is when a file's first frame is captured, on
    the monotonic clock. `on_turn` is called with the time several times a second, and may touch `core`.
    `hardware_wait` gives the seconds so far spent waiting for a hardware encoder, with the CPU free.
    """

    def __init__(
        self,
        key: NodeKey,
        source: Source,
        spool: Spool,
        *,
        base: Address | None,
        bind: Address = ("0.0.0.0", 0),
        sniffer: Sniffer | None = None,
        on_sent: Callable[[bytes, Address], None] = lambda datagram, address: None,
        on_turn: Callable[[float], None] = lambda now: None,
        coders: Mapping[Mode, CoderFactory] = modes.CODERS,
        start_at: float | None = None,
        loop: bool = False,
        relay: Relay | None = None,
        clock: NodeClock | None = None,
        hardware_wait: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self._source, self._base, self._sniffer, self._on_sent = source, base, sniffer, on_sent
        self._start_at, self._loop, self._on_turn = start_at, loop, on_turn
        self.frames = 0  # taken in so far
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(bind)
        except OSError as error:
            self._socket.close()
            raise OverhearError(f"cannot listen on UDP port {bind[1]}: {error.strerror}") from error
        self._socket.setblocking(False)  # waiting on a choked radio would hold up coding, and lose frames
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, relay is not None)
        shape = Shape(source.width, source.height, source.rate)
        wall_offset_ms = (time.time() - time.monotonic()) * 1000
        self.core = NodeCore(
            key,
            shape,
            spool,
            os.urandom,
            base=base,
            wall_offset_ms=wall_offset_ms,
            coders=coders,
            relay=relay,
            clock=clock,
        )
        self._worker = self.core.context.worker = ThreadPoolExecutor(1, "coding")
        self.core.context.padding = padding_of(source)
        self.core.context.effort, self.core.context.threads = 0, min(os.cpu_count() or 1, _MAX_THREADS)
        self._hardware_wait, self._waited_s = hardware_wait, hardware_wait()
        self._packets: queue.Queue[Callable[[], None]] = queue.Queue(_MAX_PACKETS)
        room = max(4, _MAX_PICTURE_BYTES // (source.width * source.height * 3 // 2))
        self._pictures: queue.Queue[tuple[Picture, float]] = queue.Queue(room)
        self._wake, self._stopping, self._joined, self._ended, self._closed = (
            threading.Event() for _ in range(5)
        )
        self._radio_lock = threading.Lock()  # guards the relay, and the order of what is sent
        self._failure: BaseException | None = None
        self._skipped = 0
        self._warn_at = time.monotonic() + _UNANSWERED_S  # unless it has joined by then

    def stop(self) -> None:
        """Safe from a signal handler or another thread."""
        self._stopping.set()

    def run(self) -> None:
        receiver = threading.Thread(target=self._receive, name="receive", daemon=True)
        receiver.start()
        threading.Thread(target=self._capture, name="capture", daemon=True).start()
        if self._sniffer:
            self._sniffer.start(
                lambda frame: self._post(partial(self.core.overhear, frame, time.monotonic()))
            )
        try:
            self._serve()
        finally:
            self._stopping.set()
            self._closed.set()
            self.core.shut_down(time.monotonic())
            self._worker.shutdown()
            self._source.close()
            if self._sniffer:
                self._sniffer.stop()
            receiver.join()
            self._socket.close()
        if self._failure is not None:
            raise self._failure

    def _serve(self) -> None:
        core, governor = self.core, Governor(time.monotonic())
        leave_at = float("inf")
        while (began := time.monotonic()) < leave_at:
            self._wake.clear()
            is_over = self._ended.is_set() or self._stopping.is_set()
            late_s = self._take_input()
            core.hearing = self._sniffer.state if self._sniffer else Hearing.SWITCHED_OFF
            core.code(time.monotonic())
            with self._radio_lock:
                now = time.monotonic()
                if core.relay:
                    core.relay.room = room_in(self._socket)
                self._send(core.poll(now))
                next_time = core.next_time(now)
            self._govern(governor, now - began, late_s, now)
            self._note_link(now)
            self._on_turn(now)
            if is_over:
                core.finish(hurry=self._stopping.is_set())
                is_needed = core.relay and core.relay.is_needed(now) and not self._stopping.is_set()
                if core.drained and not is_needed:
                    return
                if self._stopping.is_set():
                    leave_at = min(leave_at, now + _FAREWELL_S * core.link.connected(now))
            self._wake.wait(min(max(next_time - time.monotonic(), 0.001), _WAKE_S))

    def _take_input(self) -> float | None:
        """Returns how long the oldest of the pictures had waited."""
        for _ in range(self._packets.qsize()):
            self._packets.get_nowait()()
        late_s = None
        # A few at a time, so that a backlog leaves in a steady stream and the radio is still served.
        for _ in range(min(self._pictures.qsize(), 4)):
            picture, captured_at = self._pictures.get_nowait()
            late_s = max(late_s or 0, time.monotonic() - captured_at)
            self.core.capture(picture, captured_at)
            self.frames += 1
        if not self._pictures.empty():
            self._wake.set()
        return late_s

    def _send(self, datagrams: list[tuple[bytes, Address]]) -> None:
        for datagram, address in datagrams:
            with suppress(OSError):  # as if the air had lost it
                self._socket.sendto(datagram, address)
                self._on_sent(datagram, address)

    def _govern(self, governor: Governor, busy_s: float, late_s: float | None, now: float) -> None:
        context = self.core.context
        waited_before, self._waited_s = self._waited_s, self._hardware_wait()
        governor.observe(
            max(0, busy_s - self._waited_s + waited_before), late_s, context.orders.settings, now
        )
        context.effort = governor.effort
        if governor.shed_level != context.shed_level:
            context.shed_level = governor.shed_level
            context.health["governor"] = governor.describe(context.orders.settings.plain_preset)
            log.info("%s", context.health["governor"] or "The CPU keeps up again.")
        if self._skipped:
            context.health["skipped_frames"] = self._skipped

    def _note_link(self, now: float) -> None:
        if self.core.link.connected(now) and not self._joined.is_set():
            self._joined.set()
            self._warn_at = math.inf
            hop = self.core.relay.neighbours.next_hop if self.core.relay else None
            address = hop.address if hop else self.core.link.base or ("", 0)
            log.info("Joined the base %s %s.", "through" if hop and hop.hello.path else "at", address[0])
        elif self._joined.is_set() and not self.core.link.connected(now):
            self._joined.clear()
            log.warning("The base does not answer; video goes to the spool.")
        elif now >= self._warn_at:
            self._warn_at = math.inf
            log.warning(
                "No answer from %s; video waits in the spool. Check that it runs, and knows this camera.",
                f"the base at {self._base[0]}:{self._base[1]}" if self._base else "any base",
            )

    def _post(self, delivery: Callable[[], None]) -> None:
        with suppress(queue.Full):  # as if the air had lost it
            self._packets.put_nowait(delivery)
        self._wake.set()

    def _receive(self) -> None:
        while not self._closed.is_set():
            select.select([self._socket], [], [], _WAKE_S)
            with suppress(OSError):
                datagram, sender = self._socket.recvfrom(2048)
                now, relay = time.monotonic(), self.core.relay
                with self._radio_lock if relay else nullcontext():
                    verdict = relay.receive(datagram, sender, now) if relay else Verdict.OWN
                self._post(partial(self.core.accept, verdict, datagram, sender, now))
            self._forward()

    def _forward(self) -> None:
        """On the receiving thread, so that neither other cameras' video nor hellos wait for the coder."""
        if relay := self.core.relay:
            with self._radio_lock:
                relay.room = room_in(self._socket)
                self._send(relay.poll((), time.monotonic()))

    def _capture(self) -> None:
        try:
            if not self._source.live and self._start_at is None:
                self._joined.wait(_JOIN_FIRST_S)
            for timed in timed_pictures(
                self._source, self._stopping, start_at=self._start_at, loop=self._loop
            ):
                if self._stopping.is_set():
                    break
                self._offer(timed)
        except BaseException as error:
            self._failure = None if self._stopping.is_set() else error
            self._stopping.set()
        finally:
            while not self._pictures.empty() and not self._closed.wait(0.01):
                pass
            self._ended.set()
            self._wake.set()

    def _offer(self, timed: tuple[Picture, float]) -> None:
        while not self._stopping.is_set():
            try:
                self._pictures.put(timed, block=not self._source.live, timeout=_WAKE_S)
                break
            except queue.Full:
                if self._source.live:
                    self._skipped += 1
                    break
        self._wake.set()
