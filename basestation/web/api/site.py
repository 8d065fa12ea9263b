"""The site as a whole."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import Field

from basestation.web.api.playback import check_interval
from basestation.web.context import Caller, Shared
from basestation.web.models import Body, Event, Site, TimeMs

router = APIRouter(tags=["site"])

_MOST_SEARCHED = 100_000


class Budget(Body):
    bits_per_second: Annotated[int, Field(ge=10_000, le=10**10)] | None


@router.get("/site")
def get_site(shared: Shared, caller: Caller) -> Site:
    """Cameras, the plan, air used and saved, and what is wrong now."""
    return shared.site().seen_by(caller)


@router.put("/site/budget")
def set_budget(budget: Budget, shared: Shared) -> Site:
    """Limit the air for all cameras together; null returns to constant quality."""
    shared.service.set_budget(budget.bits_per_second)
    return shared.site()


@router.get("/events")
def list_events(
    shared: Shared,
    caller: Caller,
    from_ms: TimeMs | None = None,
    to_ms: TimeMs | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    level: Literal["info", "alert"] | None = None,
) -> list[Event]:
    """The event log, newest first."""
    if from_ms is not None and to_ms is not None:
        check_interval(from_ms, to_ms)
    searched = limit
    while True:
        notices = shared.recording.notices(from_ms, to_ms, searched)
        kept = [
            notice for notice in notices if caller.may_see(notice.camera) and level in (None, notice.level)
        ]
        if len(kept) >= limit or len(notices) < searched or searched == _MOST_SEARCHED:
            return shared.events(kept[:limit])
        searched = min(10 * searched, _MOST_SEARCHED)
