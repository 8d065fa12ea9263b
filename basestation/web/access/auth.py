"""Tells who is behind a request."""

import asyncio
import hmac
import math
import re
import secrets
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from fastapi import HTTPException, Response
from starlette.requests import HTTPConnection

from basestation.web.access.accounts import SESSION_SECONDS, Accounts, Identity
from basestation.web.access.throttle import Throttle

# Players cannot send a header, so these take the token in the URL as well.
_MEDIA_PATH = re.compile(r"/api/v1/cameras/\d+/(stream\.ts|snapshot\.jpg)")
UNREADABLE = "the base cannot read its accounts file; its log names the remedy, such as `overhear password`"


class Auth:
    def __init__(self, accounts: Accounts, link_identity: Identity) -> None:
        self.accounts = accounts
        self.port = 0  # of the dashboard, once it listens
        self._link_identity = link_identity
        self._link_code: str | None = None
        self._link_sessions: deque[str] = deque(maxlen=100)
        self._by_address, self._by_name = Throttle(free=5), Throttle(free=20)
        self._hashing = asyncio.Semaphore(1)  # guessing must not take the cores from the cameras

        self._workers = ThreadPoolExecutor(2, "accounts")  # its own, which a slow recording cannot fill
        self._refreshing = asyncio.Lock()
        self._refreshes = 0

    @property
    def cookie(self) -> str:
        return f"overhear_{self.port}"  # browsers share cookies between a host's ports

    def close(self) -> None:
        self._workers.shutdown(cancel_futures=True)

    async def identify_anew(self, connection: HTTPConnection) -> Identity | None:
        """Credentials that are not known may have just been made by another process."""
        offered = "authorization" in connection.headers or "token" in connection.query_params
        if (identity := self.identify(connection)) or not (offered or self.cookie in connection.cookies):
            return identity
        wanted = self._refreshes + 1  # one that begins after now serves all who wait for it
        async with self._refreshing:
            if self._refreshes < wanted:
                self._refreshes += 1
                await asyncio.get_running_loop().run_in_executor(self._workers, self.accounts.refresh)
        return self.identify(connection)

    def identify(self, connection: HTTPConnection) -> Identity | None:
        """From memory."""
        scheme, _, token = connection.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.accounts.by_token(token.strip())
        if _MEDIA_PATH.fullmatch(connection.scope["path"]) and "token" in connection.query_params:
            return self.accounts.by_token(connection.query_params["token"])
        if not (session := connection.cookies.get(self.cookie)):
            return None
        if any(_same(session, known) for known in self._link_sessions):
            return self._link_identity
        return self.accounts.by_session(session)

    async def check_password(self, connection: HTTPConnection, name: str, password: str) -> Identity | None:
        if not self.accounts.was_read:
            raise HTTPException(503, UNREADABLE)
        address = connection.client.host if connection.client else ""
        throttles = ((self._by_address, address), (self._by_name, name.casefold()))
        now = time.monotonic()
        if wait := math.ceil(max(throttle.wait(key, now) for throttle, key in throttles)):
            raise HTTPException(429, f"too many attempts; try again in {wait} s", {"Retry-After": str(wait)})
        for throttle, key in throttles:
            throttle.count(key, now)
        async with self._hashing:
            identity = await asyncio.get_running_loop().run_in_executor(
                self._workers, self.accounts.check_password, name, password
            )
        if identity:
            for throttle, key in throttles:
                throttle.refund(key)
        return identity

    def link_code(self) -> str:
        """A secret that signs in without a password until this process ends. It is made on demand."""
        self._link_code = self._link_code or secrets.token_urlsafe(18)
        return self._link_code

    def redeem_link(self, code: str) -> str | None:
        if self._link_code is None or not _same(code, self._link_code):
            return None
        self._link_sessions.append(session := secrets.token_urlsafe(32))
        return session

    def set_cookie(self, connection: HTTPConnection, response: Response, session: str) -> None:
        secure = connection.scope["scheme"] == "https"
        response.set_cookie(self.cookie, session, SESSION_SECONDS, secure=secure, httponly=True)

    def sign_out(self, connection: HTTPConnection, response: Response) -> None:
        session = connection.cookies.get(self.cookie, "")
        if session in self._link_sessions:
            self._link_sessions.remove(session)
        self.accounts.close_session(session)
        response.delete_cookie(self.cookie)


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
