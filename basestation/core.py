"""The base's logic. It takes datagrams and the time, and returns datagrams and records to store."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from basestation.camera import CameraState
from basestation.clock.site_clock import SiteClock, describe_span
from basestation.control.director import ROUND_S, Director
from basestation.control.mesh import HelloResponder, Mesh
from basestation.control.planner.planner import Planner
from basestation.events.alerts import Alerts
from basestation.events.losses import Losses
from basestation.events.supervision import Supervision
from basestation.ingest.acknowledger import Acknowledger
from basestation.ingest.authenticator import Authenticator, RefusedError, Session
from basestation.ingest.clones import Clones
from basestation.ingest.reassembly import Reassembler
from basestation.ingest.tracker import Arrival, RecordTracker
from basestation.modes.cs import salvage
from basestation.modes.stills.requests import Refinements
from shared_proto.errors import MalformedError
from shared_proto.modes.stills.format import Heading
from shared_proto.settings import Settings
from shared_proto.wire import messages as m
from shared_proto.wire import sealing
from shared_proto.wire.record import Mode, Record, RecordId
from shared_proto.wire.sealing import (
    LINK_OVERHEAD,
    Address,
    ForgedError,
    Kind,
    NodeKey,
    RandomBytes,
    ReplayedError,
)
from shared_proto.wire.shards import Collector

_BEACON_S = 1.0
_GATHER_S = 0.25  # cameras that start together are planned together
_ORDER_AGAIN_S = 0.7
_STALL_S = 0.8  # live video waits this long for a gap to fill; then an anchor steps over it
_MAX_AHEAD_MS = 60_000  # no camera that is on site time sends a frame this early
_CLOCK_CAUSES = {
    "network": "to the network's time",
    "system": "to the base's system clock",
    "camera": "to the time that a camera had kept",
    "operator": "as the operator set it",
}
_MAX_HEALTH = 48


class BaseCore:
    """`now` is seconds on a clock that never steps, and `clock` turns it into site time.

    A `Station` drives it: it stores what `take` gives and reports that to `stored`, syncs when the
    `acknowledger` asks, and sends what `poll` returns. `recorded` is each camera's latest time on disk.
    """

    def __init__(
        self,
        site_key: bytes,
        keys: Mapping[int, NodeKey],
        random: RandomBytes,
        *,
        settings: Settings,
        planner: Planner,
        origin_ms: int,
        budget: int | None = None,
        holdings: Iterable[tuple[int, int, int, int]] = (),
        recorded: Mapping[int, int] | None = None,
        beacon: Address | None = None,
        routes: str = "air",
        clock: SiteClock | None = None,
    ) -> None:
        self.clock, holdings = clock or SiteClock(), list(holdings)
        self.authenticator, self.tracker = Authenticator(site_key, keys, random), RecordTracker(holdings)
        self.cameras = {key.camera: CameraState(key.camera, key.name, settings) for key in keys.values()}
        self.director = Director(self.cameras, planner, budget, Mesh(routes), self.clock)
        self._hello_responder = HelloResponder(site_key, random)
        self._losses = Losses()
        self.refinements = Refinements(self.cameras)
        self.names = {key.camera: key.name for key in keys.values()}  # revoked cameras keep theirs
        self.alerts = Alerts(self.clock.site_ms, lambda camera: self.names.get(camera, f"Camera {camera}"))
        self.acknowledger = Acknowledger(self.cameras, self.tracker)
        self._clones = Clones(holding[:2] for holding in holdings)
        self._supervision = Supervision(self.cameras, self.alerts, self._clones)
        self.answers: deque[tuple[int, bytes]] = deque(maxlen=1024)  # from Wyner-Ziv cameras
        self._defaults, self._origin_ms, self._beacon = settings, origin_ms, beacon
        self._hints: deque[tuple[bytes, Address]] = deque(maxlen=256)
        self._round_at = self._beacon_at = -math.inf
        self._intake = Reassembler(self.cameras, self.tracker)
        self.recorded = dict(recorded or {})  # before this run, or before the camera was revoked
        for camera in self.cameras.values():
            camera.last_frame_ms = self.recorded.get(camera.id)
        self.clock_steps = 0

    def set_keys(self, keys: Mapping[int, NodeKey], now: float) -> None:
        self.authenticator.set_keys(keys)
        self.acknowledger.forget_joins()
        for camera in list(self.cameras.values()):
            camera.session = self.authenticator.sessions.get(camera.id)
            if camera.id not in keys:
                del self.cameras[camera.id]
                self.alerts.withdraw(camera.id, now)
                if camera.last_frame_ms is not None:
                    self.recorded[camera.id] = camera.last_frame_ms
        for key in keys.values():
            self.cameras.setdefault(key.camera, CameraState(key.camera, key.name, self._defaults))
            self.names[key.camera] = key.name

    def replan(self) -> None:
        """Call after changing a camera's settings or the budget."""
        self._round_at = -math.inf

    def command(self, camera: int, payload: bytes) -> None:
        self.cameras[camera].outgoing.append(m.Command(payload))

    def receive(self, datagram: bytes, source: Address, now: float, waited_s: float = 0) -> None:
        """`waited_s` is its time in the base's own socket, for which the link is not to blame."""
        kind = None
        try:
            kind, camera_id = sealing.header_of(datagram)
            if kind is Kind.BEACON:  # a broadcast comes back to its sender
                return
            if kind is Kind.HELLO and camera_id in self.cameras:
                if answer := self._hello_responder.answer(datagram, now):
                    self._hints.append((answer, source))
                return
            if camera_id not in self.cameras or kind not in (Kind.JOIN, Kind.UP):
                self.authenticator.dropped["unknown"] += 1
                return
            camera = self.cameras[camera_id]
            admits = partial(self._clones.admits, camera, address=source[0], now=now)
            if kind is Kind.JOIN:
                self.acknowledger.join(
                    session := self.authenticator.admit(datagram, source, now, admits), now
                )
                if camera.stream is None:  # or else it has been on this base's time, and knows no better
                    self.clock.claim(session.earliest_ms, now)
            else:
                opened = self.authenticator.open(datagram, source, now, admits)
                self._uplink(camera, *opened, len(datagram), now - waited_s, now)
            camera.count_air(datagram, now)
        except RefusedError:
            pass
        except ReplayedError:
            self.authenticator.dropped["replayed"] += 1
        except ForgedError:
            if kind is not Kind.UP:
                self.authenticator.dropped["forged"] += 1
                return
            self.authenticator.count_unopened(datagram[1], now)
            if hint := self.authenticator.hint(datagram, now):
                self._hints.append((hint, source))
        except MalformedError:
            self.authenticator.dropped["malformed"] += 1

    def take(self, now: float) -> Arrival | None:
        """The next record to store. It comes after all that it depends on."""
        for camera in self.cameras.values():
            for arrival in salvage.salvage(camera, now) if camera.settings.mode is Mode.CS else ():
                self.tracker.add(arrival)
        return self.tracker.take(now)

    def stored(self, arrival: Arrival, now: float) -> None:
        record = arrival.record
        self.tracker.stored(record.id)
        if (camera := self.cameras.get(record.id.camera)) is None:
            return
        if text := self._losses.alert(arrival, now):
            self.alerts.log("gap", text, now, camera.id, "alert")
        if record.mode is Mode.GAP:
            return
        camera.usage.stored(arrival, camera.air.total, now)
        frames = len(record.times_ms)
        if record.mode is Mode.STILLS:
            with suppress(MalformedError):  # the decoder reports that
                frames = int(self._staged(camera, record) == 0)
        camera.frames += frames
        camera.inter_view_frames += frames * any(r.camera != camera.id for r in record.references)
        self._date(camera, record.times_ms[-1], now)
        if arrival.live and record.id.sequence + 1 >= (camera.expected or 0) - 1:
            camera.stalled_since = None
        if record.follows or camera.settings.key_interval or record.mode is not Mode.VIDEO:
            camera.steady.add(len(record.payload), len(record.times_ms))
        if not record.follows:
            camera.anchor_bytes = max(len(record.payload), camera.anchor_bytes * bool(record.references))

    def storage_failed(self, cause: str, now: float) -> None:
        """Cameras spool until `storage_works`."""
        self.alerts.report("disk_full", f"Cameras are holding their video: {cause}", now)
        if not self.director.paused:
            self.director.paused = self._intake.closed = True
            self.replan()

    def storage_works(self, now: float) -> None:
        if self.director.paused or any(camera.frames for camera in self.cameras.values()):
            self.alerts.resolve("disk_full", "Recording has resumed", now)
        if self.director.paused:
            self.director.paused = self._intake.closed = False
            self.replan()

    def poll(self, now: float) -> list[tuple[bytes, Address]]:
        datagrams = list(self._hints)
        self._hints.clear()
        if step_ms := self.clock.take_step():
            self._clock_stepped(step_ms, now)
        for session, spans in self.acknowledger.due_joins(now, can_store=not self.director.paused):
            datagrams.append(self._welcome(session, spans, now))
        if now >= self._round_at:
            self._round(now)
        if self._beacon and now >= self._beacon_at:
            self._beacon_at = now + _BEACON_S
            if not all(camera.online for camera in self.cameras.values()):
                datagrams.append((self.authenticator.beacon(), self._beacon))
        for camera in self.cameras.values():
            datagrams += self._downlink(camera, now)
        return datagrams

    def next_time(self) -> float:
        waits = [camera.collector.next_time() for camera in self.cameras.values()]
        return min([self._round_at, self.acknowledger.next_time(), *waits])

    def _clock_stepped(self, step_ms: int, now: float) -> None:
        """Cameras learn the new time by joining again."""
        self.authenticator.rotate()
        self.acknowledger.forget_joins()
        self.clock_steps += 1
        for camera in self.cameras.values():
            camera.session = None
        moved = f"{'on' if step_ms > 0 else 'back'} by {describe_span(step_ms)}"
        self.alerts.log("clock", f"Site time moved {moved}, {_CLOCK_CAUSES[self.clock.source]}", now)

    def _date(self, camera: CameraState, time_ms: int, now: float) -> None:
        limit_ms = self.clock.site_ms(now) + _MAX_AHEAD_MS
        if time_ms > limit_ms:
            self._supervision.misdated(camera, time_ms - self.clock.site_ms(now), now)
        elif not time_ms < (camera.last_frame_ms or 0) <= limit_ms:
            camera.last_frame_ms = time_ms

    def _staged(self, camera: CameraState, record: Record) -> int:
        """Takes note of a still's stage, and returns its number."""
        heading = Heading.of(record.payload)
        camera.stream_info = camera.stream_info or m.StreamInfo(
            *heading.size, 0, b""
        )  # its own is sent once, and may be lost
        self.refinements.stored(record, heading)
        self.director.pairing.stored(record)
        self.replan()
        return heading.stage

    def _uplink(
        self,
        camera: CameraState,
        session: Session,
        received: list[m.Message],
        size: int,
        arrived: float,
        now: float,
    ) -> None:
        if session is not camera.session:
            self._begin(camera, session, now)
        camera.heard_at = now
        if not camera.online:
            camera.online = True
            self._supervision.online(camera, now)
        if received and isinstance(shard := received[-1], m.LiveShard):
            camera.video_at = now
            camera.live_air.add(size + LINK_OVERHEAD, now)
            delay_s = shard.delay_s(arrived * 1000 + self.clock.offset_ms)
            if camera.congestion.observe(delay_s, camera.live_air, arrived):
                self.replan()
            least_s = salvage.PATIENCE_S if camera.settings.mode is Mode.CS else 0
            camera.collector.allow_for(camera.congestion.delay_s, least_s)
        for message in received:
            self._handle(camera, session, message, arrived, now)

    def _begin(self, camera: CameraState, session: Session, now: float) -> None:
        if self._clones.served(camera, session.stream, now):
            self.alerts.log("restarted", "has restarted", now, camera.id)
        if camera.stream not in (None, session.stream):
            camera.streaming_since, camera.peers_until = None, {}
            self.director.mesh.reports.pop(camera.id, None)
            for listener in self.cameras.values():
                listener.peers_until.pop(camera.id, None)
        camera.session, camera.stream = session, session.stream
        camera.collector, camera.expected = Collector(), None
        camera.applied, camera.ordered_at = session.welcomed_with, -math.inf
        camera.placed, camera.stalled_since, camera.anchor_ms = False, None, 0
        camera.outgoing.clear()
        self.replan()

    def _handle(
        self, camera: CameraState, session: Session, message: m.Message, arrived: float, now: float
    ) -> None:
        planner = self.director.planner
        match message:
            case m.LiveShard():
                self._intake.live(camera, session.stream, message, now)
            case m.FillShard():
                self._intake.fill(camera, message, now)
            case m.Probe():
                self._intake.expect(camera, RecordId(camera.id, session.stream, message.sent), now)
                self.acknowledger.probe(session, message.token, arrived, now)
            case m.Offer():
                camera.to_confirm.append(message.record)
                self._intake.want(camera, message.record, now)
            case m.Repair():
                if (sender := self.cameras.get(message.record.camera)) and message not in sender.outgoing:
                    sender.outgoing.append(message)
            case m.StreamInfo():
                if message.thumbnail:
                    planner.see(camera.id, message.thumbnail)
                if camera.placed:  # it has not heard so
                    camera.ordered_at = -math.inf
                elif camera.stream_info is None or now > camera.introduced_at + 1:
                    camera.introduced_at = now
                camera.stream_info = message
                self.replan()
            case m.Hash():
                planner.hashes[camera.id] = message.value
            case m.Applied():
                camera.applied = max(camera.applied, message.version)
            case m.Listening():
                camera.listening = message
            case m.Sample() if message.alone:
                saving, activity = (
                    max(0, 1 - message.helped / message.alone),
                    self.director.activity(camera),
                )
                planner.measure(camera.id, message.reference, saving, activity, now)
                camera.usage.sampled(message, now)
            case m.Comparison():
                camera.usage.compared(message, now)
            case m.Neighbours():
                self.director.mesh.reports[camera.id] = message
            case m.Command() if camera.settings.mode is Mode.WZ:
                self.answers.append((camera.id, message.payload))
            case m.Command() if self.refinements.refused(camera.id, message.payload):
                self.alerts.log("expired", "no longer has the original of a still to refine", now, camera.id)
            case m.Quality():
                camera.qp = message.qp
            case m.Health():
                outcome = message.values.get("settings", "")
                if outcome not in ("", "on trial", camera.health.get("settings", outcome)):
                    self.alerts.log("rolled_back", f"kept its old settings; {outcome}", now, camera.id)
                camera.health = dict(list({**camera.health, **message.values}.items())[-_MAX_HEALTH:])

    def _round(self, now: float) -> None:
        self._round_at = now + ROUND_S
        for camera in self.cameras.values():
            if camera.online and now >= camera.offline_at:
                camera.online = False
                self._supervision.offline(camera, now)
            elif camera.online:
                camera.route = self.director.mesh.relays_of(camera.id)
            if camera.stalled_since is not None and now > camera.stalled_since + _STALL_S:
                camera.stalled_since = None
                if (
                    camera.congestion.delay_s < _STALL_S / 2
                ):  # on a choked link an anchor only adds to the queue
                    self.director.anchor(camera, now)
        waiting = [
            c for c in self.cameras.values() if c.stream_info and c.online and c.session and not c.placed
        ]
        if waiting:
            awaited = self.authenticator.joining(now) | {
                c.id for c in self.cameras.values() if c.online and not c.stream_info
            }
            gathered_at = min(camera.introduced_at for camera in waiting) + _GATHER_S
            if awaited and now < gathered_at:
                self._round_at = gathered_at
            else:
                for camera in waiting:
                    camera.placed = True
        self.director.direct(now)
        for camera in self.refinements.tend(now):
            self.alerts.log(
                "unanswered", "did not answer a request to refine a still", now, camera.id, "alert"
            )
        self._supervision.review(now, paused=self.director.paused)
        self._supervision.review_clock(self.clock, now)
        self._supervision.review_budget(self.director.budget_unmet, now)
        self.alerts.tend(now)
        self.authenticator.tend(now)

    def _welcome(
        self, session: Session, spans: tuple[m.RecordSpan, ...], now: float
    ) -> tuple[bytes, Address]:
        camera = self.cameras[session.camera]
        orders = self.director.first_orders(camera, session)
        session.welcomed_with = orders.version
        # A running session moves past this version, so that the two can never be confused.
        camera.orders = replace(camera.orders, version=orders.version + 1) if camera.online else orders
        rest: list[m.Message] = [orders, m.Ack(0, 0, 0, spans)] if spans else [orders]
        now_ms = self.clock.site_ms(now)
        recorded_ms = min(camera.last_frame_ms or 0, now_ms)
        datagram = self.authenticator.welcome(session, self._origin_ms, recorded_ms, rest, now_ms)
        camera.count_air(datagram, now)
        return datagram, session.address

    def _downlink(self, camera: CameraState, now: float) -> list[tuple[bytes, Address]]:
        session, outgoing = camera.session, camera.outgoing
        outgoing.extend(camera.collector.due(now))
        ack = self.acknowledger.due_ack(camera, now, self.clock.offset_ms, can_store=not self.director.paused)
        if session is None or session.sealer.spent:
            outgoing.clear()
            return []
        if ack:
            outgoing.append(ack)
            if camera.applied < camera.orders.version:  # they can ride with the Ack
                camera.ordered_at = -math.inf
        unheard = camera.applied < camera.orders.version or camera.ordered_at == -math.inf
        changed = camera.orders.version != session.welcomed_with
        if unheard and changed and camera.online and now >= camera.ordered_at + _ORDER_AGAIN_S:
            camera.ordered_at = now
            outgoing.append(camera.orders)
        bodies: list[bytes] = []
        while outgoing:
            packed = m.pack(outgoing.popleft())
            if bodies and len(bodies[-1]) + len(packed) <= sealing.MAX_PLAINTEXT:
                bodies[-1] += packed
            else:
                bodies.append(packed)
        datagrams = [(session.sealer.seal(body), session.address) for body in bodies]
        for datagram, _ in datagrams:
            camera.count_air(datagram, now)
        return datagrams
