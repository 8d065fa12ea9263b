"""Who takes turns with whom in stills mode.

A thumbnail and a set of orders cost as much as a coarse still, so a camera sends no thumbnail. Its Welcome
chains it to the camera enrolled next to it, and its base layer then serves as its thumbnail. The planner
takes over at once if that shows a better partner, and otherwise from the second still.
"""

from collections.abc import Collection, Mapping

from basestation.camera import CameraState
from basestation.camera.placement import Place
from basestation.control.planner.planner import MAX_CHAIN_DEPTH, Plan, Planner
from basestation.ingest.authenticator import Session
from shared_proto.modes.stills.schedule import deepest
from shared_proto.wire.messages import Peer
from shared_proto.wire.record import Mode, Record

_WORTH_ORDERS_BYTES = 600  # of a follower's stage. With less to build on, orders cost the root its gain


def takes_turns(camera: CameraState) -> bool:
    return camera.settings.mode is Mode.STILLS and camera.settings.inter_view


def depth_limit(cameras: Collection[CameraState]) -> int:
    """For the planner. Delay matters little to stills, so among themselves only decoding limits them."""
    return min(
        [
            MAX_CHAIN_DEPTH,
            *(
                deepest(max(1, c.reports.stream_info.width * c.reports.stream_info.height))
                for c in cameras
                if c.reports.stream_info
            ),
        ]
    )


class Pairing:
    def __init__(self, cameras: Mapping[int, CameraState]) -> None:
        self._cameras = cameras
        self._chains: dict[
            int, tuple[Peer, ...]
        ] = {}  # guessed for each newcomer: itself first, the root last
        self._first_ms: dict[int, int] = {}
        self._helped: dict[tuple[int, int], int] = {}  # by camera and partner: its largest stage predicted so

    def welcome(self, camera: CameraState, session: Session) -> Place:
        self._chains = {
            other: chain
            for other, chain in self._chains.items()
            if all(peer.camera != camera.id for peer in chain)
        }
        self._first_ms.pop(camera.id, None)
        if takes_turns(camera):
            # Cameras are mostly enrolled in the order in which they stand.
            beside = (self._chains.get(camera.id + step, ()) for step in (-1, 1))
            ahead = next((chain for chain in beside if 0 < len(chain) <= MAX_CHAIN_DEPTH), ())
            self._chains[camera.id] = (Peer(camera.id, session.serial, session.stream), *ahead)
        return self.guess(camera.id) or Place()

    def stored(self, record: Record) -> None:
        camera, time_ms = record.id.camera, record.times_ms[0]
        if self._first_ms.setdefault(camera, time_ms) != time_ms:
            self._chains.clear()
        for other in {reference.camera for reference in record.references} - {camera}:
            self._helped[camera, other] = max(self._helped.get((camera, other), 0), len(record.payload))

    def review(self, plan: Plan, planner: Planner) -> None:
        """Gives the guess up if it is out of date, or if it leaves apart two cameras that belong together."""
        if not all(map(self._is_present, self._chains)):
            self._chains.clear()
        groups: dict[int, int] = {}
        for camera, chain in sorted(self._chains.items(), key=lambda item: len(item[1])):
            if camera not in planner.overlap:
                return
            ahead = chain[1].camera if chain[1:] else camera
            is_related = (camera, ahead) in self._helped or planner.alpha(camera, ahead)
            groups[camera] = groups[ahead] if is_related else camera
        alone = {camera for camera, group in groups.items() if list(groups.values()).count(group) == 1}
        if any(camera in alone or reference in alone for camera, reference in plan.references.items()):
            self._chains.clear()

    def guess(self, camera: int) -> Place | None:
        """None once the planner decides."""
        if (chain := self._chains.get(camera)) is None:
            return None
        if chain[1:]:
            return Place((chain[1].camera,), chain[1:], len(chain) - 1)
        followers = tuple(other[0] for other in self._chains.values() if other[1:] == chain)
        if len(followers) != 1 or self._helped.get((followers[0].camera, camera), 0) < _WORTH_ORDERS_BYTES:
            return Place()
        return Place((followers[0].camera,), followers)

    def answerer(self, camera: CameraState, plan: Plan) -> list[int]:
        """The follower that a root predicts from in its own turn. Other followers would have to decode it."""
        followers = [other for other, reference in plan.references.items() if reference == camera.id]
        is_pair = takes_turns(camera) and camera.id not in plan.references and len(followers) == 1
        return followers if is_pair and (followers[0], camera.id) in self._helped else []

    def _is_present(self, camera_id: int) -> bool:
        """A camera that has only just joined is not online yet."""
        camera = self._cameras.get(camera_id)
        return camera is not None and takes_turns(camera) and (camera.online or camera.link.heard_at is None)
