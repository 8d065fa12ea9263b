"""Sends one recipient's notifications, on a thread of its own, so that it waits for no other's service."""

import json
import logging
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from basestation.outputs.notifications import rules
from basestation.outputs.notifications.messages import Notification, counted
from basestation.outputs.notifications.outbox import NotificationQueue
from basestation.outputs.notifications.rules import Ledger
from basestation.outputs.notifications.settings import Locale, NotificationFileError, Recipient, load, save
from basestation.web.service import Service

log = logging.getLogger(__name__)

RETRY_S = 2.0, 5.0, 15.0, 30.0, 60.0  # the last repeats
CALL_S = 45.0

_PROGRAM = Path(__file__).with_name("apprise_call.py")
_TYPES = {"activity": "info", "test": "info", "fault": "failure", "clear": "success"}
_MOST_REFUSALS = 3
_DROP_LOG_S = 600.0


class SendResult(NamedTuple):
    fault: str = ""
    is_final: bool = False  # the service refuses this message, and may take others
    service: str = ""
    takes_pictures: bool = False


def call(address: str, message: Notification | None = None, body: str = "") -> SendResult:
    """Without a message, it only checks the address, and contacts nobody."""
    request: dict[str, object] = {"address": address}  # on standard input, since any user can read arguments
    with ExitStack() as stack:
        if message:
            request |= {"title": message.title, "body": body, "type": _TYPES[message.kind], "picture": None}
        if message and message.picture:
            with suppress(OSError):  # a full disk is news that must get out
                path = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-")), "picture.jpg")
                path.write_bytes(message.picture)
                request["picture"] = str(path)
        try:
            command, text = [sys.executable, "-P", str(_PROGRAM)], json.dumps(request).encode()
            done = subprocess.run(command, input=text, capture_output=True, timeout=CALL_S, check=True)
            return SendResult(**json.loads(done.stdout))
        except subprocess.TimeoutExpired:
            return SendResult("the service did not answer in time")
        except OSError as error:
            return SendResult(f"Apprise cannot be started: {error.strerror}")
        except (subprocess.CalledProcessError, ValueError):
            return SendResult("Apprise failed on this address, or is not installed")


class Courier:
    """Thread-safe. Hold `lock` while using `ledger` or `outbox`."""

    def __init__(
        self,
        folder: Path,
        recipient: Recipient,
        service: Service,
        locale: Callable[[], Locale],
        link: Callable[[], str],
    ) -> None:
        self.folder, self.recipient = folder, recipient
        self._service, self._locale, self._link = service, locale, link
        self.lock, self._wake = threading.RLock(), threading.Event()
        self.fault = ""  # of the last attempt
        self._stopped = False
        self._failures, self._retry_at, self._log_at = 0, 0.0, 0.0
        self._refusals = 0, 0  # a message, and how often it was refused
        self._sending: int | None = None
        self._unlogged: tuple[int, str] = 0, ""
        self._topics: dict[str, int] = {}  # when each may next be told
        try:
            ledger = load(folder / "ledger.json", Ledger)
        except NotificationFileError as error:
            log.warning("A notification may be repeated: %s", error)
            ledger = None
        self.ledger = ledger or Ledger(since_ms=service.now_ms())
        self.outbox = NotificationQueue(folder, self._dropped)
        self._thread = threading.Thread(target=self._run, name="notifications", daemon=True)
        self.start = self._thread.start

    def stop(self) -> None:
        """It writes nothing more. A message that is under way gets a moment, and may else be repeated."""
        until = time.monotonic() + 1
        while self._sending is not None and time.monotonic() < until:
            time.sleep(0.02)
        with self.lock:
            self._log_drops()
            self._stopped = True
        self._wake.set()

    def change(self, recipient: Recipient) -> None:
        with self.lock:
            if recipient.wants != self.recipient.wants:  # a wider filter does not bring up the past
                self.ledger.since_ms = self._service.now_ms()
            self.recipient, self.fault = recipient, ""
            self.save_ledger()
        self.retry_now()

    def retry_now(self) -> None:
        self._failures, self._retry_at = 0, 0.0
        self._wake.set()

    def post(self, message: Notification) -> None:
        """Faults of one topic that come within its cool-down go out together, when that ends."""
        with self.lock:
            if self._stopped:
                return
            now_ms, number = self._service.now_ms(), None
            if topic := message.topic:
                held = (n for n, m in self.outbox.waiting.items() if m.topic == topic and n != self._sending)
                if (number := max(held, default=None)) is not None:
                    message = self.outbox.waiting[number].followed_by(message)
                else:
                    message = message.model_copy(update={"due_ms": self._topics.get(topic, 0)})
                    self._topics[topic] = max(now_ms, message.due_ms) + 1000 * self.recipient.wants.cooldown_s
            self.outbox.put(message, number)
            self.save_ledger()
        self._wake.set()

    def save_ledger(self) -> None:
        with suppress(NotificationFileError):  # the outbox reports the same disk
            save(self.folder / "ledger.json", self.ledger)

    def _run(self) -> None:
        while not self._stopped:
            self._wake.clear()
            try:
                if self._send_next():
                    continue
            except Exception:
                log.exception("sending a notification failed")
                self._failed("it failed; the log has the cause")
            finally:
                self._sending = None
            self._wake.wait(1 if self.outbox.waiting or self._unlogged[0] else None)

    def _is_due(self, message: Notification, now_ms: int) -> bool:
        wants = self.recipient.wants
        # The upper limit frees a message from a clock that was set back.
        if not wants.enabled or now_ms < message.due_ms <= now_ms + 1000 * wants.cooldown_s:
            return False
        is_urgent = message.kind != "activity" and not (wants.quiet and wants.quiet.hold_faults)
        return is_urgent or not rules.is_quiet(wants, self._locale(), now_ms)

    def _send_next(self) -> bool:
        with self.lock:
            if time.monotonic() >= self._log_at:
                self._log_drops()
            if self._stopped or time.monotonic() < self._retry_at:
                return False
            now_ms = self._service.now_ms()
            number = next((n for n, each in self.outbox.waiting.items() if self._is_due(each, now_ms)), None)
            if number is None:
                return False
            self._sending, message, drops = number, self.outbox.whole(number), self.ledger.untold_drops
        refusals = self._refusals[1] if self._refusals[0] == number else 0
        if refusals or not self.recipient.wants.picture:  # some servers take no attachments
            message = message.model_copy(update={"picture": None})
        result = call(self.recipient.address, message, message.body(self._link(), drops))
        with self.lock:
            if not self._stopped:
                self._settle(number, result, refusals, drops)
        return True

    def _settle(self, number: int, result: SendResult, refusals: int, drops: int) -> None:
        if result.fault:
            self._failed(result.fault)
            self._refusals = number, refusals + result.is_final
            if self._refusals[1] < _MOST_REFUSALS:
                return
            self._dropped(result.fault)
        else:
            self.fault, self._failures = "", 0
            self.ledger.untold_drops -= drops
            self.ledger.delivered_ms = self._service.now_ms()
        self.outbox.remove(number)
        self.save_ledger()

    def _failed(self, fault: str) -> None:
        if fault != self.fault:
            log.warning("A notification to “%s” was not delivered: %s", self.recipient.wants.name, fault)
        self.fault = fault
        self._retry_at = time.monotonic() + RETRY_S[min(self._failures, len(RETRY_S) - 1)]
        self._failures += 1

    def _dropped(self, cause: str) -> None:
        self.ledger.dropped += 1
        self.ledger.untold_drops += 1
        self._unlogged = self._unlogged[0] + 1, cause

    def _log_drops(self) -> None:
        (count, cause), self._unlogged = self._unlogged, (0, "")
        if count:
            self._log_at = time.monotonic() + _DROP_LOG_S
            text = f"{counted(count)} to “{self.recipient.wants.name}” had to be dropped: {cause}"
            self._service.log("notifications", text)
