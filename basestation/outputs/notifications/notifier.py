"""Turns a base's events and alerts into notifications for each recipient, and keeps their settings."""

import logging
import secrets
import shutil
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from basestation.activity.events import ActivityEvent, ActivityNews, EventFilter, Reviewer
from basestation.activity.store import queries
from basestation.activity.store.database import ActivityStoreError
from basestation.outputs.notifications import delivery, messages, rules
from basestation.outputs.notifications.delivery import Courier
from basestation.outputs.notifications.messages import Notification
from basestation.outputs.notifications.settings import (
    MAX_RECIPIENTS,
    Locale,
    NotificationFileError,
    NotificationSettings,
    Recipient,
    Subscription,
    load,
    save,
)
from basestation.status import Notice
from basestation.web.context import Context
from basestation.web.video.pictures import jpeg
from shared_proto.errors import OverhearError

log = logging.getLogger(__name__)

_MOST_NEWS = 4096
_MISSED_MS = 600_000  # how far back it looks for events that came while it was not listening
_PICTURE_SIDE = 640


class NoSuchRecipientError(OverhearError):
    pass


class Notifier:
    """Thread-safe. Settings that cannot be understood are never overwritten."""

    def __init__(self, context: Context, folder: Path) -> None:
        self._context, self._service, self._folder = context, context.service, folder
        self.own_link = ""  # where the dashboard listens
        self.locale = Locale()
        self.couriers: Mapping[str, Courier] = {}  # replaced, never changed
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._is_loaded, self._file_fault = False, ""
        self._notices: deque[Notice] = deque(maxlen=_MOST_NEWS)
        self._events: deque[int] = deque(maxlen=_MOST_NEWS)
        self._has_missed = True
        self._noticed, self._changed = threading.Event(), threading.Event()
        self._shown: set[str] = set()
        self._subscriptions = ExitStack()

    def start(self) -> None:
        self._subscriptions.callback(self._service.on_notice(self._offer_notice))
        self._subscriptions.callback(self._service.activity.store.subscribe(self._offer_news))
        # A thread each, since events are on the recording's disk, whose hanging is a fault to tell.
        for job, wake in (self._tell_faults, self._noticed), (self._tell_activity, self._changed):
            threading.Thread(target=self._repeat, args=(job, wake), name="notifier", daemon=True).start()

    def stop(self) -> None:
        self._subscriptions.close()
        with self._lock:
            self._stopping.set()
        if self._is_loaded:
            self._tell_faults()  # so that the last ones are on disk
        for courier in self.couriers.values():
            courier.stop()

    def load(self) -> None:
        """Raises NotificationFileError for as long as the settings cannot be read."""
        with self._lock:
            if self._is_loaded or self._stopping.is_set():
                return
            settings = load(self._folder / "settings.json", NotificationSettings) or NotificationSettings()
            self.locale = settings.locale
            for key, recipient in settings.recipients.items():
                self._employ(key, recipient)
            self._is_loaded = True
            recent_ms = self._service.now_ms() - rules.OLDEST_MS
            self._notices.extend(each for each in self._service.status().alerts if each.time_ms > recent_ms)

    def link(self) -> str:
        return self.locale.link or self.own_link.rstrip("/")

    def courier(self, key: str) -> Courier:
        self.load()
        if (courier := self.couriers.get(key)) is None:
            raise NoSuchRecipientError("there is no such recipient")
        return courier

    def set_locale(self, locale: Locale, by: str) -> None:
        with self._lock:
            self.load()
            if locale != self.locale:
                self._save(locale, {})
                self.locale = locale
                self._service.log("notifications", f"The link or time zone of notifications was set by {by}")

    def put(self, key: str | None, wants: Subscription, address: str | None, by: str) -> str:
        """Without a key, it adds a recipient. Without an address, the recipient keeps its own."""
        recipient = self._recipient(key, wants, address)
        with self._lock:
            self.load()
            if key is None and len(self.couriers) >= MAX_RECIPIENTS:
                raise OverhearError(f"there may be at most {MAX_RECIPIENTS} recipients")
            courier, key = None if key is None else self.courier(key), key or secrets.token_hex(4)
            self._save(self.locale, {key: recipient})
            if courier:
                courier.change(recipient)
            else:
                self._employ(key, recipient)
        verb = "changed" if courier else "set up"
        self._service.log("notifications", f"Notifications to “{wants.name}” were {verb} by {by}")
        return key

    def remove(self, key: str, by: str) -> None:
        with self._lock:
            courier = self.courier(key)
            self._save(self.locale, {key: None})
            self.couriers = {other: each for other, each in self.couriers.items() if other != key}
        courier.stop()
        shutil.rmtree(courier.folder, ignore_errors=True)
        text = f"Notifications to “{courier.recipient.wants.name}” were ended by {by}"
        waiting = len(courier.outbox.waiting)
        self._service.log("notifications", text + f", with {waiting} undelivered" * bool(waiting))

    def test(self, key: str) -> str:
        """Sends at once, past the queue and the quiet hours. Returns why that failed, if it did."""
        courier, now_ms = self.courier(key), self._service.now_ms()
        message = Notification(
            kind="test",
            time_ms=now_ms,
            title=f"A test from {self._context.title}",
            lines=[f"Notifications work. It is {self._when(now_ms)} at the site."],
            page="review",
            picture=self._latest_picture(courier.recipient.wants),
        )
        fault = delivery.call(courier.recipient.address, message, message.body(self.link())).fault
        if not fault:
            courier.fault = ""
            courier.retry_now()
        return fault

    def _recipient(self, key: str | None, wants: Subscription, address: str | None) -> Recipient:
        if address is None:
            if key is None:
                raise OverhearError("a new recipient needs an address")
            return self.courier(key).recipient.model_copy(update={"wants": wants})
        found = delivery.call(address := address.strip())
        if found.fault:
            raise OverhearError(found.fault)
        return Recipient(
            address=address, service=found.service, takes_pictures=found.takes_pictures, wants=wants
        )

    def _save(self, locale: Locale, changes: Mapping[str, Recipient | None]) -> None:
        after = {**{key: each.recipient for key, each in self.couriers.items()}, **changes}
        recipients = {key: each for key, each in after.items() if each}
        save(self._folder / "settings.json", NotificationSettings(locale=locale, recipients=recipients))

    def _employ(self, key: str, recipient: Recipient) -> None:
        courier = Courier(self._folder / key, recipient, self._service, lambda: self.locale, self.link)
        courier.save_ledger()
        courier.start()
        self.couriers = {**self.couriers, key: courier}

    def _offer_notice(self, notice: Notice) -> None:
        if notice.level == "alert" or notice.clears:
            self._notices.append(notice)
            self._noticed.set()

    def _offer_news(self, news: ActivityNews) -> None:
        if self.couriers:
            self._has_missed |= len(self._events) == _MOST_NEWS
            self._events.append(news.event)
            self._changed.set()

    def _repeat(self, job: Callable[[], None], wake: threading.Event) -> None:
        pause_s = 0.0
        while not self._stopping.is_set():
            wake.wait(pause_s)
            wake.clear()
            pause_s = 1.0
            try:
                self.load()
                self._file_fault = ""
                job()
            except NotificationFileError as error:
                self._file_fault = str(error)
            except ActivityStoreError:  # which has its own alert
                self._has_missed = True
            except Exception:
                log.exception("making a notification failed")
            self._show_faults()

    def _show_faults(self) -> None:
        faults = {"notifications": self._file_fault and f"No notifications are sent: {self._file_fault}"}
        for key, courier in self.couriers.items():
            subject = f"Notifications to “{courier.recipient.wants.name}”"
            if courier.recipient.wants.enabled and courier.fault:
                faults[key] = f"{subject} are not getting through: {courier.fault}"
            elif courier.outbox.fault and courier.outbox.waiting:
                faults[key] = f"{subject} would not survive a restart: {courier.outbox.fault}"
        with self._lock:
            standing = {key: text for key, text in faults.items() if text}
            for key in self._shown - standing.keys():
                self._context.output_alerts.pop(key, None)
            self._context.output_alerts.update(standing)
            self._shown = set(standing)

    def _when(self, time_ms: int) -> str:
        local = self.locale.local(time_ms)
        return f"{local:%a} {local.day} {local:%b %H:%M:%S %Z}"

    def _tell_faults(self) -> None:
        while self._notices:
            try:
                notice = self._notices.popleft()
            except IndexError:  # `stop` has taken it
                return
            (event,) = self._context.events([notice])
            message = Notification(
                kind="clear" if notice.clears else "fault",
                time_ms=notice.time_ms,
                title=f"{'All clear' if notice.clears else 'Fault'} at {self._context.title}",
                lines=[f"{event.text.rstrip('.')} ({self._when(notice.time_ms)})"],
                page="events",
                topic=f"{notice.clears or notice.kind} {notice.camera}",
            )
            for courier in self.couriers.values():
                with courier.lock:
                    if rules.wants_fault(courier.recipient.wants, courier.ledger, notice):
                        courier.ledger.note_fault(notice)
                        courier.post(message)

    def _tell_activity(self) -> None:
        store, now_ms = self._service.activity.store, self._service.now_ms()
        events = [self._events.popleft() for _ in range(len(self._events))]
        if self._has_missed and self.couriers:
            self._has_missed = False
            events = store.ask(queries.ids, Reviewer(), EventFilter(now_ms - _MISSED_MS)) + events
        for number in dict.fromkeys(events):
            for courier in self.couriers.values():
                wants, ledger = courier.recipient.wants, courier.ledger
                ledger.since_ms = min(ledger.since_ms, self._service.now_ms())  # the clock may be set back
                event = store.event(number, Reviewer(wants.cameras or None))
                if event and rules.wants_event(wants, ledger, self.locale, event, now_ms):
                    message = self._message(event, wants)
                    with courier.lock:
                        ledger.note_event(event)
                        courier.post(message)

    def _message(self, event: ActivityEvent, wants: Subscription) -> Notification:
        pictures = self._service.activity.store.pictures(event.views[0]) if wants.picture else None
        names = {camera.id: camera.name for camera in self._context.cameras()}
        picture = pictures[0] if pictures else None
        return messages.of_activity(self._context.title, event, names, self._when(event.start_ms), picture)

    def _latest_picture(self, wants: Subscription) -> bytes | None:
        cameras = wants.cameras or [camera.id for camera in self._context.cameras()]
        if not wants.picture or not (latest := next(filter(None, map(self._service.latest, cameras)), None)):
            return None
        return jpeg(latest[1], _PICTURE_SIDE)
