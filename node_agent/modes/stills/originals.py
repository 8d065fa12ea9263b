"""The pictures as captured, kept so that they can be refined."""

import zlib
from typing import NamedTuple

import numpy as np

from node_agent.spool.spool import ChunkStorage
from shared_proto.media.picture import Picture


class _Kept(NamedTuple):
    chunk: int
    shape: tuple[int, ...]
    checksum: int


class Originals:
    """The oldest go at `limit` bytes. The newest is in memory too, so a failed disk stops only refining."""

    def __init__(self, storage: ChunkStorage, limit: int) -> None:
        self._storage, self._limit = storage, limit
        self._kept: dict[int, _Kept] = {}  # by time of capture
        self._newest: tuple[int, Picture] | None = None
        self._chunks = 0
        for chunk in storage.sizes():  # of an earlier run, whose stages this one cannot continue
            storage.delete(chunk)

    def __len__(self) -> int:
        return len(self._kept)

    def __contains__(self, time_ms: int) -> bool:
        return time_ms in self._kept

    def add(self, time_ms: int, picture: Picture) -> int | None:
        """Returns the time of the latest original that had to make room, if any did."""
        dropped = None
        while self._kept and (len(self._kept) + 1) * picture.nbytes > self._limit:
            self.remove(dropped := next(iter(self._kept)))
        self._chunks += 1
        data = picture.tobytes()
        self._storage.append(self._chunks, data)
        self._kept[time_ms] = _Kept(self._chunks, picture.shape, zlib.crc32(data))
        self._newest = time_ms, picture
        return dropped

    def get(self, time_ms: int) -> Picture | None:
        if (kept := self._kept.get(time_ms)) is None:
            return None
        if self._newest and self._newest[0] == time_ms:
            return self._newest[1]
        data = self._storage.read(kept.chunk)
        if data is None or zlib.crc32(data) != kept.checksum:
            return None
        return np.frombuffer(data, np.uint8).reshape(kept.shape)

    def remove(self, time_ms: int) -> None:
        if (kept := self._kept.pop(time_ms, None)) is not None:
            self._storage.delete(kept.chunk)
