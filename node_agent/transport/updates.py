"""A camera's side of an update. It only ever answers, so it is silent unless the base asks."""

import math

from shared_proto.errors import OverhearError
from shared_proto.updates.file import CHUNK_BYTES, WINDOW_CHUNKS, UpdateManifest, tag_of
from shared_proto.updates.installer import Installer, Standing, UpdateState, UpdateStep
from shared_proto.wire.messages import UpdateChunk, UpdateOffer, UpdateStatus

_ANSWER_S = 0.25  # while chunks come
_SAVE_CHUNKS = 16  # each save syncs the card
_MAX_DETAIL = 250  # characters


class UpdateReceiver:
    def __init__(self, installer: Installer) -> None:
        self._installer = installer
        self._tag = self._attempt = 0
        self._head = b""
        self._manifest: UpdateManifest | None = None
        self._refusal = ""
        self._is_wanted = False
        self._unsaved: dict[int, bytes] = {}
        self._answered_at = -math.inf

    def offer(self, offer: UpdateOffer, now: float) -> UpdateStatus:
        if (offer.tag, offer.attempt) != (self._tag, self._attempt):
            self._tag, self._attempt = offer.tag, offer.attempt
            self._manifest, self._refusal, self._unsaved = None, "", {}
        self._is_wanted = offer.step is UpdateStep.INSTALL
        try:
            state = self._standing().state
            if state is UpdateState.WAITING and offer.head and tag_of(offer.head) == offer.tag:
                manifest = self._installer.check(offer.head)
                self._installer.check_needs(manifest)
                self._head, self._manifest = offer.head, manifest
            elif state is UpdateState.ON_TRIAL and offer.step is UpdateStep.KEEP:
                self._installer.keep()
            self._advance()
        except OverhearError as error:
            self._refusal = str(error)
        return self._status(now)

    def chunk(self, chunk: UpdateChunk, now: float) -> UpdateStatus | None:
        manifest = self._manifest
        if manifest and chunk.tag == self._tag and self._standing().state is UpdateState.RECEIVING:
            size = min(CHUNK_BYTES, manifest.size - chunk.index * CHUNK_BYTES)
            if 0 <= chunk.index - self._first() < WINDOW_CHUNKS and len(chunk.content) == size:
                self._unsaved[chunk.index] = chunk.content
            try:
                self._advance()
            except OverhearError as error:
                self._refusal = str(error)
        return self._status(now) if now >= self._answered_at + _ANSWER_S else None

    def _standing(self) -> Standing:
        if standing := self._installer.standing(self._tag, self._attempt):
            return standing
        if self._refusal:
            return Standing(UpdateState.REFUSED, self._refusal)
        if self._manifest is None:
            return Standing(UpdateState.WAITING)
        return Standing(UpdateState.RECEIVING if self._is_wanted else UpdateState.READY)

    def _first(self) -> int:
        """The first chunk that is not wholly saved. A power cut may have left a part of it."""
        return self._installer.saved(self._tag) // CHUNK_BYTES

    def _advance(self) -> None:
        if self._manifest is None or self._standing().state is not UpdateState.RECEIVING:
            return
        end = first = self._first()
        while end in self._unsaved:
            end += 1
        if end - first >= _SAVE_CHUNKS or first < end == self._manifest.chunks:
            data = b"".join(self._unsaved.pop(index) for index in range(first, end))
            self._installer.append(self._tag, data[self._installer.saved(self._tag) % CHUNK_BYTES :])
        if self._installer.saved(self._tag) >= self._manifest.size:
            self._installer.install(self._head, self._attempt)

    def _status(self, now: float) -> UpdateStatus:
        self._answered_at = now
        state, detail = self._standing()
        first = held = 0
        if state is UpdateState.RECEIVING:
            first = self._first()
            held = sum(1 << index - first for index in self._unsaved if index >= first)
        bitmap = held.to_bytes(-(-held.bit_length() // 8), "little")
        return UpdateStatus(self._tag, self._attempt, state, first, bitmap, detail[:_MAX_DETAIL])
