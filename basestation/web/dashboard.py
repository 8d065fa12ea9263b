"""The web application with its files, its port and its certificate."""

import ipaddress
import socket
import threading
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from basestation.labels.labeller import Labeller
from basestation.outputs.notifications.notifier import Notifier
from basestation.recording import Recording
from basestation.updates.manager import UpdateManager
from basestation.web.access.accounts import Accounts, Identity
from basestation.web.access.auth import Auth
from basestation.web.app import create_app
from basestation.web.context import Context
from basestation.web.exports import Exports
from basestation.web.service import Service, SiteFolder
from basestation.web.serving import server
from basestation.web.serving import tls as certificates

_ACCOUNTS_S = 1.0
_RECORDING_S = 3.0


class Dashboard:
    """Binds its socket at once, and serves from `start` until `stop`.

    With `tls=None` it serves HTTPS except on loopback. Without a certificate it signs its own.
    A `tolerant` one starts whatever the state of its accounts, and binds only in `listen`, so that its
    outputs run while its port or its certificate cannot be had.
    """

    def __init__(
        self,
        service: Service,
        *,
        state_folder: Path,
        address: str = "127.0.0.1",
        port: int = 8080,
        tls: bool | None = None,
        certificate: Path | None = None,
        key: Path | None = None,
        title: str = "Overhear",
        synthetic: bool = False,
        read_only: bool = False,
        rtsp: str | None = None,
        rtsp_accept_delay: bool = False,
        webhook: str | None = None,
        webhook_activity: bool = False,
        labeller: Labeller | None = None,
        tolerant: bool = False,
        site_folder: SiteFolder | None = None,
        updates: UpdateManager | None = None,
    ) -> None:
        self.port, self.url = port, ""  # the second is known once it listens
        self.fingerprint: str | None = None
        self._address, self._tls, self._state_folder = address, tls, state_folder
        self._pair = (certificate, key) if certificate and key else None
        self._stopping = threading.Event()
        self._service = service
        # A thread each, since either may be on a disk that hangs.
        self._keepers = [
            threading.Thread(target=self._keep_accounts, name="accounts", daemon=True),
            threading.Thread(target=self._follow_recording, name="names", daemon=True),
        ]
        with ExitStack() as undo:
            self._release = undo
            self.accounts = undo.enter_context(closing(Accounts(state_folder, strict=not tolerant)))
            by_link = Identity("guest", "viewer", "link") if read_only else Identity("demo", "admin", "link")
            self._auth = undo.enter_context(closing(Auth(self.accounts, by_link)))
            recording = undo.enter_context(Recording(service.folder, missing_ok=not read_only))
            exports = undo.enter_context(
                closing(Exports(recording, state_folder / "exports", service.floor_bytes))
            )
            context = Context(service, self._auth, recording, exports, title, synthetic, read_only)
            context.updates = updates
            undo.callback(context.close)
            context.folder = site_folder
            self.app = create_app(context, rtsp, webhook, rtsp_accept_delay, webhook_activity)
            self.notifier = self.app.state.notifier = Notifier(context, state_folder / "notifications")
            self.app.state.labeller = labeller
            undo.callback(self.notifier.stop)
            self._server = server.Server(self.app)
            if not tolerant:
                self.listen()
            self._release = undo.pop_all()

    @property
    def is_running(self) -> bool:
        return self._server.is_running and all(keeper.is_alive() for keeper in self._keepers)

    def listen(self) -> None:
        """Raises OverhearError if the port or the certificate cannot be had; it may then be tried again."""
        with ExitStack() as undo:
            listener = undo.enter_context(server.bind(self._address, self.port, self._tls))
            bound, port = listener.getsockname()[:2]
            context = None
            if self._tls or (self._tls is None and (self._pair or not server.is_loopback(bound))):
                context, self.fingerprint = (
                    certificates.load(*self._pair)
                    if self._pair
                    else certificates.self_signed(self._state_folder, self._address)
                )
            self._release.push(undo.pop_all())
        self.port = self._auth.port = port
        host = socket.gethostname() if ipaddress.ip_address(bound).is_unspecified else self._address
        self.url = f"{'https' if context else 'http'}://{f'[{host}]' if ':' in host else host}:{port}/"
        self.notifier.own_link = self.url
        self._server.listen(listener, context)

    def sign_in_link(self) -> str:
        """A link that signs in for as long as this process runs: as an admin, unless it is read-only."""
        return f"{self.url}sign-in?code={self._auth.link_code()}"

    def start(self) -> None:
        for keeper in self._keepers:
            keeper.start()
        if not self.app.state.context.read_only:
            self.notifier.start()
        self._server.start()

    def stop(self) -> None:
        if self._server.is_running:
            with suppress(RuntimeError):  # its loop has just ended
                self.app.state.context.hub.close_soon()  # or open streams would hold the server up
        self._server.stop()
        self._stopping.set()
        self.accounts.unsaved.set()
        for keeper in self._keepers:
            if keeper.is_alive():
                keeper.join(10)
        self._release.close()

    def _keep_accounts(self) -> None:
        while not self._stopping.is_set():
            self.accounts.unsaved.wait(_ACCOUNTS_S)
            self.accounts.save()
            self.accounts.refresh()
            for text in self.accounts.take_events():
                self._service.log("user", text)

    def _follow_recording(self) -> None:
        while not self._stopping.wait(_RECORDING_S):
            self.app.state.context.refresh()
