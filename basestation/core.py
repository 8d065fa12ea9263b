"""The base's logic. It takes datagrams and the time, and returns datagrams and records to store."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from basestation.camera import Camera
from basestation.director import ROUND_S, Director
from basestation.gate import Gate, Session
from basestation.intake import Intake
from basestation.joint.cs import salvage
from basestation.ledger import Arrival, Ledger
from basestation.mesh import Greeter, Mesh
from basestation.planner.planner import Planner
from basestation.status import Notice
from basestation.stills.requests import Refinements
from shared_proto import messages as m
from shared_proto import sealing
from shared_proto.errors import MalformedError
from shared_proto.record import Mode, Record, RecordId
from shared_proto.sealing import (
    LINK_OVERHEAD,
    Address,
    ForgedError,
    Kind,
    NodeKey,
    RandomBytes,
    ReplayedError,
)
from shared_proto.settings import Settings
from shared_proto.shards import Collector
from shared_proto.stills.format import Heading

_BEACON_S = 1.0
_GATHER_S = 0.25  # cameras that start together are planned together
_ORDER_AGAIN_S = 0.7
_STALL_S = 0.8  # live video waits this long for a gap to fill; then an anchor steps over it
_CLOCK_MARGIN_S = 0.05
_MAX_SPANS = 24
_MAX_HEALTH = 48


class BaseCore:
    """`now` is Unix time in seconds, and must never go back.

    After each `receive` and at `next_time`: store what `take` gives and report it to `stored`, make
    it durable if `must_sync`, and send what `poll` returns. If `behind_s` is not 0, first move the
    clock on by that much and call `clock_stepped`. `recorded` is each camera's latest time on disk.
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
    ) -> None:
        self.gate, self.ledger = Gate(site_key, keys, random), Ledger(holdings)
        self.cameras = {key.camera: Camera(key.camera, key.name, settings) for key in keys.values()}
        self.director = Director(self.cameras, planner, budget, Mesh(routes))
        self._greeter = Greeter(site_key, random)
        self.refinements = Refinements(self.cameras)
        self.notices: deque[Notice] = deque(maxlen=1024)
        self.answers: deque[tuple[int, bytes]] = deque(maxlen=1024)  # from Wyner-Ziv cameras
        self._defaults, self._origin_ms, self._beacon = settings, origin_ms, beacon
        self._joined: deque[Session] = deque(maxlen=256)
        self._hints: deque[tuple[bytes, Address]] = deque(maxlen=256)
        self._round_at = self._beacon_at = -math.inf
        self._intake, self._recorded = Intake(self.cameras, self.ledger), recorded or {}
        self.behind_s = 0.0  # a camera knows that it is later than `now`

    def clock_stepped(self, step_s: float, now: float) -> None:
        """The clock has jumped forward. Cameras learn the new time by joining again."""
        self.behind_s = 0.0
        self.gate.rotate()
        self._joined.clear()
        self.ledger.postpone(step_s)
        for camera in self.cameras.values():
            camera.session, camera.heard_at = None, camera.heard_at + step_s
        self.notify("clock", "info", f"The clock was behind, and moved on by {step_s:,.1f} s", now)

    def set_keys(self, keys: Mapping[int, NodeKey], now: float) -> None:
        self.gate.set_keys(keys)
        self._joined.clear()
        for camera in list(self.cameras.values()):
            camera.session = self.gate.sessions.get(camera.id)
            if camera.id not in keys:
                del self.cameras[camera.id]
                self.notify("revoked", "info", "was revoked, and the group key replaced", now, camera)
        for key in keys.values():
            self.cameras.setdefault(key.camera, Camera(key.camera, key.name, self._defaults))

    def replan(self) -> None:
        """Call after changing a camera's settings or the budget."""
        self._round_at = -math.inf

    def command(self, camera: int, payload: bytes) -> None:
        self.cameras[camera].outgoing.append(m.Command(payload))

    def notify(
        self, kind: str, level: Literal["info", "alert"], text: str, now: float, camera: Camera | None = None
    ) -> None:
        text = f"{camera.name} {text}" if camera else text
        self.notices.append(Notice(round(now * 1000), kind, level, text, camera.id if camera else None))

    def receive(self, datagram: bytes, source: Address, now: float, waited_s: float = 0) -> None:
        """`waited_s` is its time in the base's own socket, for which the link is not to blame."""
        kind = None
        try:
            kind, camera_id = sealing.header_of(datagram)
            if kind is Kind.BEACON:  # a broadcast comes back to its sender
                return
            if kind is Kind.HELLO and camera_id in self.cameras:
                if answer := self._greeter.answer(datagram, now):
                    self._hints.append((answer, source))
                return
            if camera_id not in self.cameras or kind not in (Kind.JOIN, Kind.UP):
                self.gate.dropped["unknown"] += 1
                return
            camera = self.cameras[camera_id]
            if kind is Kind.JOIN:
                self._joined.append(session := self.gate.admit(datagram, source, now))
                if session.earliest_ms > now * 1000:
                    self.behind_s = max(self.behind_s, session.earliest_ms / 1000 - now + _CLOCK_MARGIN_S)
            else:
                opened = self.gate.open(datagram, source, now)
                self._uplink(camera, *opened, len(datagram), now - waited_s, now)
            camera.count_air(datagram, now)
        except ReplayedError:
            self.gate.dropped["replayed"] += 1
        except ForgedError:
            self.gate.dropped["forged"] += 1
            if kind is Kind.UP and (hint := self.gate.hint(datagram, now)):
                self._hints.append((hint, source))
        except MalformedError:
            self.gate.dropped["malformed"] += 1

    def take(self, now: float) -> Arrival | None:
        """The next record to store. It comes after all that it depends on."""
        for camera in self.cameras.values():
            for arrival in salvage.salvage(camera, now) if camera.settings.mode is Mode.CS else ():
                self.ledger.add(arrival)
        return self.ledger.take(now)

    def stored(self, arrival: Arrival, now: float) -> None:
        record = arrival.record
        self.ledger.stored(record.id)
        if (camera := self.cameras.get(record.id.camera)) is None:
            return
        if record.mode is Mode.GAP:
            seconds = (record.times_ms[-1] - record.times_ms[0]) / 1000
            self.notify(
                "gap", "alert", f"lost {seconds:.0f} s of video because its spool was full", now, camera
            )
            return
        frames = len(record.times_ms)
        if record.mode is Mode.STILLS:
            with suppress(MalformedError):  # the decoder reports that
                frames = int(self._staged(camera, record) == 0)
        camera.frames += frames
        camera.inter_view_frames += frames * any(r.camera != camera.id for r in record.references)
        camera.last_frame_ms = max(camera.last_frame_ms or 0, record.times_ms[-1])
        if arrival.live and record.id.sequence + 1 >= (camera.expected or 0) - 1:
            camera.stalled_since = None
        if record.follows or camera.settings.key_interval or record.mode is not Mode.VIDEO:
            camera.steady.add(len(record.payload), len(record.times_ms))
        if not record.follows:
            camera.anchor_bytes = max(len(record.payload), camera.anchor_bytes * bool(record.references))

    def storage_failed(self, cause: str, now: float) -> None:
        """Cameras spool until `storage_works`."""
        if not self.director.paused:
            self.notify("disk_full", "alert", f"Cameras are holding their video: {cause}", now)
            self.director.paused = self._intake.closed = True
            self.replan()

    def storage_works(self, now: float) -> None:
        if self.director.paused:
            self.notify("disk_ok", "info", "Recording has resumed", now)
            self.director.paused = self._intake.closed = False
            self.replan()

    @property
    def must_sync(self) -> bool:
        """Whether the next `poll` confirms records."""
        return bool(self._joined) or any(camera.probe for camera in self.cameras.values())

    def poll(self, now: float, *, synced: bool = True) -> list[tuple[bytes, Address]]:
        """Without `synced`, probes and joins are answered but no record is confirmed."""
        datagrams = list(self._hints)
        self._hints.clear()
        while self._joined:
            datagrams.append(self._welcome(self._joined.popleft(), synced, now))
        if now >= self._round_at:
            self._round(now)
        if self._beacon and now >= self._beacon_at:
            self._beacon_at = now + _BEACON_S
            if not all(camera.online for camera in self.cameras.values()):
                datagrams.append((self.gate.beacon(), self._beacon))
        for camera in self.cameras.values():
            datagrams += self._downlink(camera, synced, now)
        return datagrams

    def next_time(self) -> float:
        waits = [camera.collector.next_time() for camera in self.cameras.values()]
        return min([self._round_at, *waits])

    def _staged(self, camera: Camera, record: Record) -> int:
        """Takes note of a still's stage, and returns its number."""
        heading = Heading.of(record.payload)
        camera.look = camera.look or m.Look(*heading.size, 0, b"")  # its own is sent once, and may be lost
        self.refinements.stored(record, heading)
        self.director.pairing.stored(record)
        self.replan()
        return heading.stage

    def _uplink(
        self,
        camera: Camera,
        session: Session,
        received: list[m.Message],
        size: int,
        arrived: float,
        now: float,
    ) -> None:
        if session is not camera.session:
            self._begin(camera, session)
        camera.heard_at = now
        if not camera.online:
            camera.online = True
            self.notify("online", "info", "is online", now, camera)
        if received and isinstance(shard := received[-1], m.LiveShard):
            camera.live_air.add(size + LINK_OVERHEAD, now)
            if camera.congestion.observe(shard.delay_s(arrived * 1000), camera.live_air, arrived):
                self.replan()
            least_s = salvage.PATIENCE_S if camera.settings.mode is Mode.CS else 0
            camera.collector.allow_for(camera.congestion.delay_s, least_s)
        for message in received:
            self._handle(camera, session, message, arrived, now)

    def _begin(self, camera: Camera, session: Session) -> None:
        if camera.stream not in (None, session.stream):
            camera.streaming_since, camera.peers_until = None, {}
            self.director.mesh.reports.pop(camera.id, None)
            for listener in self.cameras.values():
                listener.peers_until.pop(camera.id, None)
        camera.session, camera.stream = session, session.stream
        camera.collector, camera.expected = Collector(), None
        camera.applied, camera.ordered_at = session.welcomed_with, -math.inf
        camera.placed, camera.probe, camera.stalled_since, camera.anchor_ms = False, None, None, 0
        camera.outgoing.clear()
        self.replan()

    def _handle(
        self, camera: Camera, session: Session, message: m.Message, arrived: float, now: float
    ) -> None:
        planner = self.director.planner
        match message:
            case m.LiveShard():
                self._intake.live(camera, session.stream, message, now)
            case m.FillShard():
                self._intake.fill(camera, message, now)
            case m.Probe():
                self._intake.expect(camera, RecordId(camera.id, session.stream, message.sent), now)
                camera.probe = message.token, arrived
            case m.Offer():
                camera.to_confirm.append(message.record)
                self._intake.want(camera, message.record, now)
            case m.Repair():
                if (sender := self.cameras.get(message.record.camera)) and message not in sender.outgoing:
                    sender.outgoing.append(message)
            case m.Look():
                if message.thumbnail:
                    planner.see(camera.id, message.thumbnail)
                if camera.placed:  # it has not heard so
                    camera.ordered_at = -math.inf
                elif camera.look is None or now > camera.looked_at + 1:
                    camera.looked_at = now
                camera.look = message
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
            case m.Neighbours():
                self.director.mesh.reports[camera.id] = message
            case m.Command() if camera.settings.mode is Mode.WZ:
                self.answers.append((camera.id, message.payload))
            case m.Command() if self.refinements.refused(camera.id, message.payload):
                self.notify("expired", "info", "no longer has the original of a still to refine", now, camera)
            case m.Quality():
                camera.qp = message.qp
            case m.Health():
                camera.health = dict(list({**camera.health, **message.values}.items())[-_MAX_HEALTH:])

    def _round(self, now: float) -> None:
        self._round_at = now + ROUND_S
        for camera in self.cameras.values():
            if camera.online and now >= camera.offline_at:
                camera.online = False
                self.notify("offline", "alert", "is offline", now, camera)
            if camera.stalled_since is not None and now > camera.stalled_since + _STALL_S:
                camera.stalled_since = None
                if (
                    camera.congestion.delay_s < _STALL_S / 2
                ):  # on a choked link an anchor only adds to the queue
                    self.director.anchor(camera, now)
        waiting = [c for c in self.cameras.values() if c.look and c.online and c.session and not c.placed]
        if waiting:
            awaited = self.gate.joining(now) | {
                c.id for c in self.cameras.values() if c.online and not c.look
            }
            gathered_at = min(camera.looked_at for camera in waiting) + _GATHER_S
            if awaited and now < gathered_at:
                self._round_at = gathered_at
            else:
                for camera in waiting:
                    camera.placed = True
        self.director.direct(now)
        for camera in self.refinements.tend(now):
            self.notify("unanswered", "alert", "did not answer a request to refine a still", now, camera)

    def _welcome(self, session: Session, synced: bool, now: float) -> tuple[bytes, Address]:
        camera = self.cameras[session.camera]
        orders = self.director.first_orders(camera, session)
        session.welcomed_with = orders.version
        # A running session moves past this version, so that the two can never be confused.
        camera.orders = replace(camera.orders, version=orders.version + 1) if camera.online else orders
        spans = self.ledger.latest_spans(camera.id, session.stream, _MAX_SPANS) if synced else []
        rest: list[m.Message] = [orders, m.Ack(0, 0, 0, tuple(spans))] if spans else [orders]
        recorded_ms = max(self._recorded.get(camera.id, 0), camera.last_frame_ms or 0)
        datagram = self.gate.welcome(session, self._origin_ms, recorded_ms, rest, now)
        camera.count_air(datagram, now)
        return datagram, session.address

    def _downlink(self, camera: Camera, synced: bool, now: float) -> list[tuple[bytes, Address]]:
        session, outgoing = camera.session, camera.outgoing
        outgoing.extend(camera.collector.due(now))
        if session is None or session.sealer.spent:
            outgoing.clear()
            camera.probe = None
            return []
        if camera.probe:
            token, arrived = camera.probe
            spans = dict.fromkeys(filter(None, map(self.ledger.span_of, reversed(camera.to_confirm))))
            spans = dict.fromkeys(self.ledger.latest_spans(camera.id, session.stream, 8)) | spans
            confirmed = tuple(spans)[: 2 * _MAX_SPANS] if synced else ()
            outgoing.append(
                m.Ack(token, round(arrived * 1000), round(max(0, now - arrived) * 1000), confirmed)
            )
            camera.probe = None
            camera.to_confirm.clear()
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
