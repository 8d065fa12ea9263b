"""Posts alerts, and their all-clears, to an operator's URL. If asked, it posts activity too."""

import base64
import json
import logging
import threading
import urllib.error
import urllib.request
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from http.client import HTTPException
from urllib.parse import unquote, urlsplit

from basestation.activity.events import ActivityNews
from basestation.activity.store.database import ActivityStoreError
from basestation.outputs.notifications.messages import headline
from basestation.outputs.notifications.rules import OLDEST_MS
from basestation.status import Notice
from basestation.web.context import Context

RETRY_SECONDS: Sequence[float] = (1, 5, 30, 120, 600)

_MAX_WAITING = 200
_TIMEOUT_SECONDS = 10

log = logging.getLogger(__name__)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would repeat a POST as a GET without its body, and call that a success."""

    def redirect_request(self, *_: object) -> None:
        return None


class _Webhook:
    def __init__(self, context: Context, url: str) -> None:
        self._context = context
        parts = urlsplit(url)
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "Overhear"}
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        self._waiting: deque[Notice] = deque(maxlen=_MAX_WAITING)
        self._news: deque[ActivityNews] = deque(maxlen=_MAX_WAITING)  # apart, so that it displaces no alert
        self._posted: deque[tuple[int, str]] = deque(maxlen=_MAX_WAITING)
        self._dropped = 0
        self._arrived, self._stopped = threading.Event(), threading.Event()

    def offer(self, notice: Notice) -> None:
        if notice.level == "alert" or notice.clears:
            self._dropped += len(self._waiting) == _MAX_WAITING
            self._waiting.append(notice)
            self._arrived.set()

    def offer_activity(self, news: ActivityNews) -> None:
        if news.change != "grew" and news.camera is not None:
            self._dropped += len(self._news) == _MAX_WAITING
            self._news.append(news)
            self._arrived.set()

    def stop(self) -> None:
        self._stopped.set()
        self._arrived.set()

    def run(self) -> None:
        while self._arrived.wait() and not self._stopped.is_set():
            self._arrived.clear()
            while (self._waiting or self._news) and not self._stopped.is_set():
                if self._waiting:
                    self._post_notice(self._waiting.popleft())
                else:
                    self._post_activity(self._news.popleft())
            if dropped := self._dropped:
                self._dropped -= dropped
                self._context.service.log("webhook", f"Posts to the webhook were dropped: {dropped}")

    def _names(self) -> dict[int, str]:
        return {camera.id: camera.name for camera in self._context.cameras()}

    def _post_notice(self, notice: Notice) -> None:
        (event,) = self._context.events([notice])
        self._post(event.model_dump(exclude={"predicate"}), notice.camera)

    def _post_activity(self, news: ActivityNews) -> None:
        """Once as it starts, whenever it gains a label, and once as it ends."""
        service = self._context.service
        try:
            event = service.activity.store.event(news.event)
        except ActivityStoreError:
            self._dropped += 1
            return
        if event is None or event.end_ms < service.now_ms() - OLDEST_MS:
            return
        stages = [("activity", "", event.start_ms)]
        if event.labels:
            stages.append(("activity_labelled", " ".join(event.labels), event.start_ms))
        if not event.ongoing:
            stages.append(("activity_ended", "", event.end_ms))
        names = "id", "start_ms", "end_ms", "ongoing", "cameras", "zones", "labels"
        fields = {"level": "info", "text": headline(event, self._names()), "camera": event.views[0].camera}
        for kind, detail, time_ms in stages:
            if (event.id, kind + detail) not in self._posted:
                self._posted.append((event.id, kind + detail))
                about = {"activity": {name: getattr(event, name) for name in names}}
                self._post({"time_ms": time_ms, "kind": kind, **fields, **about}, event.views[0].camera)

    def _post(self, fields: dict[str, object], camera: int | None) -> None:
        name = None if camera is None else self._names().get(camera)
        body = json.dumps(fields | {"site": self._context.title, "camera_name": name}).encode()
        for pause in (0, *RETRY_SECONDS):
            if self._stopped.wait(pause):
                return
            try:
                request = urllib.request.Request(self._url, body, self._headers)
                urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_SECONDS).close()
            except urllib.error.HTTPError as error:
                error.close()
                self._failed(f"it answered {error.code}")
                if error.code < 500 and error.code not in (408, 429):
                    break
            except (OSError, HTTPException, ValueError) as error:
                cause = getattr(error, "reason", error)
                self._failed(getattr(cause, "strerror", None) or type(cause).__name__)
            else:
                self._context.output_alerts.pop("webhook", None)
                return
        self._dropped += 1

    def _failed(self, cause: str) -> None:
        text = self._context.output_alerts["webhook"] = f"The webhook did not take an alert: {cause}"
        log.warning(text)


@contextmanager
def alerting(context: Context, url: str, activity: bool = False) -> Iterator[None]:
    webhook = _Webhook(context, url)
    with ExitStack() as running:
        running.callback(webhook.stop)
        running.callback(context.service.on_notice(webhook.offer))
        if activity:
            running.callback(context.service.activity.store.subscribe(webhook.offer_activity))
        threading.Thread(target=webhook.run, name="webhook", daemon=True).start()
        yield
