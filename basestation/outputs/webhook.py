"""Posts alerts, and their all-clears, to an operator's URL."""

import base64
import json
import logging
import threading
import urllib.error
import urllib.request
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from http.client import HTTPException
from urllib.parse import unquote, urlsplit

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
        self._arrived, self._stopped = threading.Event(), threading.Event()

    def offer(self, notice: Notice) -> None:
        if notice.level == "alert" or notice.clears:
            self._waiting.append(notice)
            self._arrived.set()

    def stop(self) -> None:
        self._stopped.set()
        self._arrived.set()

    def run(self) -> None:
        while self._arrived.wait() and not self._stopped.is_set():
            self._arrived.clear()
            while self._waiting and not self._stopped.is_set():
                self._deliver(self._waiting.popleft())

    def _deliver(self, notice: Notice) -> None:
        names = {camera.id: camera.name for camera in self._context.cameras()}
        name = None if notice.camera is None else names.get(notice.camera)
        (event,) = self._context.events([notice])
        fields = event.model_dump(exclude={"predicate"})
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
                    return
            except (OSError, HTTPException, ValueError) as error:
                cause = getattr(error, "reason", error)
                self._failed(getattr(cause, "strerror", None) or type(cause).__name__)
            else:
                self._context.output_alerts.pop("webhook", None)
                return

    def _failed(self, cause: str) -> None:
        text = self._context.output_alerts["webhook"] = f"The webhook did not take an alert: {cause}"
        log.warning(text)


@contextmanager
def alerting(context: Context, url: str) -> Iterator[None]:
    webhook = _Webhook(context, url)
    context.service.on_notice(webhook.offer)
    threading.Thread(target=webhook.run, name="webhook", daemon=True).start()
    try:
        yield
    finally:
        webhook.stop()
