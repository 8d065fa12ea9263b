"""Who takes turns with whom in stills mode.

A thumbnail and a set of orders cost as much as a coarse still, so a camera sends no thumbnail. Its Welcome
chains it to a camera that joined before it, and its base layer then serves as its thumbnail. The planner
takes over at once if that shows a better partner, and otherwise from the second still.
"""

from collections.abc import Mapping
from typing import NamedTuple

from basestation.camera import Camera
from basestation.gate import Session
from basestation.planner.planner import MAX_CHAIN_DEPTH, Plan, Planner
from shared_proto.messages import Peer
from shared_proto.record import Mode, Record

_WORTH_ORDERS_BYTES = 300  # of a base layer. With a smaller one, orders cost more than the first camera gains


class Place(NamedTuple):
    references: tuple[int, ...]
    peers: tuple[Peer, ...]
    depth: int


def takes_turns(camera: Camera) -> bool:
    return camera.settings.mode is Mode.STILLS and camera.settings.inter_view


class Pairing:
    def __init__(self, cameras: Mapping[int, Camera]) -> None:
        self._cameras = cameras
        self._guessed: dict[int, tuple[Peer, ...]] = {}  # each newcomer's chain: itself first, the root last
        self._first_ms: dict[int, int] = {}
        self._helped: dict[int, dict[int, int]] = {}  # by camera and partner: its largest stage predicted so

    def welcome(self, camera: Camera, session: Session) -> None:
        self._guessed = {
            other: chain for other, chain in self._guessed.items() if all(p.camera != camera.id for p in chain)
        }
        self._first_ms.pop(camera.id, None)
        if takes_turns(camera):
            chains = [chain for chain in self._guessed.values() if len(chain) <= MAX_CHAIN_DEPTH]
            nearest = min(chains, key=lambda chain: abs(chain[0].camera - camera.id), default=())
            is_neighbour = nearest and abs(nearest[0].camera - camera.id) == 1  # as enrolled, so likely in a row
            ahead = nearest if is_neighbour else ()
            self._guessed[camera.id] = (Peer(camera.id, session.serial, session.stream), *ahead)

    def stored(self, record: Record) -> None:
        camera, time_ms = record.id.camera, record.times_ms[0]
        if self._first_ms.setdefault(camera, time_ms) != time_ms:
            self._guessed.clear()
        helped = self._helped.setdefault(camera, {})
        for other in {reference.camera for reference in record.references} - {camera}:
            is_base_layer = all(reference.camera != camera for reference in record.references)
            helped[other] = max(helped.get(other, 0), len(record.payload) if is_base_layer else 1)

    def review(self, plan: Plan, planner: Planner) -> None:
        """Gives the guess up if it is out of date, or if it leaves apart two cameras that belong together."""
        known = [self._cameras.get(camera) for camera in self._guessed]
        if not all(camera and takes_turns(camera) and camera.heard_at != -float("inf") <= 0 or camera and takes_turns(camera) for camera in known):
            self._guessed.clear()
        if not all(camera in planner.overlap for camera in self._guessed):
            return
        groups: dict[int, int] = {}
        for camera, chain in sorted(self._guessed.items(), key=lambda item: len(item[1])):
            ahead = chain[1].camera if chain[1:] else None
            is_related = ahead is not None and (ahead in self._helped.get(camera, {}) or planner.alpha(camera, ahead))
            groups[camera] = groups[ahead] if ahead is not None and is_related else camera
        if any(groups.get(a, a) != groups.get(b, b) for a, b in plan.references.items() if a in groups or b in groups):
            self._guessed.clear()

    def guess(self, camera: int) -> Place | None:
        """None once the planner decides."""
        if (chain := self._guessed.get(camera)) is None:
            return None
        if chain[1:]:
            return Place((chain[1].camera,), chain[1:], len(chain) - 1)
        followers = [other[0] for other in self._guessed.values() if other[1:] == chain]
        is_worth = len(followers) == 1 and self._helped.get(followers[0].camera, {}).get(camera, 0) >= _WORTH_ORDERS_BYTES
        return Place((followers[0].camera,), (followers[0],), 0) if is_worth else Place((), (), 0)

    def answerer(self, camera: Camera, plan: Plan) -> list[int]:
        """The camera, if any, that the root of this one's tree predicts from in its turn."""
        root = [camera.id, *plan.ancestors(camera.id)][-1]
        followers = (other for other in plan.order if plan.references.get(other) == root)
        useful = [other for other in followers if root in self._helped.get(other, {})]
        return useful[:1] if takes_turns(camera) else []
