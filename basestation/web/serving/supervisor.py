"""Keeps a base's dashboard up, and keeps its faults away from the recording."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Self

from basestation.web.access.accounts import FIRST_ADMIN
from basestation.web.dashboard import Dashboard
from basestation.web.service import Service
from shared_proto.errors import OverhearError

_CHECK_S = 1.0
_LONGEST_PAUSE_S = 60.0  # before a dashboard that keeps crashing is started again
_FIRST_TRY_S = 30.0
_ALL_CLEAR = {"dashboard": "The dashboard is back", "accounts": "The accounts are in order again"}

log = logging.getLogger(__name__)


class Supervisor:
    """`make` gives a tolerant dashboard. `say` is told what the operator needs to reach it.

    Each fault is one alert, and ends by itself once its cause is gone.
    """

    def __init__(self, service: Service, make: Callable[[], Dashboard], say: Callable[[str], None]) -> None:
        self.dashboard: Dashboard | None = None
        self._service, self._make, self._say = service, make, say
        self._faults: dict[str, str | None] = {}
        self._crashes, self._crashed_at = 0, 0.0
        self._stopping, self._tried = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="supervisor", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._tried.wait(_FIRST_TRY_S)
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(_FIRST_TRY_S)

    @property
    def is_serving(self) -> bool:
        return (dashboard := self.dashboard) is not None and bool(dashboard.url) and dashboard.is_running

    def _run(self) -> None:
        pause_s = 0.0
        while not self._stopping.wait(pause_s):
            pause_s = _CHECK_S
            try:
                self._check()
            except Exception as error:
                pause_s = self._crashed(error)
            self._tried.set()
        self._discard()

    def _check(self) -> None:
        if self.dashboard is None:
            self.dashboard = self._make()
            self.dashboard.start()
        elif not self.dashboard.is_running:
            raise OverhearError("it stopped; the log has the cause")
        lines = self._listen(self.dashboard) + self._open_accounts(self.dashboard)
        if lines:
            self._say("\n".join(lines))

    def _listen(self, dashboard: Dashboard) -> list[str]:
        if dashboard.url:
            return []
        try:
            dashboard.listen()
        except OverhearError as error:
            self._set("dashboard", f"Recording goes on without the dashboard: {error}")
            return []
        self._set("dashboard", None)
        lines = [f"Dashboard: {dashboard.url}"]
        if dashboard.fingerprint:
            lines.append(f"Its certificate's SHA-256 fingerprint: {dashboard.fingerprint}")
        return lines

    def _open_accounts(self, dashboard: Dashboard) -> list[str]:
        fault: OverhearError | None = dashboard.accounts.fault
        password = None
        if fault is None:
            try:
                password = dashboard.accounts.create_first_admin()
            except OverhearError as error:
                fault = None if dashboard.accounts.users() else error  # `overhear password` may have won
        self._set(
            "accounts", f"Recording goes on, but the accounts are out of order: {fault}" if fault else None
        )
        return [f"Sign in as {FIRST_ADMIN}, with the password {password}"] if password else []

    def _crashed(self, error: Exception) -> float:
        """Returns how long to wait before the next start."""
        if time.monotonic() - self._crashed_at > 2 * _LONGEST_PAUSE_S:
            self._crashes = 0
        self._crashes, self._crashed_at = self._crashes + 1, time.monotonic()
        cause = str(error) if isinstance(error, OverhearError) else "it failed; the log has the cause"
        if not isinstance(error, OverhearError) and self._crashes == 1:
            log.error("the dashboard failed", exc_info=error)
        self._set("dashboard", f"Recording goes on without the dashboard, which is being restarted: {cause}")
        self._discard()
        return min(_CHECK_S * 2.0 ** min(self._crashes - 1, 10), _LONGEST_PAUSE_S)

    def _discard(self) -> None:
        dashboard, self.dashboard = self.dashboard, None
        try:
            if dashboard:
                dashboard.stop()
        except Exception:
            log.exception("the dashboard did not stop cleanly")

    def _set(self, kind: str, text: str | None) -> None:
        if kind in self._faults and text == self._faults[kind]:
            return
        if text and self._faults.get(kind):
            log.warning("%s", text)  # a standing alert is not logged again, but its remedy has changed
        self._faults[kind] = text
        if text:
            self._service.report(kind, text)
        else:  # also at the start, for an alert that an earlier run left standing
            self._service.resolve(kind, _ALL_CLEAR[kind])
