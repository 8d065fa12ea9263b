"""Events as they start, grow and end, on a WebSocket."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import BaseModel

from basestation.activity.events import ActivityNews, Change, Reviewer
from basestation.activity.store.archive import ActivityStore
from basestation.web.access.accounts import Identity
from basestation.web.api.activity.models import Events, Reader, ReviewEvent
from basestation.web.context import Caller, Context, Shared
from basestation.web.video.live.hub import Viewer
from shared_proto.errors import OverhearError

router = APIRouter(prefix="/activity")

_POLICY_VIOLATION, _TRY_LATER = 1008, 1013
_MOST_WAITING = 1024


class ReviewNews(BaseModel):
    change: Change
    event: ReviewEvent
    replaces: list[int]


@router.websocket("/live")
async def activity_live(
    socket: WebSocket, shared: Shared, caller: Caller, store: Events, reader: Reader
) -> None:
    loop, waiting = asyncio.get_running_loop(), asyncio.Queue[ActivityNews](_MOST_WAITING)

    def put(news: ActivityNews) -> None:
        with suppress(asyncio.QueueFull):  # the sender sees that it is full
            waiting.put_nowait(news)

    def offer(news: ActivityNews) -> None:
        if caller.may_see(news.camera):
            loop.call_soon_threadsafe(put, news)

    unsubscribe = store.subscribe(offer)
    try:
        await socket.accept()
        with suppress(
            WebSocketDisconnect, RuntimeError
        ):  # the second: sending after the other side has closed
            try:
                with shared.hub.viewer() as viewer:
                    sender = asyncio.create_task(
                        _send(socket, shared, caller, viewer, waiting, store, reader)
                    )
                    try:
                        while (await socket.receive())["type"] == "websocket.receive":
                            pass
                    finally:
                        sender.cancel()
            except OverhearError as error:
                await socket.close(_TRY_LATER, str(error))
    finally:
        unsubscribe()


async def _send(
    socket: WebSocket,
    shared: Context,
    caller: Identity,
    viewer: Viewer,
    waiting: asyncio.Queue[ActivityNews],
    store: ActivityStore,
    reader: Reviewer,
) -> None:
    with suppress(WebSocketDisconnect, RuntimeError):
        while not viewer.closed and not waiting.full():
            news = None
            with suppress(TimeoutError):
                news = await asyncio.wait_for(waiting.get(), 1)
            if shared.auth.identify(socket) != caller:
                return await socket.close(_POLICY_VIOLATION, "signed out, or given other rights")
            try:
                event = await asyncio.to_thread(store.event, news.event, reader) if news else None
            except OverhearError:
                break
            if news and event:
                replaces = sorted({old for old, camera in news.replaces if caller.may_see(camera)})
                message = ReviewNews(
                    change=news.change_of(event), event=ReviewEvent.of(event), replaces=replaces
                )
                await socket.send_text(message.model_dump_json())
        return await socket.close(_TRY_LATER, "list the events again, since some may have been missed")
