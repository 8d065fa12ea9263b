"""Where the director has put a camera among its neighbours."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from shared_proto.wire.messages import Peer

_GRACE_S = 3.0  # records already on their way may still depend on a former peer


class Place(NamedTuple):
    """The part of a camera's orders that says whom it listens to."""

    references: tuple[int, ...] = ()
    peers: tuple[Peer, ...] = ()
    depth: int = 0


class CameraPlacement:
    def __init__(self) -> None:
        self.placed = False  # it has described its stream, and the planner takes it into account
        self.anchor_ms = 0  # it is to send an anchor from this time on
        self._rescued_at: float | None = None
        self._peers_until: dict[int, float] = {}

    @property
    def peers(self) -> Collection[int]:
        """The cameras whose streams it follows."""
        return self._peers_until.keys()

    def begin(self) -> None:
        """A session begins."""
        self.placed, self.anchor_ms = False, 0

    def place(self) -> None:
        self.placed = True

    def order_anchor(self, time_ms: int) -> None:
        self.anchor_ms = time_ms

    def follow(self, peers: Iterable[int], now: float) -> None:
        self._peers_until |= dict.fromkeys(peers, now + _GRACE_S)

    def forget(self, peers: Iterable[int]) -> None:
        for peer in list(peers):
            self._peers_until.pop(peer, None)

    def expire(self, online: Collection[int], now: float) -> None:
        self.forget(peer for peer, until in self._peers_until.items() if until <= now or peer not in online)

    def try_rescue(self, pause_s: float, now: float) -> bool:
        """Whether a listener that has lost its peers' streams may have anchors again."""
        if self._rescued_at is not None and now <= self._rescued_at + pause_s:
            return False
        self._rescued_at = now
        return True
