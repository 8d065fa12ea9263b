"""Sends one camera the chunks that it lacks, lowest first."""

from shared_proto.updates.file import CHUNK_BYTES, WINDOW_CHUNKS, UpdateFile
from shared_proto.wire.messages import UpdateChunk, UpdateStatus

_MAX_UNANSWERED = 24  # chunks; a camera that has gone, or cannot keep up, costs no more than these
_FLIGHT_S = 0.4  # a status that comes sooner after a chunk may have left before the chunk arrived


class ChunkSender:
    def __init__(self, file: UpdateFile) -> None:
        self._file, self._tag = file, file.tag
        self._first = self._held = self._unanswered = 0
        self._sent_at: dict[int, float] = {}

    @property
    def share_done(self) -> float:
        return min(1, (self._first + self._held.bit_count()) / self._file.manifest.chunks)

    def learn(self, status: UpdateStatus, now: float) -> None:
        """Each status tells all, so a camera that has lost chunks in a restart gets them again."""
        self._first, self._held = status.first, int.from_bytes(status.held, "little")
        self._unanswered = 0
        self._sent_at = {index: at for index, at in self._sent_at.items() if now < at + _FLIGHT_S}

    def due(self) -> int | None:
        if self._unanswered >= _MAX_UNANSWERED:
            return None
        for index in range(self._first, min(self._first + WINDOW_CHUNKS, self._file.manifest.chunks)):
            if not self._held >> index - self._first & 1 and index not in self._sent_at:
                return index
        return None

    def take(self, index: int, now: float) -> UpdateChunk:
        self._unanswered += 1
        self._sent_at[index], start = now, index * CHUNK_BYTES
        return UpdateChunk(self._tag, index, self._file.archive[start : start + CHUNK_BYTES])
