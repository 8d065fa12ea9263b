"""The core's events and alerts, for use from any thread, and the subscribers who hear of them."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Literal

from basestation.clock.system_clock import steady
from basestation.events.alerts import Alerts
from basestation.events.subscribers import Subscribers, call
from basestation.status import Notice

log = logging.getLogger(__name__)

_STARTING_S = 60.0  # those who subscribe this early are also told what they have missed


class EventLog:
    """`lock` is the core's. A text about a camera goes on from its name: "is offline"."""

    def __init__(self, alerts: Alerts, lock: AbstractContextManager[object]) -> None:
        self._alerts, self._lock = alerts, lock
        self._untold: deque[Notice] = deque(maxlen=1024)
        self._early: deque[Notice] = deque(maxlen=256)
        self._early_until = steady() + _STARTING_S
        self._subscribers: Subscribers[Notice] = Subscribers()
        self._telling = threading.RLock()
        # These raise no second event, but whoever reads this run's log must still learn of them.
        for notice in alerts.standing.values():
            log.warning("Standing from the last run: %s", notice.text)

    def log(
        self, kind: str, text: str, camera: int | None = None, level: Literal["info", "alert"] = "info"
    ) -> None:
        with self._lock:
            self._alerts.log(kind, text, steady(), camera, level)

    def report(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> None:
        """Raises an alert, unless it stands. `subject` tells alerts of one kind apart."""
        with self._lock:
            self._alerts.report(kind, text, steady(), camera, subject)

    def resolve(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> None:
        """Clears an alert, if it stands."""
        with self._lock:
            self._alerts.resolve(kind, text, steady(), camera, subject)

    def subscribe(self, callback: Callable[[Notice], None]) -> Callable[[], None]:
        with self._telling:
            for notice in self._early if steady() < self._early_until else ():
                call(callback, notice)
            return self._subscribers.add(callback)

    def offer(self, notice: Notice) -> None:
        """Keeps it for `publish`, which is called without the core's lock."""
        self._untold.append(notice)

    def publish(self) -> None:
        while self._untold:
            notice = self._untold.popleft()
            log.log(logging.WARNING if notice.level == "alert" else logging.INFO, "%s", notice.text)
            with self._telling:
                self._early.append(notice)
                self._subscribers.tell(notice)
