"""The event log, and the alerts that stand. An alert is raised once and cleared once."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

from basestation.events.notices import NoticeQueue
from basestation.status import Notice

_CLEARED_BY = {"offline": "online", "disk_full": "disk_ok"}
_RECHECK_S = 120.0  # an alert from before a restart ends unless its cause is found again by then


class AlertKey(NamedTuple):
    kind: str
    camera: int | None
    subject: str  # tells alerts of one kind apart, such as those of two outputs


class Alerts:
    """A text about a camera goes on from its name: "is offline"."""

    def __init__(self, site_ms: Callable[[float], int], name_of: Callable[[int], str]) -> None:
        self._site_ms, self._name_of = site_ms, name_of
        self.notices = NoticeQueue()  # for the driver to store and pass on
        self.standing: dict[AlertKey, Notice] = {}
        self._inherited: set[AlertKey] = set()
        self._recheck_at = math.inf

    def inherit(self, standing: Iterable[tuple[AlertKey, Notice]], now: float) -> None:
        """Takes over the last run's alerts, so that a restart neither repeats nor forgets them."""
        self.standing |= (inherited := dict(standing))
        self._inherited, self._recheck_at = set(inherited), now + _RECHECK_S

    def log(
        self,
        kind: str,
        text: str,
        now: float,
        camera: int | None = None,
        level: Literal["info", "alert"] = "info",
    ) -> None:
        """Something that happened once, and needs no all-clear."""
        self.notices.add(self._notice(kind, level, text, now, camera), now)

    def report(self, kind: str, text: str, now: float, camera: int | None = None, subject: str = "") -> None:
        """While the alert stands, a repeat only brings its text up to date."""
        key, notice = AlertKey(kind, camera, subject), self._notice(kind, "alert", text, now, camera)
        self._inherited.discard(key)
        if (raised := self.standing.get(key)) is None:
            self.notices.add(notice, now)
        self.standing[key] = replace(notice, time_ms=raised.time_ms) if raised else notice

    def resolve(self, kind: str, text: str, now: float, camera: int | None = None, subject: str = "") -> bool:
        """Returns whether the alert stood."""
        if self.standing.pop(AlertKey(kind, camera, subject), None) is None:
            return False
        self._all_clear(kind, self._notice(kind, "info", text, now, camera), now)
        return True

    def shown(self) -> dict[AlertKey, Notice]:
        """The alerts that stand, without those whose event is still on its way to the disk."""
        held = {(each.kind, each.camera, each.time_ms) for each in self.notices.held()}
        return {key: n for key, n in self.standing.items() if (n.kind, n.camera, n.time_ms) not in held}

    def is_confirmed(self, kind: str, camera: int | None = None) -> bool:
        """Whether this run has found the alert's cause. It may take a while to find it again."""
        key = AlertKey(kind, camera, "")
        return key in self.standing and key not in self._inherited

    def withdraw(self, camera: int, now: float) -> None:
        """Clears the alerts of a camera that has left the site."""
        for key in [key for key in self.standing if key.camera == camera]:
            self._end(key, now)

    def tend(self, now: float) -> None:
        if now >= self._recheck_at:
            for key in [key for key in self.standing if key in self._inherited]:
                self._end(key, now)
            self._inherited, self._recheck_at = set(), math.inf

    def _end(self, key: AlertKey, now: float) -> None:
        raised = self.standing.pop(key)
        text = f"{raised.text.rstrip('.')} (no longer the case)"
        self._all_clear(key.kind, replace(raised, time_ms=self._site_ms(now), level="info", text=text), now)

    def _all_clear(self, kind: str, notice: Notice, now: float) -> None:
        self.notices.add(replace(notice, kind=_CLEARED_BY.get(kind, f"{kind}_ok"), clears=kind), now)

    def _notice(
        self, kind: str, level: Literal["info", "alert"], text: str, now: float, camera: int | None
    ) -> Notice:
        text = text if camera is None else f"{self._name_of(camera)} {text}"
        return Notice(self._site_ms(now), kind, level, text, camera)
