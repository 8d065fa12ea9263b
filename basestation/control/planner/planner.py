"""Keeps what is known of the cameras' views and costs, and turns it into a plan each round."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

import numpy as np

from basestation.control.planner import papers
from basestation.control.planner.forest import audible_forest
from basestation.control.planner.model import GainModel, eta_max
from basestation.control.planner.scenes import Moment, Scenes
from shared_proto.errors import OverhearError

PLANNERS = ("auto", "chain", "clusters")
MAX_DEPTH = 3  # each level adds a batch's coding time to the delay, and a stream for listeners to decode
MAX_CHAIN_DEPTH = 7
HORIZON_S = 120.0  # a change of plan must pay for its anchors within this time
_LOYALTY = 1.25  # the bonus of the current reference, against flapping
_SETTLE_S = 15.0  # a camera keeps its place this long, since its first figures say little
_MIN_SAVING = 0.005
_MEASUREMENT_S = 600.0
_MAX_LOSS = 0.4


@dataclass
class Candidate:
    """What the planner needs to know of a camera that is online."""

    rate: float = 0.0  # bytes per second in the long run; 0 before its first record
    anchor_bytes: float = 0.0  # the price of letting a new listener in; 0 if anchors come anyway
    activity: float = 1.0  # μ
    can_listen: bool = True
    losses: Mapping[int, float] | None = None  # of the cameras that it hears; None if not known yet
    tracks: Collection[int] = ()  # the streams that it can decode already
    hops: int = 1  # to the base: a byte saved far away is saved on every one
    family: int = 0  # only cameras of one coding mode predict from each other
    edition: int = 0  # of that mode's payload: the one that it sends, and the latest that it can decode
    may_hold: bool = False  # its video, which a camera that must stay live cannot wait for
    is_faithful: bool = False  # keeps a reference that helps at all, even if another would help more

    @property
    def entry_rate(self) -> float:
        """The air of one more anchor, spread over the time in which it must pay."""
        return self.anchor_bytes * self.hops / HORIZON_S


@dataclass(frozen=True)
class Plan:
    references: Mapping[int, int] = field(default_factory=dict)
    order: tuple[int, ...] = ()

    def ancestors(self, camera: int) -> list[int]:
        """Its reference first, and the root last."""
        found = []
        while camera in self.references:
            camera = self.references[camera]
            found.append(camera)
        return found


class Planner:
    def __init__(self, name: str = "auto", fixed: Mapping[int, int] | None = None) -> None:
        """`fixed` replaces the planner by a given forest, for benchmarks."""
        if name not in PLANNERS:
            raise OverhearError(f"the planner must be one of {', '.join(PLANNERS)}, not {name!r}")
        self.name, self._fixed = name, fixed
        self.model, self.current = GainModel(), Plan()
        self.max_depth = MAX_DEPTH
        self.hashes: dict[int, int] = {}
        self.scenes = Scenes()
        self.overlap = self.scenes.overlap
        self._measured: dict[tuple[int, int], tuple[float, float]] = {}  # saving, and when
        self._placed_at: dict[int, float | None] = {}  # None: it need not settle

    def see(self, camera: int, thumbnail: bytes, moment: Moment | None = None) -> None:
        """Without a `moment`, a thumbnail can show that views overlap, but not that they have ceased to."""
        unknown = [c for c in self.overlap.get(camera, ()) if self.scenes.known(camera, c) is None]
        if self.scenes.see(camera, thumbnail, moment):
            self._measured = {pair: value for pair, value in self._measured.items() if camera not in pair}
        # A camera that was left alone for want of this knowledge need not wait out its time to settle.
        if found := [other for other in unknown if self.alpha(camera, other)]:
            self._placed_at |= dict.fromkeys(c for c in (camera, *found) if c not in self.current.references)

    def alpha(self, camera: int, other: int) -> float:
        overlap = self.overlap.get(camera, {}).get(other)
        return overlap.alpha if overlap else 0.0

    def measure(self, camera: int, reference: int, saving: float, activity: float, now: float) -> None:
        before = self.measured(camera, reference, now)
        self._measured[camera, reference] = saving if before is None else 0.7 * before + 0.3 * saving, now
        if likeness := self._likeness(camera, reference):
            self.model.learn(likeness, eta_max(activity), saving / 2)

    def measured(self, camera: int, reference: int, now: float) -> float | None:
        saving, when = self._measured.get((camera, reference), (None, now))
        return saving if now - when < _MEASUREMENT_S else None

    def saving(self, camera: int, reference: int, activity: float, now: float) -> float:
        """The share of its bytes that `camera` saves: measured either way round, or else predicted."""
        for pair in ((camera, reference), (reference, camera)):
            if pair in self._measured and (measured := self.measured(*pair, now)) is not None:
                return measured
        return 2 * self.model.predict(self._likeness(camera, reference), eta_max(activity))

    def plan(self, cameras: Mapping[int, Candidate], now: float) -> Plan:
        def usable(camera: int, reference: int) -> bool:
            listener = cameras[camera]
            heard = listener.losses is None or listener.losses.get(reference, 1) <= _MAX_LOSS
            other = cameras[reference]
            can_decode = listener.family == other.family and listener.edition >= other.edition
            return listener.can_listen and heard and can_decode and listener.may_hold >= other.may_hold

        ids, order = sorted(cameras), []
        if self._fixed is not None:
            references = {c: r for c, r in self._fixed.items() if c in cameras and r in cameras}
        elif self.name == "chain":
            order = papers.domino_order({c: self.hashes[c] for c in ids if c in self.hashes})
            references = {camera: before for before, camera in pairwise(order) if usable(camera, before)}
        elif self.name == "clusters":

            def alpha(camera: int, head: int) -> float:
                return self.alpha(camera, head) * usable(camera, head)

            heads = papers.choose_heads(ids, alpha, list(self.current.references.values()))
            references = papers.join_heads(ids, heads, alpha)
        else:
            references = self._forest(cameras, usable, now)
        self.current = _checked(references, order + [c for c in ids if c not in order], usable)
        return self.current

    def _likeness(self, camera: int, other: int) -> float:
        """α, less the part of the overlap that does not match, as where parallax or scale differ."""
        overlap = self.overlap.get(camera, {}).get(other)
        return overlap.alpha * (1 + overlap.correlation) / 2 if overlap else 0.0

    def _forest(
        self, cameras: Mapping[int, Candidate], usable: Callable[[int, int], bool], now: float
    ) -> dict[int, int]:
        ids, current = sorted(cameras), self.current
        index = {camera: at for at, camera in enumerate(ids)}
        self._placed_at = {c: self._placed_at.get(c, now) if cameras[c].rate else now for c in ids}
        known = [candidate.rate for candidate in cameras.values() if candidate.rate]
        typical = median(known) if known else 1e4
        gains = np.zeros((len(ids), len(ids)))
        for camera in ids:
            for other, gain in self._gains(camera, cameras, usable, typical, now):
                # Among equals, the lower id leads.
                gains[index[camera], index[other]] = gain * (1 + 1e-6 * (other < camera))
        levels = np.array([len(current.ancestors(camera)) for camera in ids], np.intp)
        parents = audible_forest(
            gains, lambda row, column: usable(ids[row], ids[column]), self.max_depth, levels
        )
        found = Plan({camera: ids[at] for camera, at in zip(ids, parents, strict=True) if at is not None})
        kept = {
            c: r
            for c, r in current.references.items()
            if c in index and r in index and gains[index[c], index[r]]
        }
        # A listener needs an anchor from every camera above it, which no single edge's gain can show.
        entered = {a for c in ids for a in found.ancestors(c) if a not in cameras[c].tracks}
        price = sum(cameras[camera].entry_rate for camera in entered)
        new, old = (
            sum(gains[index[c], index[r]] for c, r in plan.items()) for plan in (found.references, kept)
        )
        chosen = dict(found.references) if new - old > price else kept
        self._placed_at |= {c: now for c in ids if chosen.get(c) != current.references.get(c)}
        return chosen

    def _gains(
        self,
        camera: int,
        cameras: Mapping[int, Candidate],
        usable: Callable[[int, int], bool],
        typical: float,
        now: float,
    ) -> Iterator[tuple[int, float]]:
        """Bytes per second that the camera would save with each reference worth having."""
        listener, current = cameras[camera], self.current.references.get(camera)
        placed_at = self._placed_at[camera]
        is_settling = bool(listener.rate) and placed_at is not None and now < placed_at + _SETTLE_S
        related = [] if is_settling else [c for c, o in self.overlap.get(camera, {}).items() if o.alpha]
        alone = listener.rate or typical
        if current is not None:
            alone /= 1 - (self.measured(camera, current, now) or 0)
            related += [current] * (current not in related)
        for other in related:
            if other not in cameras or not usable(camera, other):
                continue
            saving = self.saving(camera, other, listener.activity, now)
            # What the listener misses has to be sent again.
            missed = (listener.losses or {}).get(other, 0) * cameras[other].rate
            gain = saving * alone * listener.hops - missed * cameras[other].hops
            if other != current or not listener.rate:
                gain -= cameras[other].entry_rate * (other not in listener.tracks)
            elif is_settling or (listener.is_faithful and saving >= _MIN_SAVING):
                gain = max(gain, alone)
            else:
                gain *= _LOYALTY * (saving >= _MIN_SAVING)
            if gain > 0:
                yield other, gain


def _checked(references: Mapping[int, int], order: list[int], usable: Callable[[int, int], bool]) -> Plan:
    """Lists each tree from its root, and cuts a camera loose that cannot hear all that it would depend on."""
    children: dict[int | None, list[int]] = {}
    for camera in order:
        children.setdefault(references.get(camera), []).append(camera)
    kept: dict[int, int] = {}
    listed = []
    pending: list[tuple[int, list[int]]] = [(root, []) for root in reversed(children.get(None, []))]
    while pending:
        camera, ancestors = pending.pop()
        if ancestors and len(ancestors) <= MAX_CHAIN_DEPTH and all(usable(camera, a) for a in ancestors):
            kept[camera] = ancestors[-1]
        else:
            ancestors = []
        listed.append(camera)
        pending += [(child, [*ancestors, camera]) for child in reversed(children.get(camera, []))]
    return Plan(kept, tuple(listed))
