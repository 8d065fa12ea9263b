"""The site as a whole."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from basestation.web.context import Caller, Shared
from basestation.web.models import Body, Event, Site, TimeMs

router = APIRouter(tags=["site"])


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
) -> list[Event]:
    """The event log, newest first."""
    notices = shared.recording.notices(from_ms, to_ms, limit)
    return shared.events(notice for notice in notices if caller.may_see(notice.camera))
