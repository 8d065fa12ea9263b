"""Admits cameras, and opens and seals their datagrams. Nothing unauthenticated is kept."""

import math
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from shared_proto.wire import messages, sealing
from shared_proto.wire.messages import Capabilities, Message, Welcome
from shared_proto.wire.sealing import (
    Address,
    ForgedError,
    Kind,
    LossMeter,
    NodeKey,
    Opener,
    RandomBytes,
    ReplayedError,
    Sealer,
)

_MAX_PENDING = 6
_PENDING_S = 8.0
_REMEMBERED_JOINS = 256
_HINTS_PER_S = 200
_REJOIN_S = 10.0  # a camera whose session is gone has joined again by then
_ACTIVE_S = 1.0


@dataclass
class Session:
    camera: int
    serial: int
    stream: int
    address: Address
    began: float
    sealer: Sealer
    opener: Opener
    nonce: bytes  # of the join
    earliest_ms: int
    capabilities: Capabilities = field(default_factory=Capabilities)
    meter: LossMeter = field(default_factory=LossMeter)
    used_at: float = -math.inf
    welcomed_with: int = -1  # the version of the orders in its Welcome


class RefusedError(Exception):
    """The datagram is genuine, but another camera with the same key is being served."""


class Authenticator:
    """A join makes a pending session, which replaces the camera's current one only once it is used.

    So a replayed join disturbs nobody. The group key is new at every start, so nothing sealed
    before a restart opens after it.
    """

    def __init__(self, site_key: bytes, keys: Mapping[int, NodeKey], random: RandomBytes) -> None:
        self._site_key, self.keys, self._random = site_key, dict(keys), random
        self.dropped: Counter[str] = Counter()
        self.sessions: dict[int, Session] = {}
        self._pending: dict[int, deque[Session]] = {}
        self._joins: dict[int, OrderedDict[bytes, None]] = {}
        self._group_key, self._serial = random(sealing.KEY_BYTES), 0
        self._hint_at = -math.inf
        self._joined_at: dict[int, float] = {}
        self._unopened: dict[int, tuple[float, int]] = {}  # by camera: since when, and how many

    def set_keys(self, keys: Mapping[int, NodeKey]) -> None:
        """If any key is withdrawn, the group key is replaced, and the other cameras join again."""
        if any(keys.get(camera) != key for camera, key in self.keys.items()):
            self.rotate()
        self.keys = dict(keys)

    def rotate(self) -> None:
        """Replaces the group key, and so ends every session."""
        self._group_key = self._random(sealing.KEY_BYTES)
        self.sessions.clear()
        self._pending.clear()

    def joining(self, now: float) -> set[int]:
        return {c for c, pending in self._pending.items() if pending and now < pending[-1].began + _PENDING_S}

    def admit(self, datagram: bytes, source: Address, now: float, admits: Callable[[int], bool]) -> Session:
        """Raises MalformedError, or RefusedError unless `admits` allows the camera's stream."""
        key, nonce = self.keys[datagram[1]], sealing.nonce_of(datagram)
        join, capabilities = messages.unpack_join(sealing.open_once(key.secret, datagram))
        seen = self._joins.setdefault(key.camera, OrderedDict())
        if nonce in seen:
            raise ReplayedError("the join is a replay")
        seen[nonce] = None
        if len(seen) > _REMEMBERED_JOINS:
            seen.popitem(last=False)
        if not admits(join.stream):
            raise RefusedError
        self._joined_at[key.camera] = now
        if key.camera in self._unopened:
            self.dropped["stale"] += self._unopened.pop(key.camera)[1]
        self._serial += 1
        sealer = Sealer(
            sealing.downlink_key(key.secret, self._group_key, self._serial), Kind.DOWN, key.camera
        )
        opener = Opener(sealing.uplink_key(self._group_key, self._serial))
        session = Session(
            key.camera,
            self._serial,
            join.stream,
            source,
            now,
            sealer,
            opener,
            nonce,
            join.earliest_ms,
            capabilities,
        )
        self._pending.setdefault(key.camera, deque(maxlen=_MAX_PENDING)).append(session)
        return session

    def welcome(
        self, session: Session, origin_ms: int, recorded_ms: int, rest: Iterable[Message], now_ms: int
    ) -> bytes:
        welcome = Welcome(self._group_key, session.serial, now_ms, origin_ms, recorded_ms)
        body = messages.pack_all((welcome, *rest))
        secret, nonce = self.keys[session.camera].secret, self._random(sealing.NONCE_BYTES)
        return sealing.seal_once(secret, Kind.WELCOME, session.camera, nonce, body, bound=session.nonce)

    def open(
        self, datagram: bytes, source: Address, now: float, admits: Callable[[int], bool]
    ) -> tuple[Session, list[Message]]:
        """Raises as `admit` does."""
        camera = datagram[1]
        current = self.sessions.get(camera)
        pending = [other for other in self._pending.get(camera, ()) if now < other.began + _PENDING_S]
        for session in ([current] if current else []) + pending:
            try:
                body = session.opener.open(datagram)
            except ForgedError:
                continue
            if session is not current:
                if not admits(session.stream):
                    raise RefusedError
                self.sessions[camera] = session
                # The node may yet take up a later Welcome, but never an earlier one.
                later = [other for other in pending if other.serial > session.serial]
                self._pending[camera] = deque(later, maxlen=_MAX_PENDING)
            if sealing.counter_of(datagram) == session.opener.newest:
                session.address = source
            session.used_at = now
            session.meter.count(sealing.counter_of(datagram))
            return session, messages.unpack(body)
        raise ForgedError("no session opens the datagram")

    def count_unopened(self, camera: int, now: float) -> None:
        """A datagram of a session that the base has forgotten looks forged, until its camera joins again."""
        session = self.sessions.get(camera)
        is_active = session is not None and now < session.used_at + _ACTIVE_S
        if now < self._joined_at.get(camera, -math.inf) + (_ACTIVE_S if is_active else _REJOIN_S):
            self.dropped["stale"] += 1
        elif is_active:
            self.dropped["forged"] += 1
        else:
            since, count = self._unopened.get(camera, (now, 0))
            self._unopened[camera] = since, count + 1

    def tend(self, now: float) -> None:
        for camera, (since, _) in list(self._unopened.items()):
            if now >= since + _REJOIN_S:
                self.dropped["forged"] += self._unopened.pop(camera)[1]

    def beacon(self, echo: bytes = b"") -> bytes:
        return sealing.seal_once(self._site_key, Kind.BEACON, 0, self._random(sealing.NONCE_BYTES), echo)

    def hint(self, datagram: bytes, now: float) -> bytes | None:
        """Tells the sender of a datagram that would not open to join again. Rationed, as anyone can ask."""
        if self._hint_at > now:
            return None
        self._hint_at = max(self._hint_at, now - 0.25) + 1 / _HINTS_PER_S
        return self.beacon(sealing.echo_of(datagram))
