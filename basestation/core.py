"""The base's logic. It takes datagrams and the time, and returns datagrams and records to store."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from basestation.camera import CameraState
from basestation.camera.totals import StoredTotals
from basestation.clock.site_clock import SiteClock
from basestation.control.director import Director
from basestation.control.mesh import HelloResponder, Mesh
from basestation.control.planner.planner import Planner
from basestation.control.planner.scenes import Moment
from basestation.events.alerts import Alerts
from basestation.events.dating import FormerTimes
from basestation.events.losses import Losses
from basestation.events.supervision import Supervision
from basestation.ingest.acknowledger import Acknowledger
from basestation.ingest.authenticator import Authenticator, Session
from basestation.ingest.clones import Clones
from basestation.ingest.reassembly import Reassembler
from basestation.ingest.tracker import Arrival, RecordTracker
from basestation.modes.controllers import Controllers
from basestation.modes.interface import DueFrame, ModeHost, Workers
from basestation.modes.registry import BASE_MODES
from basestation.reception import Reception
from basestation.updates.rollout import Rollout
from shared_proto.errors import MalformedError, OverhearError
from shared_proto.settings import Settings
from shared_proto.settings.camera import as_first_release
from shared_proto.wire import messages as m
from shared_proto.wire.record import Mode, RecordId
from shared_proto.wire.sealing import Address, NodeKey, RandomBytes

_MAX_AHEAD_MS = 60_000  # no camera that is on site time sends a frame this early


class BaseCore:
    """`now` is seconds on a clock that never steps, and `clock` turns it into site time.

    A `Station` drives it: it stores what `take` gives and reports that to `stored`, syncs when the
    `acknowledger` asks, and sends what `poll` returns. `recorded` is each camera's latest time on disk.
    `workers` and `show` are for the modes' controllers; see `ModeHost`.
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
        workers: Workers | None = None,
        show: Callable[[DueFrame], None] | None = None,
    ) -> None:
        self.clock, holdings = clock or SiteClock(), list(holdings)
        self.authenticator, self.tracker = Authenticator(site_key, keys, random), RecordTracker(holdings)
        self.rolled_back: set[int] = set()  # cameras whose saved settings hold a change that was undone
        self.recorded = dict(recorded or {})  # before this run, or before the camera was revoked
        self._defaults, self._origin_ms = settings, origin_ms
        self.cameras = {key.camera: self._new_camera(key) for key in keys.values()}
        self.names = {key.camera: key.name for key in keys.values()}  # revoked cameras keep theirs
        self.alerts = Alerts(self.clock.site_ms, lambda camera: self.names.get(camera, f"Camera {camera}"))
        self.planner, self.mesh = planner, Mesh(routes)
        host = ModeHost(self.cameras, planner, self.alerts, self.tracker, workers, show)
        self.modes = Controllers(BASE_MODES.values(), host)
        self.director = Director(self.cameras, planner, budget, self.mesh, self.clock, self.modes)
        self.rollout = Rollout(self.cameras, self.director, self.alerts)
        self.acknowledger = Acknowledger(self.cameras, self.tracker)
        self._reassembler = Reassembler(self.cameras, self.tracker)
        self._losses, self._former_times = Losses(), FormerTimes()
        self._clones = Clones(holding[:2] for holding in holdings)
        self._supervision = Supervision(self.cameras, self.alerts, self._clones)
        hellos = HelloResponder(site_key, random)
        self._reception = Reception(self.cameras, self.authenticator, self._clones, hellos, beacon)
        self._round_at: float | None = None  # None: at the next poll

    @property
    def paused(self) -> bool:
        """Nothing can be stored, and the cameras spool."""
        return self.director.paused

    def set_keys(self, keys: Mapping[int, NodeKey], now: float) -> None:
        self.authenticator.set_keys(keys)
        self.acknowledger.forget_joins()
        for camera in list(self.cameras.values()):
            camera.link.rekey(self.authenticator.sessions.get(camera.id))
            if camera.id not in keys:
                del self.cameras[camera.id]
                self.alerts.withdraw(camera.id, now)
                if camera.stored.last_frame_ms is not None:
                    self.recorded[camera.id] = camera.stored.last_frame_ms
        for key in keys.values():
            self.cameras.setdefault(key.camera, self._new_camera(key))
            self.names[key.camera] = key.name

    def configure(self, camera: int, settings: Settings) -> None:
        self.cameras[camera].settings = settings
        self.replan()

    def set_budget(self, budget: int | None, fill: bool) -> None:
        self.director.set_budget(budget, fill)
        self.replan()

    def set_clock(self, time_ms: int | None, by: str, now: float) -> None:
        """The operator's word. None returns to the system's clock."""
        self.clock.set(time_ms, now)
        self._supervision.clock_set(self._follow_clock(), by, now, to_system=time_ms is None)
        self.replan()

    def watch(self, cameras: Iterable[int], now: float) -> None:
        """Somebody watches these. They are live from now until a while after the last such call."""
        for camera in filter(None, map(self.cameras.get, cameras)):
            if camera.gear.viewed(now):
                self.replan()

    def replan(self) -> None:
        """Has the orders brought up to date at the next poll."""
        self._round_at = None

    def see(self, camera: int, thumbnail: bytes, moment: Moment) -> None:
        """Shows the planner a decoded picture."""
        self.planner.see(camera, thumbnail, moment)

    def chain_broken(self, camera: CameraState, time_ms: int, now: float) -> None:
        """A live record from that time cannot be decoded, and so none can until an anchor."""
        if time_ms >= camera.placement.anchor_ms:  # or else one is still on its way
            self.director.anchor(camera, now)
            self.replan()

    def receive(self, datagram: bytes, source: Address, now: float, waited_s: float = 0) -> None:
        """`waited_s` is its time in the base's own socket, for which the link is not to blame."""
        try:
            if (admitted := self._reception.admit(datagram, source, now)) is None:
                return
            camera, session, received = admitted
            if received is not None:
                self._uplink(camera, session, received, len(datagram), now - waited_s, now)
            else:
                self.acknowledger.join(session, now)
                if camera.link.stream is None:  # or else it has been on this base's time, and knows no better
                    self.clock.claim(session.earliest_ms, now)
            camera.link.count_air(datagram, now)
        except MalformedError:
            self.authenticator.dropped["malformed"] += 1

    def take(self, now: float) -> Arrival | None:
        """The next record to store. It comes after all that it depends on."""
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
        camera.stored.add(arrival, camera.settings, camera.link.air.total, now)
        self._date(camera, record.times_ms[-1], now)
        if arrival.live:
            camera.intake.live_stored(record.id.sequence)
            camera.gear.stored(record)
        if self.modes.of(record.mode).stored(camera, arrival, now):
            self.replan()

    def storage_failed(self, cause: str, now: float) -> None:
        """Cameras spool until `storage_works`."""
        self.alerts.report("disk_full", f"Cameras are holding their video: {cause}", now)
        self._pause(True)

    def storage_works(self, now: float) -> None:
        if self.paused or any(camera.stored.frames for camera in self.cameras.values()):
            self.alerts.resolve("disk_full", "Recording has resumed", now)
        self._pause(False)

    def poll(self, now: float) -> list[tuple[bytes, Address]]:
        datagrams = self._reception.take_answers()
        if step_ms := self._follow_clock():
            self._supervision.clock_moved(step_ms, self.clock.source, now)
        for session, spans in self.acknowledger.due_joins(now, can_store=not self.paused):
            datagrams.append(self._welcome(session, spans, now))
        if self._round_at is None or now >= self._round_at:
            self._round(now)
        self.rollout.poll(now)
        datagrams += self._reception.due_beacons(now)
        for camera in self.cameras.values():
            datagrams += self._downlink(camera, now)
        return datagrams

    def next_time(self, now: float) -> float:
        waits = [camera.intake.collector.next_time() for camera in self.cameras.values()]
        waits += (c.delivery.next_time() for c in self.cameras.values() if c.online and c.link.can_send)
        waits.append(self.rollout.next_time(now))
        round_at = now if self._round_at is None else self._round_at
        return min([round_at, self.acknowledger.next_time(), self.modes.next_time(now), *waits])

    def _new_camera(self, key: NodeKey) -> CameraState:
        totals = StoredTotals(self.recorded.get(key.camera))
        return CameraState(key.camera, key.name, self._defaults, stored=totals)

    def _pause(self, paused: bool) -> None:
        if paused != self.paused:
            self.director.pause(paused)
            self._reassembler.close(paused)
            self.replan()

    def _follow_clock(self) -> int:
        """Returns how far site time has stepped, if at all. Cameras learn the new time by joining again."""
        if not (step_ms := self.clock.take_step()):
            return 0
        self._former_times.stepped(
            (c.id for c in self.cameras.values() if c.link.stream is not None), step_ms
        )
        self.authenticator.rotate()
        self.acknowledger.forget_joins()
        for camera in self.cameras.values():
            camera.link.rekey(None)
        for controller in self.modes:
            controller.clock_stepped()
        return step_ms

    def _date(self, camera: CameraState, time_ms: int, now: float) -> None:
        site_ms = self.clock.site_ms(now)
        if (
            not self.clock.has_stepped
            and time_ms > self._former_times.latest_ms(camera.id, site_ms) + _MAX_AHEAD_MS
        ):
            self._supervision.misdated(camera, time_ms - site_ms, now)
        camera.stored.date(time_ms, site_ms + _MAX_AHEAD_MS)

    def _uplink(
        self,
        camera: CameraState,
        session: Session,
        received: list[m.Message],
        size: int,
        arrived: float,
        now: float,
    ) -> None:
        if session is not camera.link.session:
            self._begin(camera, session, now)
        if camera.link.heard(now):
            self._supervision.online(camera, now)
        if received and isinstance(shard := received[-1], m.LiveShard):
            delay_s = shard.delay_s(arrived * 1000 + self.clock.offset_ms)
            if camera.link.heard_video(size, delay_s, camera.gear.period_s, arrived, now):
                self.replan()
            camera.intake.collector.allow_for(delay_s, self.modes.traits(camera).patience_s)
        for message in received:
            self._handle(camera, session, message, arrived, now)

    def _begin(self, camera: CameraState, session: Session, now: float) -> None:
        if self._clones.served(camera, session.stream, now):
            self.alerts.log("restarted", "has restarted", now, camera.id)
        restarted = camera.link.stream not in (None, session.stream)
        camera.link.begin(session)
        camera.own_settings.joined(session.capabilities)
        self._former_times.joined(camera.id, self.clock.site_ms(now))
        camera.intake.begin(restarted=restarted)
        self.director.begin(camera, session, restarted=restarted)
        self.replan()

    def _handle(
        self, camera: CameraState, session: Session, message: m.Message, arrived: float, now: float
    ) -> None:
        match message:
            case m.LiveShard():
                self._reassembler.live(camera, session.stream, message, now)
            case m.FillShard():
                self._reassembler.fill(camera, message, now)
            case m.Probe():
                self._reassembler.expect(camera, RecordId(camera.id, session.stream, message.sent), now)
                self.acknowledger.probe(session, message.token, arrived, now)
            case m.Offer():
                self._reassembler.offer(camera, message.record, now)
            case m.Repair() if sender := self.cameras.get(message.record.camera):
                sender.link.send_once(message)
            case m.StreamInfo():
                self.director.learn(camera, message, now)
                self.replan()
            case m.Hash() | m.Sample() | m.Neighbours():
                self.director.learn(camera, message, now)
            case m.Applied():
                camera.delivery.applied(message.version)
            case m.Listening():
                camera.reports.take_listening(message)
            case m.Comparison():
                camera.stored.usage.compared(message, now)
            case m.Command():
                self.modes.of(camera.settings.mode).command(camera, message.payload, now)
            case m.Quality():
                camera.reports.take_qp(message.qp)
            case m.Health():
                health, report = camera.own_settings.split_health(message.values, camera.settings)
                camera.reports.take_health(health)
                if report:
                    self._follow_trial(camera, report, now)
            case m.UpdateStatus():
                self.rollout.hear(camera, message, now)
            case m.OwnSettings():
                self._follow_trial(camera, message, now)

    def _follow_trial(self, camera: CameraState, report: m.OwnSettings, now: float) -> None:
        if undo := camera.own_settings.observe(report, camera.settings):
            with suppress(OverhearError):  # a camera may claim more than orders can hold
                self.configure(camera.id, camera.settings.changed(undo))
                self.rolled_back.add(camera.id)
                outcome = as_first_release(report.outcome, report.detail)
                self.alerts.log("rolled_back", f"kept its old settings; {outcome}", now, camera.id)

    def _round(self, now: float) -> None:
        for camera in self.cameras.values():
            if camera.online and camera.has_fallen_silent(now):
                camera.link.lost()
                self._supervision.offline(camera, now)
        self.rollout.review(now)
        self._round_at = self.director.direct(self.authenticator.joining(now), now)
        for controller in self.modes:
            controller.review(now)
        self._supervision.review(now, paused=self.paused)
        self._supervision.review_clock(self.clock, now)
        self._supervision.review_budget(self.director.budget_unmet, now)
        self.alerts.tend(now)
        self.authenticator.tend(now)

    def _welcome(
        self, session: Session, spans: tuple[m.RecordSpan, ...], now: float
    ) -> tuple[bytes, Address]:
        camera = self.cameras[session.camera]
        orders = self.director.first_orders(camera, session, now)
        session.welcomed_with = orders.version
        rest: list[m.Message] = [orders, m.Ack(0, 0, 0, spans)] if spans else [orders]
        now_ms = self.clock.site_ms(now)
        recorded_ms = min(camera.stored.last_frame_ms or 0, now_ms)
        datagram = self.authenticator.welcome(session, self._origin_ms, recorded_ms, rest, now_ms)
        camera.link.count_air(datagram, now)
        return datagram, session.address

    def _downlink(self, camera: CameraState, now: float) -> list[tuple[bytes, Address]]:
        link = camera.link
        link.send(*camera.intake.collector.due(now))
        if ack := self.acknowledger.due_ack(camera, now, self.clock.offset_ms, can_store=not self.paused):
            link.send(ack)
        if link.can_send and link.online and (orders := camera.delivery.due(now, can_ride=ack is not None)):
            link.send(orders)
        return link.flush(now)
