"""Puts the application together."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Lifespan

from basestation.activity.store.database import ActivityStoreError
from basestation.outputs.notifications.notifier import NoSuchRecipientError
from basestation.outputs.notifications.settings import NotificationFileError
from basestation.outputs.rtsp import publishing
from basestation.outputs.webhook import alerting
from basestation.web.access.accounts import NoSuchAccountError
from basestation.web.access.accounts_file import AccountsFileError
from basestation.web.access.guard import RequestGuard
from basestation.web.api import ROUTERS, metrics
from basestation.web.context import Context
from basestation.web.models import Problem
from basestation.web.service import STALLED_S
from basestation.web.video.live.hub import BusyError
from shared_proto.errors import OverhearError
from shared_proto.settings.declaration import SettingsError

_HERE = Path(__file__).parent
_SCHEMES = {"token": {"type": "http", "scheme": "bearer"}}
_STATUSES = {
    BusyError: 429,
    NoSuchAccountError: 404,
    AccountsFileError: 503,
    NoSuchRecipientError: 404,
    NotificationFileError: 503,
    ActivityStoreError: 503,
}


def create_app(
    context: Context,
    rtsp: str | None = None,
    webhook: str | None = None,
    rtsp_accept_delay: bool = False,
    webhook_activity: bool = False,
) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with AsyncExitStack() as running:
            await running.enter_async_context(context.hub.running())
            running.callback(context.service.watch(context.replay.recent.take_from))
            if rtsp:
                await running.enter_async_context(publishing(context, rtsp, rtsp_accept_delay))
            if webhook:
                running.enter_context(alerting(context, webhook, webhook_activity))
            yield

    app = _api(lifespan)
    app.state.context = context
    app.add_middleware(RequestGuard, auth=context.auth, read_only=context.read_only)
    app.mount("/static", StaticFiles(directory=_HERE / "static"))

    @app.api_route("/healthz", methods=["GET", "HEAD"], include_in_schema=False)
    async def healthz() -> Response:
        if context.service.stalled_s() > STALLED_S:
            return PlainTextResponse("the base has stopped receiving\n", 503)
        return PlainTextResponse("ok\n")

    @app.get("/", include_in_schema=False)
    async def index() -> Response:
        return FileResponse(_HERE / "static" / "index.html")

    @app.get("/sign-in", include_in_schema=False)
    async def sign_in_page(request: Request, code: str = "") -> Response:
        if (session := context.auth.redeem_link(code)) is None:
            return FileResponse(_HERE / "public" / "sign-in.html")
        response = RedirectResponse("/", 303)
        context.auth.set_cookie(request, response, session)
        return response

    app.mount("/sign-in", StaticFiles(directory=_HERE / "public"))
    return app


def schema() -> dict[str, Any]:
    """The OpenAPI document, without a running base. The dashboard's code is checked against it."""
    return _api(None).openapi()


def _api(lifespan: Lifespan[FastAPI] | None) -> FastAPI:
    app = FastAPI(
        title="Overhear",
        version="1",
        description="Times are Unix milliseconds on the base's clock.",
        openapi_url="/api/v1/openapi.json",
        docs_url=None,  # its page loads scripts from the internet
        redoc_url=None,
        lifespan=lifespan,
        responses={"4XX": {"model": Problem, "description": "Refused"}},
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={OverhearError: _refused, RequestValidationError: _invalid},
    )
    for router in ROUTERS:
        app.include_router(router, prefix="/api/v1")
    app.include_router(metrics.router)
    _declare_tokens(app)
    return app


def _declare_tokens(app: FastAPI) -> None:
    """The guard checks credentials before FastAPI sees a request, so FastAPI does not know of them."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        schema = generate()
        schema["components"]["securitySchemes"] = _SCHEMES
        return schema | {"security": [{"token": []}]}

    app.openapi = openapi  # type: ignore[method-assign]


async def _refused(_: Request, error: OverhearError) -> Response:
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 400)
    return _problem(status, str(error), error.fields if isinstance(error, SettingsError) else None)


async def _invalid(_: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    if isinstance(error.body, bytes):  # as from `curl -d`, which calls its data a form
        return _problem(422, "send the body as JSON, with Content-Type: application/json")
    if first["type"] == "json_invalid":
        return _problem(422, f"the body is not JSON: {first['ctx']['error']} at character {first['loc'][1]}")
    where = ".".join(step for step in first["loc"][1:3] if isinstance(step, str)) or first["loc"][0]
    reason = first["msg"].removeprefix("Value error, ")
    return _problem(422, f"{where}: {reason}", {where: reason})


def _problem(status: int, detail: str, causes: Mapping[str, str] | None = None) -> Response:
    invalid = [{"field": _text(name), "reason": _text(cause)} for name, cause in (causes or {}).items()]
    return JSONResponse({"detail": _text(detail)} | ({"invalid": invalid} if invalid else {}), status)


def _text(words: str) -> str:
    """A request may hold half of a surrogate pair, which no answer can repeat."""
    return words.encode(errors="replace").decode()
