"""Whether a recipient is told of something. It goes by when that happened, not by when it was found."""

from typing import Literal

from pydantic import BaseModel

from basestation.activity.events import ActivityEvent
from basestation.outputs.notifications.settings import Locale, Subscription
from basestation.status import Notice

OLDEST_MS = 86_400_000  # what is found later than this is no news

_REMEMBERED = 1000
_SLACK_MS = 1000  # video that is analysed again may give slightly different times


class Ledger(BaseModel):
    """What a recipient has been told, so that a restart repeats nothing."""

    version: Literal[1] = 1
    since_ms: int  # nothing earlier is told
    activity: list[tuple[int, int]] = []  # a camera, and a time within its event
    faults: list[str] = []
    dropped: int = 0
    untold_drops: int = 0
    delivered_ms: int | None = None

    def note_event(self, event: ActivityEvent) -> None:
        self.activity = [*self.activity, *((camera, event.end_ms) for camera in event.cameras)][-_REMEMBERED:]

    def note_fault(self, notice: Notice) -> None:
        self.faults = [*self.faults, _identity(notice)][-_REMEMBERED:]


def _identity(notice: Notice) -> str:
    return f"{notice.time_ms} {notice.kind} {notice.camera}"


def is_quiet(wants: Subscription, locale: Locale, time_ms: int) -> bool:
    return wants.quiet is not None and wants.quiet.include(locale.local(time_ms))


def wants_event(
    wants: Subscription, ledger: Ledger, locale: Locale, event: ActivityEvent, now_ms: int
) -> bool:
    """`event` has only the recipient's cameras. One that outlasts a cool-down or quiet hours is told then."""
    start_ms, end_ms, cooldown_ms = event.start_ms, event.end_ms, 1000 * wants.cooldown_s
    if not (wants.enabled and wants.activity) or end_ms < max(ledger.since_ms, now_ms - OLDEST_MS):
        return False
    if any(
        own and not set(own) & set(its)
        for own, its in ((wants.zones, event.zones), (wants.labels, event.labels))
    ):
        return False
    if is_quiet(wants, locale, max(start_ms, ledger.since_ms)) and is_quiet(wants, locale, end_ms):
        return False
    cameras = event.cameras
    return not any(
        start_ms - _SLACK_MS < told_ms < end_ms + _SLACK_MS
        or end_ms - cooldown_ms < told_ms < start_ms + cooldown_ms
        for camera, told_ms in ledger.activity
        if camera in cameras
    )


def wants_fault(wants: Subscription, ledger: Ledger, notice: Notice) -> bool:
    """Faults of the base itself pass every filter."""
    is_own = notice.camera is None or not wants.cameras or notice.camera in wants.cameras
    return wants.enabled and wants.faults and is_own and _identity(notice) not in ledger.faults
