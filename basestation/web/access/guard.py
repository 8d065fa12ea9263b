"""Stands before every route, so that a new one is closed unless it is listed here."""

import re
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from basestation.web.access.accounts import Identity
from basestation.web.access.auth import UNREADABLE, Auth
from shared_proto.updates.file import MAX_FILE_BYTES

MAX_BODY_BYTES = 64 << 10

_READING = ("GET", "HEAD")
_OPEN = {("GET", "/healthz"), ("HEAD", "/healthz"), ("GET", "/sign-in"), ("POST", "/api/v1/session")}
_SIGN_IN_FILES = "/sign-in/"
_VIEWERS_MAY_WRITE = ("/api/v1/session", "/api/v1/exports", "/api/v1/activity/seen")
_ADMINS_ONLY = ("/api/v1/users", "/api/v1/tokens", "/api/v1/notifications")
# These leave out the cameras that their caller may not see. All others are closed to a limited viewer.
_FILTERED = re.compile(
    r"/(static/.*)?|/api/v1/(site|events|cameras|live|timeline|openapi\.json|(session|playback|exports)(/.*)?)"
    r"|/api/v1/activity/(summary|seen|timeline|next|search|live|(events|cameras)(/.*)?)"
)
_ONE_CAMERA = re.compile(r"/api/v1/cameras/([0-9]{1,3})(/settings|/snapshot\.jpg|/stream\.ts|/stills(/.*)?)?")
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'self'; img-src 'self' blob: data:; media-src blob:; object-src 'none';"
        b" base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    ),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
]


class RequestGuard:
    def __init__(self, app: ASGIApp, auth: Auth, read_only: bool) -> None:
        self._app, self._auth, self._read_only = app, auth, read_only

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                is_file = scope["path"].startswith(("/static/", _SIGN_IN_FILES))
                headers = [*message.get("headers", ()), *_HEADERS]
                if b"cache-control" not in dict(headers):
                    headers.append((b"cache-control", b"no-cache" if is_file else b"no-store"))
                message["headers"] = headers
            await send(message)

        refusal = await self._refusal(HTTPConnection(scope))
        if scope["type"] == "websocket":
            return await (send({"type": "websocket.close"}) if refusal else self._app(scope, receive, send))
        return await (refusal or self._app)(scope, receive, send_with_headers)

    async def _refusal(self, connection: HTTPConnection) -> Response | None:
        method, path = connection.scope.get("method", "WEBSOCKET"), connection.scope["path"]
        if _from_another_site(connection) and (method not in _READING or self._rides_on_cookie(connection)):
            return _error(403, "requests from other sites are refused")
        if (method, path) not in _OPEN and not (method in _READING and path.startswith(_SIGN_IN_FILES)):
            identity = connection.state.identity = await self._auth.identify_anew(connection)
            if identity is None and (method, path) == ("GET", "/"):
                return RedirectResponse("/sign-in", 303)
            if identity is None and not self._auth.accounts.was_read:
                return _error(503, UNREADABLE)
            if identity is None:
                return _error(401, "sign in, or send an API token", {"WWW-Authenticate": "Bearer"})
            writes = method not in (*_READING, "WEBSOCKET") and not path.startswith(_VIEWERS_MAY_WRITE)
            if writes and self._read_only:
                return _error(403, "this recording is open for viewing only")
            if identity.role != "admin" and (writes or path.startswith(_ADMINS_ONLY)):
                return _error(403, "only an admin may do this")
            if not _within_cameras(identity, path):
                return _error(403, "this account is limited to some cameras")
        if "transfer-encoding" in connection.headers:
            return _error(411, "a request's body needs a Content-Length")
        limit = MAX_FILE_BYTES if (method, path) == ("PUT", "/api/v1/update") else MAX_BODY_BYTES
        if int(connection.headers.get("content-length", 0)) > limit:
            return _error(413, f"a request's body may have at most {limit} bytes")
        return None

    def _rides_on_cookie(self, connection: HTTPConnection) -> bool:
        """Another site may link to the dashboard, but not read the API in the operator's name."""
        return self._auth.cookie in connection.cookies and connection.scope["path"].startswith("/api/")


def _within_cameras(identity: Identity, path: str) -> bool:
    if identity.cameras is None or _FILTERED.fullmatch(path):
        return True
    camera = _ONE_CAMERA.fullmatch(path)
    return camera is not None and identity.may_see(int(camera[1]))


def _from_another_site(connection: HTTPConnection) -> bool:
    if (site := connection.headers.get("sec-fetch-site")) is not None:
        return site not in ("same-origin", "none")
    if (origin := connection.headers.get("origin")) is None:
        return False  # not a browser
    try:
        return urlsplit(origin).netloc.lower() != connection.headers.get("host", "").lower()
    except ValueError:
        return True


def _error(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": detail}, status, headers)
