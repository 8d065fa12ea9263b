"""Whether a camera holds its video back or is live: what it was told, and what its records show."""

from collections import deque

from shared_proto.modes.registry import spec_of
from shared_proto.settings.coding import LIVE_HOLD_S, ORDERED
from shared_proto.wire.messages import Orders
from shared_proto.wire.record import Record

LINGER_S = 20.0  # after its last viewer, since a change of gear costs air and people come back
_LIVE_SPAN_S = 0.3  # a live record's frames lie closer together than this
_OBEY_S = 1.0


class CameraGear:
    def __init__(self) -> None:
        self.hold_s = 0.0  # for which it may be holding frames now
        self.is_live = True  # by its latest orders
        self._viewed_at: float | None = None
        self._held_at = 0.0  # when its orders last allowed that
        self._spans: deque[float] = deque(maxlen=3)  # of its latest records; 0 for a short one

    @property
    def period_s(self) -> float:
        """Between the bursts in which it sends, or 0 if its video flows evenly."""
        return max(self._spans, default=0.0)

    def viewed(self, now: float) -> bool:
        """Returns whether that is news."""
        is_news, self._viewed_at = not self.has_viewer(now), now
        return is_news

    def has_viewer(self, now: float) -> bool:
        return self._viewed_at is not None and now < self._viewed_at + LINGER_S

    def ordered(self, orders: Orders, now: float) -> None:
        """A shorter hold counts only once the camera has had time to hear of it, and to send what it held."""
        settings = orders.settings
        holds = may_hold(orders) and not orders.watched
        self.is_live, hold_s = not holds, settings.hold if holds else 0.0
        if hold_s >= self.hold_s or now > self._held_at + self.hold_s + _OBEY_S:
            self.hold_s, self._held_at = hold_s, now

    def stored(self, record: Record) -> None:
        count, span_s = len(record.times_ms), (record.times_ms[-1] - record.times_ms[0]) / 1000
        self._spans.append(span_s * count / (count - 1) if span_s >= _LIVE_SPAN_S else 0.0)


def may_hold(orders: Orders) -> bool:
    """Whether it holds its video while nobody watches."""
    return can_hold(orders) and orders.settings.hold > LIVE_HOLD_S and not orders.settings.batch


def can_hold(orders: Orders) -> bool:
    """Whether the mode that it is told to code in has the setting."""
    return spec_of(orders.settings.mode).name in ORDERED["hold"].modes
