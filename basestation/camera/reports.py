"""What a camera says of itself."""

from collections.abc import Mapping
from dataclasses import replace

from shared_proto.radio.hearing import Hearing
from shared_proto.settings import Value
from shared_proto.wire.messages import Listening, StreamInfo

_MAX_HEALTH = 48
_REPEAT_S = 1.0  # an introduction that comes sooner after another is its repeat


class CameraReports:
    def __init__(self) -> None:
        self.stream_info: StreamInfo | None = None
        self.introduced_at: float | None = None  # when it described its stream, to be given a place
        self.listening = Listening(Hearing.OK, (), False)
        self.health: Mapping[str, Value] = {}
        self.qp: int | None = None

    def is_new(self, within_s: float, now: float) -> bool:
        return self.introduced_at is not None and now < self.introduced_at + within_s

    def introduce(self, info: StreamInfo, now: float, *, placed: bool) -> None:
        if not placed and (self.introduced_at is None or now > self.introduced_at + _REPEAT_S):
            self.introduced_at = now
        self.stream_info = info

    def infer_size(self, width: int, height: int) -> None:
        """From a record, for a camera whose own description was lost."""
        self.stream_info = self.stream_info or StreamInfo(width, height, 0, b"")

    def take_listening(self, listening: Listening) -> None:
        self.listening = listening

    def rescued(self) -> None:
        """Anchors are on their way, so it counts as stranded only if it says so again."""
        self.listening = replace(self.listening, stranded=False)

    def take_qp(self, qp: int) -> None:
        self.qp = qp

    def take_health(self, values: Mapping[str, Value]) -> None:
        self.health = dict(list({**self.health, **values}.items())[-_MAX_HEALTH:])
