"""Tells who is behind a request."""

import asyncio
import hmac
import math
import re
import secrets
import time
from collections import deque

from fastapi import HTTPException, Response
from starlette.requests import HTTPConnection

from basestation.web.accounts import SESSION_SECONDS, Accounts, Identity
from basestation.web.throttle import Throttle

# Players cannot send a header, so these take the token in the URL as well.
_MEDIA_PATH = re.compile(r"/api/v1/cameras/\d+/(stream\.ts|snapshot\.jpg)")
_LINK_IDENTITY = Identity("demo", "admin", "link")


class Auth:
    def __init__(self, accounts: Accounts, port: int) -> None:
        self.accounts = accounts
        self.cookie = f"overhear_{port}"  # browsers share cookies between a host's ports
        self._link_code: str | None = None
        self._link_sessions: deque[str] = deque(maxlen=100)
        self._by_address, self._by_name = Throttle(free=5), Throttle(free=20)
        self._hashing = asyncio.Semaphore(1)  # guessing must not take the cores from the cameras

    def identify(self, connection: HTTPConnection) -> Identity | None:
        scheme, _, token = connection.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.accounts.by_token(token.strip())
        if _MEDIA_PATH.fullmatch(connection.scope["path"]) and "token" in connection.query_params:
            return self.accounts.by_token(connection.query_params["token"])
        if not (session := connection.cookies.get(self.cookie)):
            return None
        if any(_same(session, known) for known in self._link_sessions):
            return _LINK_IDENTITY
        return self.accounts.by_session(session)

    async def check_password(self, connection: HTTPConnection, name: str, password: str) -> Identity | None:
        address = connection.client.host if connection.client else ""
        throttles = ((self._by_address, address), (self._by_name, name.casefold()))
        now = time.monotonic()
        if wait := math.ceil(max(throttle.wait(key, now) for throttle, key in throttles)):
            raise HTTPException(429, f"too many attempts; try again in {wait} s", {"Retry-After": str(wait)})
        for throttle, key in throttles:
            throttle.count(key, now)
        async with self._hashing:
            identity = await asyncio.to_thread(self.accounts.check_password, name, password)
        if identity:
            for throttle, key in throttles:
                throttle.refund(key)
        return identity

    def link_code(self) -> str:
        """A secret that signs in as an admin until this process ends. There is none unless asked for."""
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
