"""Accepts connections, and sees to it that idle or slow ones shut nobody out.

uvicorn gives a client all the time it wants for its first request, and does not count a connection during
its TLS handshake. So a crowd of silent ones would take every place, or every file descriptor of the process
that also records.
"""

import asyncio
import resource
import socket
import ssl
from asyncio.sslproto import SSLProtocol
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from basestation.web.access.guard import MAX_BODY_BYTES

MAX_CONNECTIONS = 500
REQUEST_SECONDS = 10.0  # for a TLS handshake and a whole request

_SPARE = 20  # places that requests in progress never take, so that a newcomer can always be answered

# asyncio gives every TLS connection a buffer of this size, by default 256 KiB, before the client says a word.
SSLProtocol.max_size = 8 << 10


class Connection:
    def __init__(self, link: socket.socket, address: str) -> None:
        self.link, self.address = link, address
        self.transport: asyncio.BaseTransport | None = None
        self.request: Scope | None = None  # while the application answers it
        self.since = asyncio.get_running_loop().time()  # of waiting for a request

    @property
    def is_signed_in(self) -> bool:
        return self.request is not None and self.request["state"].get("identity") is not None

    def cut(self) -> None:
        """Whatever owns the socket then finds it ended, and closes it."""
        with suppress(OSError):
            self.link.shutdown(socket.SHUT_RDWR)


class Connections:
    """Wraps the application, to learn when a connection is being served. All runs on the event loop."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._open: set[Connection] = set()
        # A download also holds a file, and a third of the descriptors are left to the recording.
        descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._limit = min(MAX_CONNECTIONS, descriptors // 3) if descriptors > 0 else MAX_CONNECTIONS

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        if scope["type"] == "http":
            if (replayed := await _with_whole_body(scope, receive)) is None:
                return None
            receive = replayed
        if sum(each.is_signed_in for each in self._open) >= self._limit - _SPARE:
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})
            busy = JSONResponse({"detail": "the base has too many requests"}, 503, {"Retry-After": "1"})
            return await busy(scope, receive, send)
        connection: Connection = scope["state"]["connection"]
        connection.request = scope
        try:
            return await self._app(scope, receive, send)
        finally:
            if connection.request is scope:  # a pipelined request may have begun already
                connection.request, connection.since = None, asyncio.get_running_loop().time()

    async def accept(
        self,
        listener: socket.socket,
        tls: ssl.SSLContext | None,
        protocol: Callable[[Connection], asyncio.Protocol],
    ) -> None:
        """Until cancelled."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._time_out())
            while True:
                try:
                    link, (address, *_) = await loop.sock_accept(listener)
                except OSError:  # it was reset meanwhile, or the system is short of descriptors
                    await asyncio.sleep(0.1)
                    continue
                self._make_room()
                self._open.add(connection := Connection(link, address))
                tasks.create_task(_hand_over(connection, tls, protocol))
                await asyncio.sleep(0)  # a flood must leave the loop time to close what was cut

    def cut_idle(self) -> None:
        """Before a stop, which would wait for each to answer the end of its TLS session."""
        for connection in self._open:
            if connection.request is None:
                connection.cut()

    def _forget_closed(self) -> None:
        self._open = {connection for connection in self._open if connection.link.fileno() >= 0}

    def _make_room(self) -> None:
        """Cuts the longest waiting connection of the address that has the most."""
        self._forget_closed()
        if len(self._open) >= self._limit:
            spare = [connection for connection in self._open if not connection.is_signed_in] or [*self._open]
            counts = Counter(connection.address for connection in spare)
            oldest = min(
                spare, key=lambda each: (-counts[each.address], each.request is not None, each.since)
            )
            oldest.cut()
            self._open.remove(oldest)

    async def _time_out(self) -> None:
        while True:
            await asyncio.sleep(REQUEST_SECONDS / 10)
            self._forget_closed()
            overdue = asyncio.get_running_loop().time() - REQUEST_SECONDS
            for connection in self._open:
                if connection.request is None and connection.since < overdue:
                    if connection.transport is None:
                        connection.cut()
                    elif not connection.transport.is_closing():
                        connection.transport.close()  # which still sends the rest of an answer


async def _hand_over(
    connection: Connection, tls: ssl.SSLContext | None, protocol: Callable[[Connection], asyncio.Protocol]
) -> None:
    loop = asyncio.get_running_loop()
    try:
        connection.transport, _ = await loop.connect_accepted_socket(
            lambda: protocol(connection), connection.link, ssl=tls
        )
    except OSError:  # the handshake failed, and the transport closes the socket
        connection.cut()


async def _with_whole_body(scope: Scope, receive: Receive) -> Receive | None:
    """Waits for the body while the connection's time still runs. None if it ends first."""
    if not 0 < int(Headers(scope=scope).get("content-length", 0)) <= MAX_BODY_BYTES:
        return receive  # there is none, or the guard refuses it
    body, more = bytearray(), True
    while more and len(body) <= MAX_BODY_BYTES:
        if (message := await receive())["type"] != "http.request":
            return None
        body += message.get("body", b"")
        more = message.get("more_body", False)
    waiting: list[Message] = [{"type": "http.request", "body": bytes(body), "more_body": more}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay
