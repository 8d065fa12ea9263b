"""The site as a whole."""

from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import Field, TypeAdapter, ValidationError, field_validator

from basestation.web.access.sight import notices_for
from basestation.web.api.playback import check_interval
from basestation.web.context import Caller, Shared
from basestation.web.models import Body, Event, Site, TimeMs
from shared_proto.quantities import parse_bit_rate

router = APIRouter(tags=["site"])

_MOST_SEARCHED = 100_000
_INTEGER = TypeAdapter(int)


class Budget(Body):
    bits_per_second: Annotated[int, Field(ge=10_000, le=10**10)] | None = Field(
        description='A number, or text as in the settings file, such as "800k" or "2 Mbit/s".'
    )
    fill: bool = Field(True, description="Spend what is spare on quality. False makes the budget a ceiling.")

    @field_validator("bits_per_second", mode="before", json_schema_input_type=int | str | None)
    @classmethod
    def _from_text(cls, given: object) -> object:
        if not isinstance(given, str):
            return given
        with suppress(ValidationError):
            given = _INTEGER.validate_python(given)  # which also takes "+20000" and "20_000"
        return parse_bit_rate(given)


class ClockChange(Body):
    time_ms: TimeMs | None = Field(description="The true time now. Null: that of the base's system clock.")


@router.get("/site")
async def get_site(shared: Shared, caller: Caller) -> Site:
    """Cameras, the plan, air used and saved, and what is wrong now."""
    return shared.site(caller)


@router.put("/site/budget")
def set_budget(budget: Budget, shared: Shared, caller: Caller) -> Site:
    """Limit the air for all cameras together; null returns to constant quality."""
    shared.service.set_budget(budget.bits_per_second, fill=budget.fill, by=caller.title)
    return shared.site(caller)


@router.put("/site/clock")
def set_clock(clock: ClockChange, shared: Shared, caller: Caller) -> Site:
    """Set the site's time, forwards or back. The cameras follow."""
    shared.service.set_clock(clock.time_ms, by=caller.title)
    return shared.site(caller)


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
        seen = notices_for(caller, notices, shared.service.status())
        kept = [notice for notice in seen if level in (None, notice.level)]
        if len(kept) >= limit or len(notices) < searched or searched == _MOST_SEARCHED:
            return shared.events(kept[:limit])
        searched = min(10 * searched, _MOST_SEARCHED)
