"""A camera's session with the base, the air that it takes, and the messages that wait to go to it."""

from collections import deque

from basestation.control.airtime import RateMeter
from basestation.ingest.authenticator import Session
from basestation.ingest.congestion import Congestion
from shared_proto.wire import messages as m
from shared_proto.wire.sealing import LINK_OVERHEAD, MAX_PLAINTEXT, Address


class CameraLink:
    def __init__(self) -> None:
        self.session: Session | None = None
        self.stream: int | None = None  # of its latest session
        self.online = False
        self.heard_at: float | None = None
        self.video_at: float | None = None  # when its last live shard came
        self.hops = 1  # to the base; each byte crosses the air this often
        self.route: tuple[int, ...] = ()  # its relays, when it was last online
        self.air, self.live_air = RateMeter(), RateMeter()
        self.congestion = Congestion()
        self._outgoing: deque[m.Message] = deque(maxlen=256)

    def begin(self, session: Session) -> None:
        self.session, self.stream = session, session.stream
        self._outgoing.clear()

    def rekey(self, session: Session | None) -> None:
        """The keys have changed. Without a session, nothing is sent until the camera has joined again."""
        self.session = session

    def heard(self, now: float) -> bool:
        """Returns whether it was offline."""
        was_offline, self.online, self.heard_at = not self.online, True, now
        return was_offline

    def heard_video(self, size: int, delay_s: float, period_s: float, arrived: float, now: float) -> bool:
        """Returns whether the rate that the link is trusted with has fallen. It sends every `period_s`."""
        self.video_at = now
        self.air.period_s = self.live_air.period_s = period_s
        self.live_air.add(size + LINK_OVERHEAD, now)
        return self.congestion.observe(delay_s, self.live_air, arrived, period_s)

    def lost(self) -> None:
        self.online = False

    def routed(self, hops: int, relays: tuple[int, ...]) -> None:
        self.hops, self.route = hops, relays

    def count_air(self, datagram: bytes, now: float) -> None:
        self.air.add((len(datagram) + LINK_OVERHEAD) * self.hops, now)

    @property
    def can_send(self) -> bool:
        return self.session is not None and not self.session.sealer.spent

    def send(self, *messages: m.Message) -> None:
        self._outgoing.extend(messages)

    def send_once(self, message: m.Message) -> None:
        """Several listeners may ask for the same thing at the same time."""
        if message not in self._outgoing:
            self._outgoing.append(message)

    def flush(self, now: float) -> list[tuple[bytes, Address]]:
        """Seals the waiting messages into as few datagrams as their order allows."""
        if (session := self.session) is None or not self.can_send:
            self._outgoing.clear()
            return []
        bodies: list[bytes] = []
        while self._outgoing:
            packed = m.pack(self._outgoing.popleft())
            if bodies and len(bodies[-1]) + len(packed) <= MAX_PLAINTEXT:
                bodies[-1] += packed
            else:
                bodies.append(packed)
        datagrams = [session.sealer.seal(body) for body in bodies]
        for datagram in datagrams:
            self.count_air(datagram, now)
        return [(datagram, session.address) for datagram in datagrams]
