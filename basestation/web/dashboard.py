"""Runs the web application on a thread of its own."""

import errno
import ipaddress
import socket
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import uvicorn

from basestation.recording import Recording
from basestation.web import tls as certificates
from basestation.web.accounts import Accounts
from basestation.web.app import create_app
from basestation.web.auth import Auth
from basestation.web.context import Context
from basestation.web.exports import Exports
from basestation.web.service import Service
from shared_proto.errors import OverhearError

_UNSENT_BYTES = 32 << 10
_STALLED_MS = 120_000  # then a connection that takes nothing is closed


class Dashboard:
    """Binds its socket at once, and serves from `start` until `stop`.

    With `tls=None` it serves HTTPS except on loopback. Without a certificate it signs its own.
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
        rtsp: str | None = None,
        webhook: str | None = None,
    ) -> None:
        with ExitStack() as undo:
            self._socket = undo.enter_context(_bind(address, port, tls))
            bound, self.port = self._socket.getsockname()[:2]
            if tls is None:
                tls = certificate is not None or not _is_loopback(bound)
            self.accounts = Accounts(state_folder)
            undo.callback(self.accounts.close)
            if not tls:
                certificate = key = None
            elif certificate and key:
                certificates.check_pair(certificate, key)
            else:
                certificate, key = certificates.self_signed(state_folder, address)
            self._auth = Auth(self.accounts, self.port)
            recording = undo.enter_context(Recording(service.folder))
            exports = undo.enter_context(closing(Exports(recording, state_folder / "exports")))
            context = Context(service, self._auth, recording, exports, title, synthetic)
            self.app = create_app(context, rtsp=rtsp, webhook=webhook)
            self._release = undo.pop_all()

        host = socket.gethostname() if ipaddress.ip_address(bound).is_unspecified else address
        self.url = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{self.port}/"
        self.fingerprint = certificates.fingerprint(certificate) if certificate else None
        self._server = uvicorn.Server(
            uvicorn.Config(
                self.app,
                ssl_certfile=certificate,
                ssl_keyfile=key,
                log_config=None,
                log_level="error",
                access_log=False,  # stream URLs carry tokens
                server_header=False,
                ws_max_size=16 << 10,
                ws_per_message_deflate=False,
                limit_concurrency=500,
                timeout_graceful_shutdown=2,
            )
        )
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="dashboard", daemon=True
        )

    def sign_in_link(self) -> str:
        """A link that signs in as an admin, for as long as this process runs."""
        return f"{self.url}sign-in?code={self._auth.link_code()}"

    def start(self) -> None:
        self._thread.start()
        while not self._server.started:
            self._thread.join(0.01)
            if not self._thread.is_alive():
                raise OverhearError("the dashboard did not start; the log has the cause")

    def stop(self) -> None:
        if self._thread.is_alive():
            self.app.state.context.hub.close_soon()  # or open streams would hold the server up
            self._server.should_exit = True
            self._thread.join(10)
        self._release.close()


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def _bind(address: str, port: int, tls: bool | None) -> socket.socket:
    try:
        family, *_, where = socket.getaddrinfo(address, port, type=socket.SOCK_STREAM)[0]
        if tls is False and not _is_loopback(str(where[0])):
            raise OverhearError(f"the dashboard is served in clear only on loopback, not on {address}")
        listener = socket.create_server(where, family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise OverhearError(f"the dashboard's port {port} is already in use") from error
        cause = (error.strerror or str(error)).split(" (while")[0]
        raise OverhearError(f"the dashboard cannot listen on {address} port {port}: {cause}") from error
    # Connections inherit these. Video that waits in the kernel for a slow viewer can no longer be skipped.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_NOTSENT_LOWAT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALLED_MS)
    return listener
