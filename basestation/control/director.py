"""Turns the plan, the budget and what cameras report into each camera's orders."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import chain, combinations

from basestation.camera import CameraState
from basestation.clock.site_clock import SiteClock
from basestation.control.airtime import QP_PER_DOUBLING, Demand
from basestation.control.budget import Shortfall, shares_of
from basestation.control.mesh import Mesh
from basestation.control.planner.planner import Candidate, Planner
from basestation.ingest.authenticator import Session
from basestation.modes.distributed.neighbours import helpers
from basestation.modes.stills.pairing import Pairing, Place, depth_limit, takes_turns
from shared_proto.modes.distributed import DISTRIBUTED_MODES
from shared_proto.radio.hearing import Hearing
from shared_proto.wire.messages import Orders, Peer
from shared_proto.wire.record import Mode

ROUND_S = 0.5
_ANCHOR_LEAD_MS = 150  # so that every camera concerned has its orders before the batch begins
_GRACE_S = 3.0  # records already on their way may still depend on a former peer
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
    ) -> None:
        self._cameras, self.planner, self.mesh = cameras, planner, mesh
        self._clock = clock
        self.budget = budget  # bits per second
        self.fill = True  # otherwise the budget is a ceiling, and never buys more than the settings ask
        self.paused = False
        self.uncompared: frozenset[int] = frozenset()  # cameras whose overlap with some other is not known
        self._shortfall = Shortfall()
        self.pairing = Pairing(cameras)
        self._shares: dict[int, float] = {}
        self._shared_at, self._shared_for = -math.inf, object()

    @property
    def budget_unmet(self) -> int | None:
        """The bits per second that the cameras need at the coarsest quality, while that is over budget."""
        return self._shortfall.needed

    def direct(self, now: float) -> None:
        online = {camera.id: camera for camera in self._cameras.values() if camera.online and camera.session}
        self._route(online, now)
        taking_part = {
            i: c for i, c in online.items() if c.placed and c.stream_info and c.settings.inter_view
        }
        taking_part = {i: c for i, c in taking_part.items() if c.settings.mode not in DISTRIBUTED_MODES}
        self.planner.max_depth = depth_limit(taking_part.values())
        plan = self.planner.plan({i: self._candidate(camera, now) for i, camera in taking_part.items()}, now)
        self.pairing.review(plan, self.planner)
        filming = [i for i, camera in taking_part.items() if camera.settings.mode is Mode.VIDEO]
        unknown = (pair for pair in combinations(filming, 2) if self.planner.scenes.known(*pair) is None)
        self.uncompared = frozenset(chain.from_iterable(unknown))
        for camera in taking_part.values():
            if guess := self.pairing.guess(camera.id):
                camera.peers_until = {peer.camera: now + _GRACE_S for peer in guess.peers}
            else:
                self._admit_to(camera, plan.ancestors(camera.id) + self.pairing.answerer(camera, plan), now)
        self._share(online, now)
        self._check_budget(online.values(), now)
        for camera in online.values():
            camera.peers_until = {i: t for i, t in camera.peers_until.items() if t > now and i in online}
        for camera in online.values():
            orders = replace(self._orders(camera, online), version=camera.orders.version)
            if orders != camera.orders:
                camera.orders, camera.ordered_at = replace(orders, version=orders.version + 1), -math.inf

    def first_orders(self, camera: CameraState, session: Session) -> Orders:
        """For a Welcome: enough to code alone. A camera that predicts from nobody needs no others."""
        placed, wants_hash = not camera.settings.inter_view or takes_turns(camera), self._wants_hash(camera)
        return Orders(
            camera.orders.version + 1,
            camera.settings,
            placed,
            wants_hash,
            self.paused,
            *self.pairing.welcome(camera, session),
            share=int(self._part(camera)),
            backfill=self._backfill(camera),
        )

    def anchor(self, camera: CameraState, now: float) -> None:
        if camera.anchor_ms < (now_ms := self._clock.site_ms(now)):
            camera.anchor_ms = now_ms + _ANCHOR_LEAD_MS

    def activity(self, camera: CameraState) -> float:
        """μ. Without key frames, a nominal GOP stands in, and the model's scale takes up the difference."""
        if not camera.anchor_bytes or not camera.steady.per_frame:
            return 1.0
        per_gop = camera.steady.per_frame * (camera.settings.key_interval or _NOMINAL_GOP)
        return max(0.05, per_gop / camera.anchor_bytes - bool(camera.settings.key_interval))

    def reference_in_use(self, camera: CameraState) -> int | None:
        """The camera that it is told to predict from, if its stored records show that it does."""
        told = camera.orders.references if camera.online and camera.orders.depth and not self.paused else ()
        return told[0] if told and camera.usage.uses(told[0]) else None

    def _route(self, online: Mapping[int, CameraState], now: float) -> None:
        def likeness(one: int, other: int) -> tuple[float, float]:
            saving = self.planner.saving(one, other, self.activity(online[one]), now)
            return self.planner.alpha(one, other), saving * online[one].settings.inter_view

        if self.mesh.reports:
            self.mesh.plan({i: camera.live_air.rate(now) for i, camera in online.items()}, likeness, now)
        for camera in online.values():
            camera.hops = self.mesh.hops(camera.id)

    def _wants_hash(self, camera: CameraState) -> bool:
        return self.planner.name == "chain" and camera.settings.inter_view

    def _entry_price(self, camera: CameraState) -> int:
        return 0 if camera.streaming_since is None or camera.settings.key_interval else camera.anchor_bytes

    def _candidate(self, camera: CameraState, now: float) -> Candidate:
        losses = None
        if now > camera.introduced_at + _LEARNT_S:
            newcomers = (
                c.id for c in self._cameras.values() if c.online and now < c.introduced_at + _LEARNT_S
            )
            losses = dict.fromkeys(newcomers, 0.0) | {
                i: percent / 100 for i, percent in camera.listening.losses
            }
        can_listen = camera.listening.hearing in (Hearing.OK, Hearing.STARTING, Hearing.SILENT)
        if camera.id in self.mesh.routes:
            losses, can_listen = self.mesh.audible(camera.id, losses, can_listen), True
        # Stills come seldom, so their plan looks ahead by stills, as if one came each second.
        fps = 1 if takes_turns(camera) else camera.fps
        # While its place is only a guess, the planner must be free to move it.
        is_underway = camera.streaming_since is not None and self.pairing.guess(camera.id) is None
        return Candidate(
            rate=max(1, camera.steady.per_frame * fps) if is_underway else 0,
            anchor_bytes=self._entry_price(camera),
            activity=self.activity(camera),
            can_listen=can_listen,
            hops=camera.hops,
            losses=losses,
            tracks=camera.peers_until,
            family=camera.settings.mode,
            # Its kept stills can be refined only against the camera that it was listening to at the time.
            is_faithful=takes_turns(camera),
        )

    def _admit_to(self, camera: CameraState, ancestors: list[int], now: float) -> None:
        """A listener can enter a stream only at an anchor."""
        entering = [self._cameras[i] for i in ancestors if i not in camera.peers_until]
        if ancestors and camera.listening.stranded and not entering:
            everyone = [self._cameras[i] for i in ancestors]
            saving = self.planner.saving(camera.id, ancestors[0], self.activity(camera), now)
            # Not again before the last one has paid for itself.
            payback_s = sum(map(self._entry_price, everyone)) / max(saving * camera.live_air.rate(now), 1)
            if now > camera.rescued_at + min(max(payback_s, _RESCUE_S[0]), _RESCUE_S[1]):
                entering, camera.rescued_at = everyone, now
                camera.listening = replace(camera.listening, stranded=False)
        for peer in entering:
            if peer.streaming_since is not None and not peer.settings.key_interval:
                self.anchor(peer, now)
        camera.peers_until |= dict.fromkeys(ancestors, now + _GRACE_S)

    def _share(self, online: Mapping[int, CameraState], now: float) -> None:
        steered = {i: camera for i, camera in online.items() if camera.settings.mode is Mode.VIDEO}
        occasion = self.budget, self.fill, [(i, camera.settings.priority) for i, camera in steered.items()]
        if occasion == self._shared_for and now < self._shared_at + _SHARE_S:
            return
        before = self._shares if occasion == self._shared_for else {}
        self._shared_at, self._shared_for, self._shares = now, occasion, {}
        if not self.budget:
            return
        others = sum(camera.air.rate(now) for i, camera in online.items() if i not in steered)
        rates = {i: c.live_air.rate(now, _SHARE_S) if c.qp is not None else 0 for i, c in steered.items()}
        known = [(rates[i], camera.qp or 0) for i, camera in steered.items() if rates[i]]
        typical = sorted(known)[len(known) // 2] if known else (1e4, 30)
        demands, needs = {}, {}
        for i, camera in steered.items():
            rate, qp = (rates[i], camera.qp or 0) if rates[i] else typical
            limit = camera.congestion.limit and camera.congestion.limit * camera.hops
            demands[i] = Demand(rate * camera.hops, qp, camera.settings.priority, limit)
            needs[i] = rate * camera.hops * 2 ** ((qp - camera.settings.qp) / QP_PER_DOUBLING)
        shares = shares_of(self.budget / 8, others, demands, None if self.fill else needs)
        shares = {i: share / steered[i].hops for i, share in shares.items()}
        # Half-way steps, and none at all for small differences: every change costs packets.
        shares = {i: (share + before.get(i, share)) / 2 for i, share in shares.items()}
        settled = before and all(abs(share / before[i] - 1) < 0.05 for i, share in shares.items())
        self._shares = before if settled else shares

    def _check_budget(self, online: Collection[CameraState], now: float) -> None:
        used = 8 * sum(camera.air.rate(now) for camera in online)
        qps = [camera.qp or 0 for camera in online if camera.settings.mode is Mode.VIDEO]
        self._shortfall.observe(self.budget, used, qps, now)

    def _part(self, camera: CameraState) -> float:
        """Of the budget, in bytes per second. One that is not steered, or not yet, counts as an equal."""
        return self._shares.get(camera.id, (self.budget or 0) / 8 / max(1, len(self._cameras)) / camera.hops)

    def _backfill(self, camera: CameraState) -> int:
        return math.ceil(_BACKFILL_PART * self._part(camera))

    def _place(self, camera: CameraState, online: Mapping[int, CameraState]) -> Place:
        plan = self.planner.current
        ancestors = plan.ancestors(camera.id)
        sessions = [online[i].session for i in sorted(camera.peers_until)]
        peers = tuple(Peer(s.camera, s.serial, s.stream) for s in sessions if s)
        return Place(tuple(ancestors[:1] or self.pairing.answerer(camera, plan)), peers, len(ancestors))

    def _orders(self, camera: CameraState, online: Mapping[int, CameraState]) -> Orders:
        place = self.pairing.guess(camera.id) or self._place(camera, online)
        limit, share = camera.congestion.limit, self._shares.get(camera.id)
        # A CS-view listens to nobody, but names its K-view in its records. A loss only costs it measurements.
        is_sensing = camera.settings.mode is Mode.CS
        if is_sensing:
            place = Place(helpers(camera, online.values(), self.planner), (), 0)
        target = min((value for value in (limit, share) if value), default=0)
        return Orders(
            settings=camera.settings,
            placed=camera.placed or not camera.settings.inter_view or takes_turns(camera),
            wants_hash=self._wants_hash(camera),
            paused=self.paused,
            references=place.references,
            peers=place.peers,
            depth=place.depth,
            anchor_ms=camera.anchor_ms,
            loss_percent=0 if is_sensing else self._loss_percent(camera, online),
            share=max(1, int(target)) if target else 0,
            share_is_cap=not self.fill if share else bool(limit),
            pace=int(4 * limit) if limit else 0,
            next_hop=self.mesh.routes.get(camera.id),
            backfill=self._backfill(camera),
        )

    def _loss_percent(self, camera: CameraState, online: Mapping[int, CameraState]) -> int:
        """The worst of its links: to the base, and to those that listen."""
        if camera.congestion.is_choked:  # the loss is then a full queue's, and parity would add to it
            return 0
        worst = 100 * camera.session.meter.loss if camera.session else 0
        for listener in online.values():
            if camera.id in listener.peers_until:
                worst = max(worst, dict(listener.listening.losses).get(camera.id, 0) - 2)
        told = camera.orders.loss_percent
        return 0 if worst < 1 else told if abs(worst - told) < 3 + told / 3 else min(50, round(worst))
