"""A camera's logic. It takes pictures, datagrams, radiotap frames and the time, and returns datagrams."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from node_agent import modes
from node_agent.listening.listener import Listener
from node_agent.modes.interface import Coder, CoderContext, CoderFactory, Shape
from node_agent.spool.spool import Spool
from node_agent.transport.link import Link
from node_agent.transport.outbox import DEFAULT_PACE, Outbox
from node_agent.transport.relay import UPSTREAM, Relay, Verdict
from node_agent.transport.reporter import Reporter
from node_agent.transport.site_clock import NodeClock
from node_agent.transport.updates import UpdateReceiver
from shared_proto.errors import MalformedError
from shared_proto.media.picture import Picture
from shared_proto.modes.registry import DEFAULT_MODE, spec_of
from shared_proto.radio.hearing import Hearing
from shared_proto.wire import messages
from shared_proto.wire.gap import gap_record
from shared_proto.wire.messages import Ack, Applied, Command, Message, Orders, Repair, Welcome
from shared_proto.wire.record import Mode, Record, RecordId
from shared_proto.wire.sealing import (
    LINK_OVERHEAD,
    MAX_PLAINTEXT,
    Address,
    ForgedError,
    NodeKey,
    RandomBytes,
    ReplayedError,
)
from shared_proto.wire.shards import air_cost

_PLACEMENT_S = 0.45  # the first batch is the dearest, so it waits this long for a plan
_SPOOL_ANCHOR_S = 20.0  # keeps the backlog seekable, and decodable after its front is discarded
_RESUME_S = 0.8  # after an outage, live video waits no longer than this for a reference
_PAUSED_PROBE_S = 0.5  # with no video on the air, nothing else would show that the base has restarted
_EAGER_S = 0.025
_HELD_PARITY = 0.5
_TAIL_S = 1.0  # after this long with no new record, make sure that the last one arrived


class NodeCore:
    """Times are seconds on any clock that never goes back. Call `poll` after every input and at `next_time`.

    `wall_offset_ms` turns that clock into a guess at Unix time, which serves until the base is heard.
    A spool that an earlier core has used needs that core's `clock`, which knows if its times are guesses.
    """

    def __init__(
        self,
        key: NodeKey,
        shape: Shape,
        spool: Spool,
        random: RandomBytes,
        *,
        base: Address | None = None,
        wall_offset_ms: float = 0,
        coders: Mapping[Mode, CoderFactory] = modes.CODERS,
        relay: Relay | None = None,
        clock: NodeClock | None = None,
    ) -> None:
        first_id = RecordId(key.camera, int.from_bytes(random(4)), 0)
        self.dropped: Counter[str] = Counter()
        self.hearing = Hearing.OK
        self.own_settings: messages.OwnSettings | None = None  # reported, if the driver has a node.toml
        self.updates: UpdateReceiver | None = None  # if the driver has a place to install them
        self.relay = relay
        self.clock = clock or NodeClock(spool, wall_offset_ms)
        self.link = Link(key, first_id.stream, UPSTREAM if relay else base, random, self.clock.earliest_ms)
        self.listener = Listener(key.camera, modes.DECODERS, self.dropped)
        self.context = CoderContext(shape, self.listener, first_id)
        self._outbox = Outbox(spool, first_id, self.listener.witness)
        self._reporter = Reporter(shape)
        self._coders, self._mode = coders, spec_of(DEFAULT_MODE)
        self.coder = self._new_coder()
        self._random = random
        self._hold_until: float | None = None
        self._produced_at = self._anchored_at = -math.inf
        self._resume_by = math.inf
        self._on_clock_from = 0  # earlier records' times were corrected in the spool, and not in memory
        self._spooling = self._finished = self._hurry = False

    @property
    def drained(self) -> bool:
        """Whether the base has confirmed everything captured so far."""
        return self.coder.wake_ms() is None and not self._outbox.unconfirmed

    def site_ms(self, now: float) -> int:
        return self.clock.read(now)

    def capture(self, picture: Picture, captured_at: float) -> None:
        if self._hold_until is None:
            self._hold_until = captured_at + _PLACEMENT_S
        self._reporter.capture(picture, self.context.orders, captured_at)
        self.coder.capture(picture, self.clock.stamp(captured_at))

    def finish(self, *, hurry: bool = False) -> None:
        """No more pictures will come. In a `hurry`, no frame waits for feedback from the base."""
        self._finished, self._hurry = True, hurry

    def shut_down(self, now: float) -> None:
        """Put all that is unconfirmed on the spool's storage."""
        self._produce(now, flush=True)
        self._outbox.spill(now)
        self._outbox.spool.flush(now)

    def overhear(self, frame: bytes, now: float) -> None:
        if self._mode.overhears:  # in other modes, parsing the neighbours' packets costs more than coding
            self.listener.hear(frame, now)

    def receive(self, datagram: bytes, source: Address, now: float) -> None:
        self.accept(
            self.relay.receive(datagram, source, now) if self.relay else Verdict.OWN, datagram, source, now
        )

    def accept(self, verdict: Verdict, datagram: bytes, source: Address, now: float) -> None:
        """The rest of `receive`, for a driver that has shown the datagram to the relay itself."""
        if verdict is Verdict.CARRIED:
            self.listener.hear_datagram(datagram, now)
        if verdict is not Verdict.OWN:
            return
        try:
            for message in (received := self.link.receive(datagram, source, now)):
                self._handle(message, now)
            # An update has its own part of the budget, and must not be paid for twice.
            if not any(isinstance(message, messages.UpdateChunk) for message in received):
                self.context.air_bytes += len(datagram) + LINK_OVERHEAD
        except MalformedError as error:
            causes = {ForgedError: "forged", ReplayedError: "replayed"}
            self.dropped[causes.get(type(error), "malformed")] += 1

    def code(self, now: float) -> None:
        """The slow part of `poll`. Calling it first lets `poll` be told the time that it really sends at."""
        if not self._is_held(now):
            self._produce(now, flush=self._hurry and self._mode.awaits_feedback)

    def poll(self, now: float) -> list[tuple[bytes, Address]]:
        orders, connected = self.context.orders, self.link.connected(now)
        self.code(now)
        self._outbox.tend(now, connected=connected and not orders.paused)
        datagrams = self.link.joins(now)
        repairs = self.listener.repairs(now)
        if connected and self.link.base is not None:
            requests: list[Message] = [*repairs, *self._outbox.take_offers(), *self.context.answers]
            for message in requests:
                self._reporter.say(message, now, 0)
            self._report(now)
            datagrams += [(datagram, self.link.base) for datagram in self._transmit(now)]
        self.context.reports.clear()
        self.context.answers.clear()
        self.context.air_bytes += sum(len(datagram) + LINK_OVERHEAD for datagram, _ in datagrams)
        if self.relay:
            self.relay.neighbours.assigned = orders.next_hop if connected else None
            return self.relay.poll((datagram for datagram, _ in datagrams), now)
        return datagrams

    def next_time(self, now: float) -> float:
        times = [self.link.next_time(now), self._outbox.next_time(), self.listener.next_time()]
        if self.relay:
            times.append(self.relay.next_time(now))
        if self._is_held(now):
            times.append(self._hold_until or now)
        elif (wake_ms := self.coder.wake_ms()) is not None:
            times.append((wake_ms - self.clock.offset_ms) / 1000)
        if self.link.connected(now):
            times += [self._reporter.send_by, self._reporter.introduction_time(self.context.orders)]
            times.append(self.link.probe_time(self._eagerness(now)))
            times += [at for at in (self._tail_at, self._resume_by) if at > now]
        return min(times)

    def _is_held(self, now: float) -> bool:
        return not self.context.orders.placed and self._hold_until is not None and now < self._hold_until

    @property
    def _tail_at(self) -> float:
        return self._produced_at + _TAIL_S + self.context.held_s

    def _eagerness(self, now: float) -> float | None:
        """How often to ask for an Ack, if anything waits for one. Each costs the base a write to its disk."""
        outbox = self._outbox
        if self.context.orders.paused:
            return _PAUSED_PROBE_S
        if outbox.busy or outbox.resting:
            return None
        idle = (self._finished and self.coder.wake_ms() is None) or now >= self._tail_at
        waits = outbox.window_full or (idle and outbox.unconfirmed)
        return _EAGER_S * 2.0 ** min(outbox.fruitless, 4) if waits else None

    def _handle(self, message: Message, now: float) -> None:
        match message:
            case Welcome():
                self._outbox.spill(now)
                self._reporter.restart()
                self._resume(now)
                if self.relay:
                    self.relay.restart()
                self._adopt_clock(now)
                self.context.origin_ms = message.origin_ms
                self.context.orders = Orders(-1, self.context.orders.settings)
            case Ack():
                self._adopt_clock(now)
                if self.link.timing:
                    self._outbox.answered(*self.link.timing, now)
                for record in self._outbox.confirm(message.spans):
                    self.listener.witness(record)
            case Orders() if message.version >= self.context.orders.version:
                if self.context.orders.version >= 0:  # a Welcome's orders need no receipt
                    self._reporter.say(Applied(message.version), now)
                self._obey(message, now)
            case Repair():
                self._outbox.repair(message, self._remembered(message.record), now)
            case messages.UpdateOffer() if self.updates:
                self._reporter.say(self.updates.offer(message, now), now, 0)
            case messages.UpdateChunk() if self.updates and (status := self.updates.chunk(message, now)):
                self._reporter.say(status, now, 0)
            case Command():
                try:
                    self.coder.command(message.payload)
                except MalformedError:  # it may be another mode's, and the rest of the datagram is sound
                    self.dropped["malformed"] += 1

    def _resume(self, now: float) -> None:
        if self._mode.overhears and self._mode.continuous and self.context.next_id.sequence:
            self._resume_by = now + _RESUME_S

    def _remembered(self, record: RecordId) -> Record | None:
        """A neighbour's, or one of our own that the base confirmed and has lost since."""
        is_own = record.camera == self.context.next_id.camera
        if is_own and (record.sequence < self._on_clock_from or not self._outbox.was_confirmed(record)):
            return None
        return self.listener.find(record)

    def _adopt_clock(self, now: float) -> None:
        offset_ms = self.link.time.offset_ms
        assert offset_ms is not None
        if self.clock.would_jump(offset_ms):  # the coder's times belong to the old clock
            self._produce(now, flush=True, live=False)
            self.coder, self._hold_until = self._new_coder(), None
            self._on_clock_from = self.context.next_id.sequence
        self.clock.set(offset_ms, now)
        self.listener.offset_ms = offset_ms

    def _obey(self, orders: Orders, now: float) -> None:
        assert self.link.welcome is not None
        orders = self._feasible(orders)
        if switches := orders.settings.mode is not self._mode.number:
            self._produce(now, flush=True)
        previous, self.context.orders = self.context.orders, orders
        if switches:
            self._mode = spec_of(orders.settings.mode)
            self.coder = self._new_coder()
        if orders.anchor_ms not in (0, previous.anchor_ms):
            self.coder.anchor(orders.anchor_ms)
        self.listener.allow_for_holding(self.context.held_s, self.context.held_bytes)
        self.listener.follow(self.link.welcome.group_key, orders.peers, orders.references)
        # Parity that is sent unasked may be wasted, and held video has the time to be asked.
        self._outbox.loss = orders.loss_percent / 100 * (_HELD_PARITY if self.context.held_s else 1)
        self._outbox.pace = orders.pace or DEFAULT_PACE
        self._outbox.limiter.allow(orders.backfill, orders.share)

    def _feasible(self, orders: Orders) -> Orders:
        """A newer base may order a mode that this camera lacks. It keeps its own, and obeys the rest."""
        health = self.context.health
        if orders.settings.mode in self._coders:
            if "mode_fault" in health:
                health["mode_fault"] = ""
            return orders
        health["mode_fault"] = f"This camera lacks the ordered mode, and stays in {self._mode.name}."
        return replace(orders, settings=replace(orders.settings, mode=self._mode.number))

    def _new_coder(self) -> Coder:
        return self._coders[self._mode.number](self.context)

    def _produce(self, now: float, *, flush: bool = False, live: bool = True) -> None:
        context = self.context
        live = live and self.link.connected(now) and not context.orders.paused
        context.now, context.now_ms, context.live = now, self.site_ms(now), live
        if self._spooling and live:
            self._resume(now)
        usable = live and context.orders.settings.inter_view and now < self._resume_by
        context.references = context.orders.references if usable else ()
        if self._spooling and live:
            self.coder.anchor(0)  # live video must not wait for the backlog
        elif not live and (now > self._anchored_at + _SPOOL_ANCHOR_S or self._outbox.spool.wants_anchor):
            self.coder.anchor(0)
            self._anchored_at = now
        self._spooling = not live and (self._spooling or self.coder.wake_ms() is not None)
        while (record := self.coder.produce(flush=flush)) is not None:
            self._submit(record, now, live)
        if usable:
            self.listener.keep_up(now)
        for first_ms, last_ms, cause in self._outbox.spool.take_losses() if live else ():
            stream = int.from_bytes(self._random(4))
            self._outbox.spool.add(gap_record(context.next_id.camera, stream, first_ms, last_ms, cause), now)

    def _submit(self, record: Record, now: float, live: bool) -> None:
        if record.id != self.context.next_id:
            self._outbox.spool.add(record, now)
            return
        self.context.next_id = record.id.step(1)
        self._produced_at, self._resume_by = now, math.inf
        if not record.follows:
            self._anchored_at = now
        self.listener.add_own(record, now)
        self._outbox.submit(record, now, live=live)
        if not live and spec_of(record.mode).rate_controlled:
            # Else the rate control would see an unused share, and fill the spool at the best quality.
            self.context.air_bytes += air_cost(record)

    def _report(self, now: float) -> None:
        if self.relay and (neighbours := self.relay.report(now)):
            self._reporter.say(neighbours, now)
            if overflow := self.relay.dropped["overflow"]:
                self.context.health["relay_overflow"] = overflow
        self._reporter.introduce(self.context.orders, now)
        if self._hold_until is not None and self.context.orders.settings.inter_view:
            self._reporter.listening(self.hearing, self.listener.losses(now), self.listener.stranded, now)
        if self.own_settings:
            self._reporter.settings(self.own_settings, now)
        self._reporter.health(self.context.health, now)
        for report in self.context.reports:
            self._reporter.say(report, now)

    def _transmit(self, now: float) -> list[bytes]:
        bodies = []
        while (shard := self._outbox.next_shard(now, self.clock.offset_ms)) is not None:
            packed = messages.pack(shard)
            due = self.link.probe_time(self._eagerness(now), riding=True)
            if not self._outbox.busy and now >= due:
                self._reporter.say(self.link.probe(self._outbox.sent, now), now, 0)
            bodies.append(self._reporter.take(MAX_PLAINTEXT - len(packed)) + packed)
        if now >= self.link.probe_time(self._eagerness(now)):
            self._reporter.say(self.link.probe(self._outbox.sent, now), now, 0)
        while now >= self._reporter.send_by:
            bodies.append(self._reporter.take(MAX_PLAINTEXT))
        return [self.link.seal(body) for body in bodies if body]
