"""Who is notified, and of what. Only admins get here, and no answer holds an address."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel, ConfigDict, Field

from basestation.outputs.notifications.notifier import Notifier
from basestation.outputs.notifications.settings import Locale, Subscription
from basestation.web.context import Caller, Shared
from basestation.web.video.live.hub import BusyError

router = APIRouter(prefix="/notifications", tags=["notifications"])

_CALLS = threading.BoundedSemaphore(2)  # each is a process


class RecipientChange(Subscription):
    address: str | None = Field(
        None, max_length=2000, repr=False, description="An Apprise URL. Null keeps the one that it has."
    )

    def wants(self) -> Subscription:
        return Subscription.model_validate(self.model_dump(exclude={"address"}))


class RecipientReport(Subscription):
    model_config = ConfigDict(json_schema_serialization_defaults_required=True)

    id: str
    service: str
    takes_pictures: bool
    waiting: int
    dropped: int
    delivered_ms: int | None
    fault: str | None = Field(description="Why the last attempt failed.")


class NotificationReport(Locale):
    own_link: str = Field(description="What stands in for a null `link`.")
    site_time: str = Field(description="Now, in the time zone that applies, as ISO 8601.")
    recipients: list[RecipientReport]


class TrialDelivery(BaseModel):
    delivered: bool
    fault: str | None


def _notifier(request: Request) -> Notifier:
    notifier: Notifier = request.app.state.notifier
    notifier.load()
    return notifier


Loaded = Annotated[Notifier, Depends(_notifier)]


@router.get("")
def get_notifications(notifier: Loaded, shared: Shared) -> NotificationReport:
    return NotificationReport(
        **notifier.locale.model_dump(),
        own_link=notifier.own_link.rstrip("/"),
        site_time=notifier.locale.local(shared.service.now_ms()).isoformat(timespec="seconds"),
        recipients=[_report(notifier, key) for key in notifier.couriers],
    )


@router.put("")
def set_notifications(locale: Locale, notifier: Loaded, shared: Shared, caller: Caller) -> NotificationReport:
    notifier.set_locale(locale, caller.title)
    return get_notifications(notifier, shared)


@router.post("/recipients", status_code=201)
def add_recipient(body: RecipientChange, notifier: Loaded, shared: Shared, caller: Caller) -> RecipientReport:
    """It is told of what happens from now on. Its address is checked, but not contacted."""
    shared.check_known(body.cameras)
    with _turn():
        return _report(notifier, notifier.put(None, body.wants(), body.address, caller.title))


@router.put("/recipients/{recipient}")
def change_recipient(
    recipient: str, body: RecipientChange, notifier: Loaded, shared: Shared, caller: Caller
) -> RecipientReport:
    """Missing keys take their defaults, except for the address."""
    shared.check_known(set(body.cameras) - set(notifier.courier(recipient).recipient.wants.cameras))
    with _turn():
        return _report(notifier, notifier.put(recipient, body.wants(), body.address, caller.title))


@router.delete("/recipients/{recipient}", status_code=204)
def remove_recipient(recipient: str, notifier: Loaded, caller: Caller) -> None:
    notifier.remove(recipient, caller.title)


@router.post("/recipients/{recipient}/test")
def try_recipient(recipient: str, notifier: Loaded) -> TrialDelivery:
    """Sends a message at once, whatever the filters and quiet hours, and waits up to 45 s for the service."""
    with _turn():
        fault = notifier.test(recipient)
    return TrialDelivery(delivered=not fault, fault=fault or None)


@contextmanager
def _turn() -> Iterator[None]:
    if not _CALLS.acquire(blocking=False):
        raise BusyError("two addresses are being tried already; wait for one of them")
    try:
        yield
    finally:
        _CALLS.release()


def _report(notifier: Notifier, key: str) -> RecipientReport:
    courier = notifier.courier(key)
    recipient = courier.recipient
    return RecipientReport(
        **recipient.wants.model_dump(),
        id=key,
        service=recipient.service,
        takes_pictures=recipient.takes_pictures,
        waiting=len(courier.outbox.waiting),
        dropped=courier.ledger.dropped,
        delivered_ms=courier.ledger.delivered_ms,
        fault=courier.fault or None,
    )
