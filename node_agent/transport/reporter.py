"""What a node tells the base besides its records. Where it can, it rides along with a shard."""

import math
from collections import deque
from collections.abc import Mapping

from node_agent.modes.interface import Shape
from shared_proto.media import features
from shared_proto.media.picture import Picture
from shared_proto.modes.registry import spec_of
from shared_proto.radio.hearing import Hearing
from shared_proto.settings import Value
from shared_proto.wire import messages
from shared_proto.wire.messages import Hash, Health, Listening, Message, Orders, OwnSettings, StreamInfo

ROUND_FRAMES = 8
_RIDE_S = 0.3
_INTRODUCE_AGAIN_S = 0.05
_LISTENING_S = 2.0  # at most this often, and only when it has changed
_REPEAT_S = 30.0  # reports are not confirmed, so they are repeated
_HEALTH_S = 10.0


class Reporter:
    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._queue: deque[bytes] = deque(maxlen=128)
        self._frames = 0
        self._picture: Picture | None = None
        self.send_by = math.inf
        self.restart()

    def restart(self) -> None:
        """A new session knows nothing."""
        self._queue.clear()
        self._introduce_at, self._introductions = -math.inf, 0
        self._listening: Listening | None = None
        self._settings: OwnSettings | None = None
        self._settings_at, self._settings_wait_s = -math.inf, 0.0
        self._health: dict[str, Value] = {}
        self._listening_at = self._health_at = self._full_health_at = -math.inf

    def say(self, message: Message, now: float, within_s: float = _RIDE_S) -> None:
        self._queue.append(messages.pack(message))
        self.send_by = min(self.send_by, now + within_s)

    def take(self, room: int) -> bytes:
        taken = b""
        while self._queue and len(taken) + len(self._queue[0]) <= room:
            taken += self._queue.popleft()
        if not self._queue:
            self.send_by = math.inf
        return taken

    def capture(self, picture: Picture, orders: Orders, now: float) -> None:
        if orders.wants_hash and self._frames % ROUND_FRAMES == 0 and orders.placed:
            self.say(Hash(features.ibr_hash(picture)), now, math.inf)
        self._frames += 1
        self._picture = picture

    def introduction_time(self, orders: Orders) -> float:
        return (
            math.inf
            if self._picture is None or (orders.placed and self._introductions)
            else self._introduce_at
        )

    def introduce(self, orders: Orders, now: float) -> None:
        """Once video flows, the base makes thumbnails from it, so they cross the air only on joining."""
        if self._picture is None or now < self.introduction_time(orders):
            return
        # A picture's first stage serves as its thumbnail.
        is_wanted = orders.settings.inter_view and not spec_of(orders.settings.mode).staged
        thumbnail = features.thumbnail(self._picture) if is_wanted else b""
        if orders.wants_hash:
            self.say(Hash(features.ibr_hash(self._picture)), now)
        info = StreamInfo(self._shape.width, self._shape.height, round(self._shape.rate * 1000), thumbnail)
        self.say(info, now, _RIDE_S if orders.placed else 0)
        self._introduce_at = now + min(2.0, _INTRODUCE_AGAIN_S * 1.5 ** max(0, self._introductions - 6))
        self._introductions = min(self._introductions + 1, 20)

    def listening(self, hearing: Hearing, losses: Mapping[int, float], stranded: bool, now: float) -> None:
        # Coarse steps, so that it changes seldom.
        percents = tuple((camera, min(100, 5 * math.ceil(20 * loss))) for camera, loss in losses.items())
        report, last = Listening(hearing, percents, stranded), self._listening
        pressing = last is None or (last.hearing, last.stranded) != (hearing, stranded)
        wait_s = 0 if pressing else _LISTENING_S if report != last or stranded else _REPEAT_S
        if now >= self._listening_at + wait_s:
            self._listening, self._listening_at = report, now
            self.say(
                report, now, _RIDE_S if pressing and (stranded or hearing is not Hearing.OK) else math.inf
            )

    def settings(self, report: OwnSettings, now: float) -> None:
        """At once when it changes, and then ever more seldom."""
        if report != self._settings:
            self._settings, self._settings_wait_s = report, 0.0
        if now >= self._settings_at + self._settings_wait_s:
            self._settings_at = now
            self._settings_wait_s = min(max(2.0, 4 * self._settings_wait_s), 4 * _REPEAT_S)
            self.say(report, now)

    def health(self, values: Mapping[str, Value], now: float) -> None:
        if now >= self._full_health_at + 4 * _REPEAT_S:
            self._health, self._full_health_at = {}, now
        changed = {name: value for name, value in values.items() if self._health.get(name) != value}
        # Figures drift all the time, but a change in words is news.
        pressing = any(isinstance(value, str) for value in changed.values())
        if changed and now >= self._health_at + (1 if pressing else _HEALTH_S):
            self._health_at = now
            self._health |= changed
            names = list(changed)
            for at in range(0, len(names), 4):
                part = {name: changed[name] for name in names[at : at + 4]}
                self.say(Health({n: v[:200] if isinstance(v, str) else v for n, v in part.items()}), now, 2.0)
