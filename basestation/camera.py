"""What the base knows of one camera."""

import math
from collections import deque
from dataclasses import dataclass, field

from basestation.control.airtime import RateMeter, SteadyRate
from basestation.control.usage import Usage
from basestation.ingest.authenticator import Session
from basestation.ingest.congestion import Congestion
from shared_proto.radio.hearing import Hearing
from shared_proto.settings import Settings, Value
from shared_proto.wire.messages import Listening, Message, Orders, StreamInfo
from shared_proto.wire.record import Mode, RecordId
from shared_proto.wire.sealing import LINK_OVERHEAD
from shared_proto.wire.shards import Collector

_STREAMING_SILENCE_S = 2.0
_BYPASS_S = 2.0  # more for a relayed camera, which may be finding its way round a dead relay
_STARTING_S = 5.0  # the first key frame and trials can keep a slow board busy for longer
_IDLE_SILENCE_S = 12.0  # a camera with nothing to send still probes every 5 s


@dataclass
class CameraState:
    id: int
    name: str
    settings: Settings
    session: Session | None = None
    stream: int | None = None  # of its latest session
    online: bool = False
    heard_at: float = -math.inf
    outgoing: deque[Message] = field(default_factory=lambda: deque(maxlen=256))

    # Receiving
    collector: Collector = field(default_factory=Collector)
    expected: int | None = None  # the live sequence number that comes next
    to_confirm: deque[RecordId] = field(default_factory=lambda: deque(maxlen=256))
    video_at: float = -math.inf  # when its last live shard came
    stalled_since: float | None = None  # live records arrive, but wait for earlier ones

    # Reported
    stream_info: StreamInfo | None = None
    introduced_at: float = -math.inf
    listening: Listening = field(default_factory=lambda: Listening(Hearing.OK, (), False))
    health: dict[str, Value] = field(default_factory=dict)
    qp: int | None = None

    # Measured
    air: RateMeter = field(default_factory=RateMeter)
    live_air: RateMeter = field(default_factory=RateMeter)
    steady: SteadyRate = field(default_factory=SteadyRate)  # of payload, without one-off anchors
    usage: Usage = field(default_factory=Usage)
    congestion: Congestion = field(default_factory=Congestion)
    streaming_since: float | None = None  # the first live shard of its stream
    findings: dict[Mode, dict[str, Value]] = field(default_factory=dict)  # shown with its health
    anchor_bytes: int = 0
    frames: int = 0
    inter_view_frames: int = 0
    last_frame_ms: int | None = None
    route: tuple[int, ...] = ()  # its relays, when it was last online

    # Ordered
    hops: int = 1  # to the base; each byte crosses the air this often
    orders: Orders = field(default_factory=Orders)
    applied: int = -1
    ordered_at: float = -math.inf
    placed: bool = False
    anchor_ms: int = 0
    rescued_at: float = -math.inf
    peers_until: dict[int, float] = field(default_factory=dict)

    def count_air(self, datagram: bytes, now: float) -> None:
        self.air.add((len(datagram) + LINK_OVERHEAD) * self.hops, now)

    @property
    def fps(self) -> float:
        return self.stream_info.millihertz / 1000 if self.stream_info else 0.0

    @property
    def is_continuous(self) -> bool:
        return self.settings.mode is not Mode.STILLS

    @property
    def offline_at(self) -> float:
        streaming = self.is_continuous and self.fps >= 2 and not self.orders.paused
        batch_s = self.settings.batch / self.fps if streaming else 0
        bypass_s = _BYPASS_S * (self.hops > 1)
        silence_s = _STREAMING_SILENCE_S + batch_s + bypass_s
        # A camera whose source has failed is heard only when it probes.
        if not streaming or self.heard_at > max(self.video_at, self.introduced_at) + silence_s:
            silence_s = _IDLE_SILENCE_S
        return max(self.heard_at + silence_s, self.introduced_at + _STARTING_S)
