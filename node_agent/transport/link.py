"""A node's session with its base: finding it, joining, sealing, and keeping its clock."""

import math
from collections import deque
from collections.abc import Callable

from node_agent.transport.time_sync import TimeSync
from shared_proto.errors import MalformedError
from shared_proto.settings.capabilities import CURRENT
from shared_proto.wire import messages, sealing
from shared_proto.wire.messages import Ack, Join, Message, Probe, Welcome
from shared_proto.wire.record import MAX_TIME_MS
from shared_proto.wire.sealing import Address, ForgedError, Kind, NodeKey, Opener, RandomBytes, Sealer

PROBE_S = 5.0  # an Ack is a whole packet, so they are rare; loss is repaired at once by request
SILENCE_S = 7.0
_JOIN_S = 0.25
_RETRY_S = 0.25
_MAX_OBJECTIONS = 3
_PIGGYBACK_S = 0.4  # how long a routine probe waits for a shard to travel with


class Link:
    """`earliest` gives the least that the site's time can be, from a Welcome's `recorded_ms` and `now`."""

    def __init__(
        self,
        key: NodeKey,
        stream: int,
        base: Address | None,
        random: RandomBytes,
        earliest: Callable[[int, float], int] = lambda recorded_ms, now: 0,
    ) -> None:
        self._key, self._stream, self._random, self._earliest = key, stream, random, earliest
        self._objections = self._recorded_ms = 0  # to Welcomes whose clock was in the past
        self._configured = base
        self._heard_at: deque[Address] = deque(maxlen=4)  # where beacons came from; any may be a replay
        self._join_nonces: deque[tuple[bytes, float]] = deque(maxlen=16)
        self._join_at, self._doubted_until = -math.inf, -math.inf
        self._sealer: Sealer | None = None
        self._opener: Opener | None = None
        self._echoes: deque[bytes] = deque(maxlen=256)
        self._probes: dict[int, float] = {}
        self._token = 0
        self._probed_at = self._answered_at = -math.inf
        self._heard_base_at = -math.inf
        self.capabilities = CURRENT  # the base learns of a change at the next join
        self.base: Address | None = None
        self.welcome: Welcome | None = None
        self.time = TimeSync()
        # Of the probe that the last datagram answered: when it was sent, and how long it queued.
        self.timing: tuple[float, float] | None = None

    def connected(self, now: float) -> bool:
        return self._sealer is not None and not self._sealer.spent and now < self._heard_base_at + SILENCE_S

    def receive(self, datagram: bytes, source: Address, now: float) -> list[Message]:
        """Raises MalformedError. A new session's messages begin with its Welcome."""
        kind, camera = sealing.header_of(datagram)
        self.timing = None
        if kind is Kind.BEACON:
            self._beacon(sealing.open_once(self._key.site, datagram), source, now)
            return []
        if camera == self._key.camera and kind is Kind.WELCOME:
            return self._welcome(datagram, source, now)
        if camera != self._key.camera or kind is not Kind.DOWN or self._opener is None:
            raise MalformedError("the datagram is not for this camera's session")
        received = messages.unpack(self._opener.open(datagram))
        self._heard_base_at = now
        for ack in received:
            if isinstance(ack, Ack) and (sent_at := self._probes.get(ack.token)) is not None:
                self._probes.clear()
                self._answered_at = now
                self.timing = sent_at, self.time.measure(ack.time_ms, sent_at, now - ack.held_ms / 1000)
        return received

    def joins(self, now: float) -> list[tuple[bytes, Address]]:
        if now < self._join_time(now):
            return []
        self._join_at = now + _JOIN_S
        nonce = self._random(sealing.NONCE_BYTES)
        self._join_nonces.append((nonce, now))
        earliest_ms = self._earliest(self._recorded_ms, now) if self._objections else 0
        body = messages.pack_join(
            Join(self._stream, min(max(earliest_ms, 0), MAX_TIME_MS)), self.capabilities
        )
        datagram = sealing.seal_once(self._key.secret, Kind.JOIN, self._key.camera, nonce, body)
        return [(datagram, address) for address in self._addresses()]

    def probe_time(self, eager_s: float | None, *, riding: bool = False) -> float:
        """When to ask for an Ack: every `eager_s` if the node waits for one, and earlier if it can ride."""
        if self._probes:
            return self._probed_at + _RETRY_S
        if eager_s is not None:
            return self._probed_at + eager_s
        wait_s = _RETRY_S if self.time.is_rough else PROBE_S
        return self._answered_at + wait_s + (0 if riding else _PIGGYBACK_S)

    def probe(self, sent: int, now: float) -> Probe:
        self._token = (self._token + 1) % 256
        self._probes[self._token] = self._probed_at = now
        return Probe(self._token, sent)

    def seal(self, body: bytes) -> bytes:
        assert self._sealer is not None
        datagram = self._sealer.seal(body)
        self._echoes.append(sealing.echo_of(datagram))
        return datagram

    def next_time(self, now: float) -> float:
        return min(self._join_time(now), self._heard_base_at + SILENCE_S if self.connected(now) else math.inf)

    def _join_time(self, now: float) -> float:
        settled = (
            self.connected(now) and now > self._doubted_until and not (self._sealer and self._sealer.worn)
        )
        return math.inf if settled or not self._addresses() else self._join_at

    def _addresses(self) -> list[Address]:
        if self._configured:
            return [self._configured]
        return list(dict.fromkeys([*([self.base] if self.base else []), *self._heard_at]))

    def _beacon(self, echo: bytes, source: Address, now: float) -> None:
        if source not in self._heard_at:
            self._heard_at.append(source)
        # The base could not open a datagram of this very session, so it has restarted or changed its keys.
        if echo in self._echoes:
            self._doubted_until = now + SILENCE_S

    def _welcome(self, datagram: bytes, source: Address, now: float) -> list[Message]:
        for nonce, sent_at in reversed(self._join_nonces):
            try:
                received = messages.unpack(sealing.open_once(self._key.secret, datagram, bound=nonce))
            except ForgedError:
                continue
            if not received or not isinstance(welcome := received[0], Welcome):
                break
            # With its nonce gone, a Welcome can never be accepted twice and so reset a counter.
            self._join_nonces.clear()
            is_behind = welcome.time_ms < self._earliest(welcome.recorded_ms, sent_at)
            if is_behind and self._objections < _MAX_OBJECTIONS:
                # A base without a battery wakes in the past, and would record over what has been.
                self._objections, self._recorded_ms = self._objections + 1, welcome.recorded_ms
                self._join_at = now
                return []
            self._objections = 0
            group, serial, camera = welcome.group_key, welcome.serial, self._key.camera
            self._sealer = Sealer(sealing.uplink_key(group, serial), Kind.UP, camera)
            self._opener = Opener(sealing.downlink_key(self._key.secret, group, serial))
            self.base, self.welcome = source, welcome
            self._heard_base_at = self._answered_at = now
            self._doubted_until = -math.inf
            self._echoes.clear()
            self._probes.clear()
            self.time.restart()
            self.time.measure(welcome.time_ms, sent_at, now)
            return received
        raise ForgedError("the welcome answers no join of ours")
