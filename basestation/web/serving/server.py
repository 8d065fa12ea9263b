"""Runs the web application on a thread of its own, with or without a port to listen on."""

import asyncio
import errno
import ipaddress
import logging
import socket
import ssl
import threading
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp

from basestation.web.serving.connections import Connection, Connections
from shared_proto.errors import OverhearError

_UNSENT_BYTES = 32 << 10
_STALLED_MS = 120_000  # then a connection that takes nothing is closed
_BACKLOG = 1024

log = logging.getLogger(__name__)


class Server:
    def __init__(self, app: ASGIApp) -> None:
        self._connections = Connections(app)
        self._uvicorn = uvicorn.Server(
            uvicorn.Config(
                self._connections,
                interface="asgi3",
                http="h11",
                lifespan="on",
                log_config=None,
                log_level="error",
                access_log=False,  # stream URLs carry tokens
                server_header=False,
                ws_max_size=16 << 10,
                ws_per_message_deflate=False,
                timeout_graceful_shutdown=2,
            )
        )
        self._listening: tuple[socket.socket, ssl.SSLContext | None] | None = None
        self._thread = threading.Thread(target=self._run, name="dashboard", daemon=True)

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def listen(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        """Before or after `start`. The socket stays the caller's to close."""
        self._listening = listener, tls

    def start(self) -> None:
        self._thread.start()
        while not self._uvicorn.started:
            self._thread.join(0.01)
            if not self._thread.is_alive():
                raise OverhearError("the dashboard did not start; the log has the cause")

    def stop(self) -> None:
        self._uvicorn.should_exit = True
        if self.is_running:
            self._thread.join(10)

    def _run(self) -> None:
        try:
            with suppress(SystemExit):  # how uvicorn ends when the application does not start
                asyncio.run(self._serve())
        except Exception:
            log.exception("the dashboard failed")

    async def _serve(self) -> None:
        accepting = asyncio.create_task(self._accept())
        serving = asyncio.create_task(self._uvicorn.serve(sockets=[]))
        while not (self._uvicorn.should_exit or accepting.done() or serving.done()):
            await asyncio.sleep(0.1)
        self._uvicorn.should_exit = True
        accepting.cancel()
        self._connections.cut_idle()
        await serving
        with suppress(asyncio.CancelledError):
            await accepting

    async def _accept(self) -> None:
        while not (self._uvicorn.started and self._listening):
            await asyncio.sleep(0.02 if self._listening else 0.2)
        await self._connections.accept(*self._listening, self._protocol)

    def _protocol(self, connection: Connection) -> asyncio.Protocol:
        config = self._uvicorn.config
        return config.http_protocol_class(  # type: ignore[call-arg]
            config=config, server_state=self._uvicorn.server_state, app_state={"connection": connection}
        )


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def bind(address: str, port: int, tls: bool | None) -> socket.socket:
    try:
        family, *_, where = socket.getaddrinfo(address, port, type=socket.SOCK_STREAM)[0]
        if tls is False and not is_loopback(str(where[0])):
            raise OverhearError(f"the dashboard is served in clear only on loopback, not on {address}")
        listener = socket.create_server(where, family=family, backlog=_BACKLOG)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise OverhearError(
                f"the dashboard's port {port} is already in use; free it, or choose another"
            ) from error
        cause = (error.strerror or str(error)).split(" (while")[0]
        raise OverhearError(
            f"the dashboard cannot listen on {address} port {port}: {cause}; choose another address or port"
        ) from error
    # Connections inherit these. Video that waits in the kernel for a slow viewer can no longer be skipped.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_NOTSENT_LOWAT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALLED_MS)
    return listener
