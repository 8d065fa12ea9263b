"""File names, archives and streams for what a browser saves."""

import io
import re
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import IO, Any, cast
from urllib.parse import quote

from starlette.responses import ContentStream, StreamingResponse
from starlette.types import Receive, Scope, Send

_BLOCK_BYTES = 1 << 20
_EARLIEST_IN_ZIP = (1980, 1, 1, 0, 0, 0)


def stamp(time_ms: int) -> str:
    return time.strftime("%Y-%m-%dT%H-%M-%SZ", time.gmtime(time_ms // 1000))


def disposition(name: str, kind: str = "attachment") -> str:
    """A Content-Disposition value (RFC 6266) for any text."""
    name = re.sub(r'[\x00-\x1f\x7f/\\:*?"<>|]', "_", name).lstrip(". ")
    plain = re.sub(r"[^A-Za-z0-9 ._-]", "_", name)
    return f"{kind}; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='', errors='replace')}"


class HeldStream(StreamingResponse):
    """Holds a place, which was taken before the status went out, until the response ends in any way."""

    def __init__(
        self,
        place: ExitStack,
        content: ContentStream,
        media_type: str,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(content, 200, headers, media_type)
        self._place = place

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._place:
            await super().__call__(scope, receive, send)


class Pipe(io.RawIOBase):
    """Holds what a writer produced until it is drained. It cannot seek, so writers stream."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._parts.append(bytes(data))
        return len(self._parts[-1])

    def drain(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)


def zipped(members: Mapping[str, IO[bytes]]) -> Iterator[bytes]:
    pipe = Pipe()
    with zipfile.ZipFile(cast(IO[bytes], pipe), "w") as archive:
        for name, source in members.items():
            entry = zipfile.ZipInfo(name, max(time.localtime()[:6], _EARLIEST_IN_ZIP))
            entry.file_size, entry.external_attr = source.seek(0, io.SEEK_END), 0o100644 << 16
            source.seek(0)
            with archive.open(entry, "w") as target:
                while block := source.read(_BLOCK_BYTES):
                    target.write(block)
                    yield pipe.drain()
    yield pipe.drain()
