"""Drives a camera's core and the base's in virtual time."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from basestation.core import BaseCore
from basestation.decoding.decoder import LiveDecoder, Outcome
from basestation.ingest.tracker import Arrival
from basestation.station import Station, Store
from node_agent.capture import Capture
from node_agent.core import NodeCore
from overhear.simulation.air import BASE, Air
from overhear.simulation.clock import Alarm, VirtualClock
from shared_proto.wire.sealing import Address


class SimulatedNode:
    """`core` is None while the camera is off. Its clock reads `skew_s` more than the simulation's.

    With `charge_cpu`, coding takes as much virtual time as it really took, so runs no longer repeat.
    """

    def __init__(self, camera: int, clock: VirtualClock, air: Air, *, charge_cpu: bool = False) -> None:
        self.camera, self._clock, self._air, self._charge_cpu = camera, clock, air, charge_cpu
        self.core: NodeCore | None = None
        self.skew_s = 0.0
        self.captured, self.finished = 0, False
        self.cpu_s = 0.0
        self._alarm, self._busy_until = Alarm(clock, self._poll), 0.0
        air.attach(camera, self)

    @property
    def done(self) -> bool:
        return self.finished and (self.core is None or self.core.drained)

    def boot(self, core: NodeCore, skew_s: float) -> None:
        self.core, self.skew_s = core, skew_s
        self._alarm.set(0)

    def film(self, frames: Iterator[Capture], start: float) -> None:
        if (upcoming := next(frames, None)) is not None:
            self._clock.at(start + upcoming.time_us / 1e6, partial(self._capture, upcoming, frames, start))
            return
        self.finished = True
        self._give(lambda core, now: core.finish())

    def receive(self, datagram: bytes, source: Address) -> None:
        self._give(lambda core, now: core.receive(datagram, source, now))

    def overhear(self, frame: bytes) -> None:
        self._give(lambda core, now: core.overhear(frame, now))

    def _capture(self, capture: Capture, frames: Iterator[Capture], start: float) -> None:
        self.captured += self.core is not None
        self._give(lambda core, now: core.capture(capture.picture, now))
        self.film(frames, start)

    def _give(self, action: Callable[[NodeCore, float], None]) -> None:
        if self.core is not None:
            began = time.thread_time()
            action(self.core, self._clock.now + self.skew_s)
            self.cpu_s += time.thread_time() - began
            self._alarm.set(self._busy_until)

    def _poll(self) -> None:
        if self.core is None:
            return
        began = time.thread_time()
        self.core.code(self._clock.now + self.skew_s)
        spent = time.thread_time() - began
        self.cpu_s += spent
        if self._charge_cpu:
            self._busy_until = self._clock.now + spent
            self._clock.at(self._busy_until, self._transmit)
        else:
            self._transmit()

    def _transmit(self) -> None:
        if self.core is None:
            return
        began, now = time.thread_time(), self._clock.now + self.skew_s
        datagrams, next_time = self.core.poll(now), self.core.next_time(now)
        self.cpu_s += time.thread_time() - began
        for datagram, address in datagrams:
            self._air.send(self.camera, datagram, address)
        self._alarm.set(next_time - self.skew_s)


class SimulatedBase:
    """`station` is None while the base is off."""

    def __init__(self, clock: VirtualClock, air: Air) -> None:
        self._clock, self._air = clock, air
        self.station: Station | None = None
        self.on_stored: list[Callable[[Arrival], None]] = []
        self.on_decoded: list[Callable[[Outcome], None]] = []
        self.cpu_s = self.decoding_s = 0.0  # the second is part of the first
        self._live: LiveDecoder | None = None
        self._alarm = Alarm(clock, self._step)
        air.attach(BASE, self)

    @property
    def now(self) -> float:
        return self._clock.now

    def boot(self, core: BaseCore, store: Store, live: LiveDecoder | None) -> None:
        self.station, self._live = Station(core, store, self._stored), live
        self._alarm.set(0)

    def wake(self) -> None:
        """Call after changing the core from outside."""
        self._alarm.set(0)

    def receive(self, datagram: bytes, source: Address) -> None:
        if self.station is not None:
            began = time.thread_time()
            self.station.core.receive(datagram, source, self.now)
            self.cpu_s += time.thread_time() - began
            self._alarm.set(0)

    def overhear(self, frame: bytes) -> None:
        """The base takes only what is addressed to it."""

    def _step(self) -> None:
        if self.station is None:
            return
        began = time.thread_time()
        datagrams = self.station.step(self.now)
        self.cpu_s += time.thread_time() - began
        for datagram, address in datagrams:
            self._air.send(BASE, datagram, address)
        self._alarm.set(self.station.next_time(self.now))

    def _stored(self, arrival: Arrival) -> None:
        for callback in self.on_stored:
            callback(arrival)
        if arrival.live and self._live and self.station:
            began = time.thread_time()
            outcome = self._live.decode(arrival.record)
            self.decoding_s += time.thread_time() - began
            self._live.report(outcome, self.station.core, self.now)
            for watcher in self.on_decoded:
                watcher(outcome)
