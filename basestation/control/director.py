"""Turns the plan, the budget and what cameras report into each camera's orders."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import chain, combinations

from basestation.camera import CameraState
from basestation.camera.gear import can_hold, may_hold
from basestation.camera.intake import STALL_S
from basestation.camera.placement import Place
from basestation.clock.site_clock import SiteClock
from basestation.control.airtime import QP_PER_DOUBLING, Demand
from basestation.control.budget import Shortfall, shares_of
from basestation.control.mesh import Mesh
from basestation.control.planner.planner import MAX_DEPTH, Candidate, Planner
from basestation.ingest.authenticator import Session
from basestation.modes.controllers import Controllers
from shared_proto.radio.hearing import Hearing
from shared_proto.wire.messages import Hash, Neighbours, Orders, Peer, Sample, StreamInfo

ROUND_S = 0.5
_ANCHOR_LEAD_MS = 150  # so that every camera concerned has its orders before the batch begins
_GATHER_S = 0.25  # cameras that start together are planned together
_LEARNT_S = 3.0  # by then a listener has reported whom it hears
_SHARE_S = 2.0
_RESCUE_S = (1.0, 300.0)
_BACKFILL_PART = 0.5
_NOMINAL_GOP = 8


class Director:
    def __init__(
        self,
        cameras: Mapping[int, CameraState],
        planner: Planner,
        budget: int | None,
        mesh: Mesh,
        clock: SiteClock,
        modes: Controllers,
    ) -> None:
        self._cameras, self._planner, self._mesh = cameras, planner, mesh
        self._clock, self._modes = clock, modes
        self.budget = budget  # bits per second
        self.fill = True  # otherwise the budget is a ceiling, and never buys more than the settings ask
        self.reserved = 0.0  # bytes per second of the budget that an update takes
        self.paused = False
        self.uncompared: frozenset[int] = frozenset()  # cameras whose overlap with some other is not known
        self._shortfall = Shortfall()
        self._shares: dict[int, float] = {}
        self._shared_at, self._shared_for = 0.0, object()

    @property
    def budget_unmet(self) -> int | None:
        """The bits per second that the cameras need at the coarsest quality, while that is over budget."""
        return self._shortfall.needed

    def set_budget(self, budget: int | None, fill: bool) -> None:
        self.budget, self.fill = budget, fill

    def pause(self, paused: bool) -> None:
        """While nothing can be stored, cameras are told to spool."""
        self.paused = paused

    def begin(self, camera: CameraState, session: Session, *, restarted: bool) -> None:
        """A session begins. Nobody can follow the stream that a camera had before it restarted."""
        if restarted:
            camera.placement.forget(camera.placement.peers)
            self._mesh.reports.pop(camera.id, None)
            for listener in self._cameras.values():
                listener.placement.forget([camera.id])
        camera.placement.begin()
        camera.delivery.begin(session.welcomed_with)

    def learn(self, camera: CameraState, news: StreamInfo | Hash | Sample | Neighbours, now: float) -> None:
        match news:
            case StreamInfo():
                if news.thumbnail:
                    self._planner.see(camera.id, news.thumbnail)
                if camera.placement.placed:  # it has not heard so
                    camera.delivery.repeat()
                camera.reports.introduce(news, now, placed=camera.placement.placed)
            case Hash():
                self._planner.hashes[camera.id] = news.value
            case Sample() if news.alone:
                saving = max(0, 1 - news.helped / news.alone)
                self._planner.measure(camera.id, news.reference, saving, self.activity(camera), now)
                camera.stored.usage.sampled(news, now)
            case Neighbours():
                self._mesh.reports[camera.id] = news

    def direct(self, joining: Collection[int], now: float) -> float:
        """Brings all orders up to date, and returns when to do so again. `joining` are about to start."""
        for camera in self._cameras.values():
            # On a choked link an anchor only adds to the queue.
            if (
                camera.intake.take_stall(camera.gear.hold_s, now)
                and camera.link.congestion.delay_s < (STALL_S + camera.gear.period_s) / 2
            ):
                self.anchor(camera, now)
        online = {
            camera.id: camera for camera in self._cameras.values() if camera.online and camera.link.session
        }
        gathered_at = self._gather(online.values(), joining, now)
        self._route(online, now)
        self._plan(
            [c for c in online.values() if c.placement.placed and c.reports.stream_info and _overhears(c)],
            now,
        )
        self._share(online, now)
        self._check_budget(online.values(), now)
        for camera in online.values():
            camera.placement.expire(online, now)
        awaited = self._awaited(online.values(), now)
        for camera in online.values():
            orders = _live_if(camera.id in awaited, self._orders(camera, online), camera.link.session)
            camera.delivery.revise(orders)
            camera.gear.ordered(orders, now)
        return now + ROUND_S if gathered_at is None else gathered_at

    def first_orders(self, camera: CameraState, session: Session, now: float) -> Orders:
        """For a Welcome: enough to code alone."""
        place = self._modes.of(camera.settings.mode).welcome(camera, session)
        orders = Orders(
            settings=session.capabilities.narrowed(camera.settings),
            placed=self._starts_placed(camera),
            wants_hash=self._wants_hash(camera),
            paused=self.paused,
            references=place.references,
            peers=place.peers,
            depth=place.depth,
            share=int(self._part(camera)),
            backfill=self._backfill(camera),
        )
        orders = _live_if(camera.gear.has_viewer(now), orders, session)
        return camera.delivery.welcome(orders, online=camera.online)

    def anchor(self, camera: CameraState, now: float) -> None:
        if camera.placement.anchor_ms < (now_ms := self._clock.site_ms(now)):
            camera.placement.order_anchor(now_ms + _ANCHOR_LEAD_MS)

    def activity(self, camera: CameraState) -> float:
        """μ. Without key frames, a nominal GOP stands in, and the model's scale takes up the difference."""
        if not camera.stored.anchor_bytes or not camera.stored.steady.per_frame:
            return 1.0
        per_gop = camera.stored.steady.per_frame * (camera.settings.key_interval or _NOMINAL_GOP)
        return max(0.05, per_gop / camera.stored.anchor_bytes - bool(camera.settings.key_interval))

    def reference_in_use(self, camera: CameraState) -> int | None:
        """The camera that it is told to predict from, if its stored records show that it does."""
        told = camera.orders.references if camera.online and camera.orders.depth and not self.paused else ()
        return told[0] if told and camera.stored.usage.uses(told[0]) else None

    def _awaited(self, online: Iterable[CameraState], now: float) -> set[int]:
        """The cameras whose pictures are wanted at once, and all that those are decoded from."""
        wanted = {camera.id for camera in self._cameras.values() if camera.gear.has_viewer(now)}
        wanted.update(*(self._modes.of(camera.settings.mode).awaits(camera) for camera in online))
        return wanted.union(*(self._cameras[camera].placement.peers for camera in wanted))

    def _gather(self, online: Iterable[CameraState], joining: Collection[int], now: float) -> float | None:
        """Places the newcomers, or returns until when they wait for others."""
        waiting = [camera for camera in online if camera.reports.stream_info and not camera.placement.placed]
        if joining or any(
            camera.online and not camera.reports.stream_info for camera in self._cameras.values()
        ):
            times = [camera.reports.introduced_at for camera in waiting]
            if waiting and all(camera.reports.is_new(_GATHER_S, now) for camera in waiting):
                return min(at for at in times if at is not None) + _GATHER_S
        for camera in waiting:
            camera.placement.place()
        return None

    def _plan(self, cameras: Collection[CameraState], now: float) -> None:
        controllers = {self._modes.of(camera.settings.mode) for camera in cameras}
        max_depth = controllers.pop().depth_limit(cameras) if len(controllers) == 1 else MAX_DEPTH
        self._planner.max_depth = max_depth
        plan = self._planner.plan({camera.id: self._candidate(camera, now) for camera in cameras}, now)
        for controller in self._modes:
            controller.planned(plan)
        filming = [camera.id for camera in cameras if camera.mode.continuous]
        unknown = (pair for pair in combinations(filming, 2) if self._planner.scenes.known(*pair) is None)
        self.uncompared = frozenset(chain.from_iterable(unknown))
        for camera in cameras:
            controller = self._modes.of(camera.settings.mode)
            if place := controller.place(camera):
                camera.placement.forget(camera.placement.peers)
                camera.placement.follow((peer.camera for peer in place.peers), now)
            else:
                self._admit_to(
                    camera, plan.ancestors(camera.id) + controller.root_references(camera, plan), now
                )

    def _starts_placed(self, camera: CameraState) -> bool:
        """A camera that predicts from nobody needs no others."""
        return not camera.settings.inter_view or self._modes.traits(camera).starts_placed

    def _route(self, online: Mapping[int, CameraState], now: float) -> None:
        def likeness(one: int, other: int) -> tuple[float, float]:
            saving = self._planner.saving(one, other, self.activity(online[one]), now)
            return self._planner.alpha(one, other), saving * online[one].settings.inter_view

        if self._mesh.reports:
            self._mesh.plan(
                {i: camera.link.live_air.rate(now) for i, camera in online.items()}, likeness, now
            )
        for camera in self._cameras.values():
            if camera.online:  # one that is joining again is in no plan, but keeps its way to the base
                hops = self._mesh.hops(camera.id) if camera.id in online else camera.link.hops
                camera.link.routed(hops, self._mesh.relays_of(camera.id))

    def _wants_hash(self, camera: CameraState) -> bool:
        return self._planner.name == "chain" and camera.settings.inter_view

    def _entry_price(self, camera: CameraState) -> int:
        return (
            0
            if camera.intake.streaming_since is None or camera.settings.key_interval
            else camera.stored.anchor_bytes
        )

    def _candidate(self, camera: CameraState, now: float) -> Candidate:
        losses, learnt_s = None, _LEARNT_S + camera.gear.hold_s
        if not camera.reports.is_new(learnt_s, now):
            newcomers = (c.id for c in self._cameras.values() if c.online and c.reports.is_new(learnt_s, now))
            losses = dict.fromkeys(newcomers, 0.0) | {
                i: percent / 100 for i, percent in camera.reports.listening.losses
            }
        can_listen = camera.reports.listening.hearing in (Hearing.OK, Hearing.STARTING, Hearing.SILENT)
        if camera.id in self._mesh.routes:
            losses, can_listen = self._mesh.audible(camera.id, losses, can_listen), True
        # Where pictures come seldom, the plan looks ahead by pictures, as if one came each second.
        fps = camera.fps if camera.mode.continuous else 1
        # While its place is only a guess, the planner must be free to move it.
        is_guess = self._modes.of(camera.settings.mode).place(camera) is not None
        is_underway = camera.intake.streaming_since is not None and not is_guess
        revision = camera.link.session.capabilities.revision if camera.link.session else 0
        return Candidate(
            rate=max(1, camera.stored.steady.per_frame * fps) if is_underway else 0,
            anchor_bytes=self._entry_price(camera),
            activity=self.activity(camera),
            can_listen=can_listen,
            hops=camera.link.hops,
            losses=losses,
            tracks=camera.placement.peers,
            family=camera.settings.mode,
            edition=min(revision, camera.mode.payload_since),
            may_hold=may_hold(camera.orders),
            is_faithful=self._modes.traits(camera).keeps_reference,
        )

    def _admit_to(self, camera: CameraState, ancestors: list[int], now: float) -> None:
        """A listener can enter a stream only at an anchor."""
        entering = [self._cameras[i] for i in ancestors if i not in camera.placement.peers]
        if ancestors and camera.reports.listening.stranded and not entering:
            everyone = [self._cameras[i] for i in ancestors]
            saving = self._planner.saving(camera.id, ancestors[0], self.activity(camera), now)
            # Not again before the last one has paid for itself.
            payback_s = sum(map(self._entry_price, everyone)) / max(
                saving * camera.link.live_air.rate(now), 1
            )
            if camera.placement.try_rescue(min(max(payback_s, _RESCUE_S[0]), _RESCUE_S[1]), now):
                entering = everyone
                camera.reports.rescued()
        for peer in entering:
            if peer.intake.streaming_since is not None and not peer.settings.key_interval:
                self.anchor(peer, now)
        camera.placement.follow(ancestors, now + camera.gear.hold_s)

    def _share(self, online: Mapping[int, CameraState], now: float) -> None:
        steered = {i: camera for i, camera in online.items() if camera.mode.rate_controlled}
        priorities = [(i, camera.settings.priority) for i, camera in steered.items()]
        occasion = self.budget, self.fill, self.reserved, priorities
        if occasion == self._shared_for and now < self._shared_at + _SHARE_S:
            return
        before = self._shares if occasion == self._shared_for else {}
        self._shared_at, self._shared_for, self._shares = now, occasion, {}
        if not self.budget:
            return
        others = sum(camera.link.air.rate(now) for i, camera in online.items() if i not in steered)
        rates = {
            i: c.link.live_air.rate(now, _SHARE_S) if c.reports.qp is not None else 0
            for i, c in steered.items()
        }
        known = [(rates[i], camera.reports.qp or 0) for i, camera in steered.items() if rates[i]]
        typical = sorted(known)[len(known) // 2] if known else (1e4, 30)
        demands, needs = {}, {}
        for i, camera in steered.items():
            rate, qp = (rates[i], camera.reports.qp or 0) if rates[i] else typical
            limit = camera.link.congestion.limit and camera.link.congestion.limit * camera.link.hops
            demands[i] = Demand(rate * camera.link.hops, qp, camera.settings.priority, limit)
            needs[i] = rate * camera.link.hops * 2 ** ((qp - camera.settings.qp) / QP_PER_DOUBLING)
        shares = shares_of(self.budget / 8, others + self.reserved, demands, None if self.fill else needs)
        shares = {i: share / steered[i].link.hops for i, share in shares.items()}
        # Half-way steps, and none at all for small differences: every change costs packets.
        shares = {i: (share + before.get(i, share)) / 2 for i, share in shares.items()}
        settled = before and all(abs(share / before[i] - 1) < 0.05 for i, share in shares.items())
        self._shares = before if settled else shares

    def _check_budget(self, online: Collection[CameraState], now: float) -> None:
        used = 8 * sum(camera.link.air.rate(now) for camera in online)
        qps = [camera.reports.qp or 0 for camera in online if camera.mode.rate_controlled]
        self._shortfall.observe(self.budget, used, qps, now)

    def _part(self, camera: CameraState) -> float:
        """Of the budget, in bytes per second. One that is not steered, or not yet, counts as an equal."""
        return self._shares.get(
            camera.id, (self.budget or 0) / 8 / max(1, len(self._cameras)) / camera.link.hops
        )

    def _backfill(self, camera: CameraState) -> int:
        return math.ceil(_BACKFILL_PART * self._part(camera))

    def _place(self, camera: CameraState, online: Mapping[int, CameraState]) -> Place:
        plan = self._planner.current
        ancestors = plan.ancestors(camera.id)
        sessions = [online[i].link.session for i in sorted(camera.placement.peers)]
        peers = tuple(Peer(s.camera, s.serial, s.stream) for s in sessions if s)
        references = ancestors[:1] or self._modes.of(camera.settings.mode).root_references(camera, plan)
        return Place(tuple(references), peers, len(ancestors))

    def _orders(self, camera: CameraState, online: Mapping[int, CameraState]) -> Orders:
        place = self._modes.of(camera.settings.mode).place(camera) or self._place(camera, online)
        limit, share = camera.link.congestion.limit, self._shares.get(camera.id)
        session = camera.link.session
        target = min((value for value in (limit, share) if value), default=0)
        return Orders(
            settings=session.capabilities.narrowed(camera.settings) if session else camera.settings,
            placed=camera.placement.placed or self._starts_placed(camera),
            wants_hash=self._wants_hash(camera),
            paused=self.paused,
            references=place.references,
            peers=place.peers,
            depth=place.depth,
            anchor_ms=camera.placement.anchor_ms,
            loss_percent=0
            if self._modes.traits(camera).tolerates_loss
            else self._loss_percent(camera, online),
            share=max(1, int(target)) if target else 0,
            share_is_cap=not self.fill if share else bool(limit),
            pace=int(4 * limit) if limit else 0,
            next_hop=self._mesh.routes.get(camera.id),
            backfill=self._backfill(camera),
        )

    def _loss_percent(self, camera: CameraState, online: Mapping[int, CameraState]) -> int:
        """The worst of its links: to the base, and to those that listen."""
        if camera.link.congestion.is_choked:  # the loss is then a full queue's, and parity would add to it
            return 0
        worst = 100 * camera.link.session.meter.loss if camera.link.session else 0
        for listener in online.values():
            if camera.id in listener.placement.peers:
                worst = max(worst, dict(listener.reports.listening.losses).get(camera.id, 0) - 2)
        told = camera.orders.loss_percent
        return 0 if worst < 1 else told if abs(worst - told) < 3 + told / 3 else min(50, round(worst))


def _live_if(is_awaited: bool, orders: Orders, session: Session | None) -> Orders:
    """A camera of the first release is always live, and would reject the order."""
    understands = session is not None and session.capabilities.supports("hold")
    return replace(orders, watched=True) if is_awaited and understands and can_hold(orders) else orders


def _overhears(camera: CameraState) -> bool:
    return camera.mode.overhears and camera.settings.inter_view
