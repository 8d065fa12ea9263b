"""Wyner-Ziv: intra pictures, and between them frames of which only parity is sent, as the base asks for it.

The camera keeps such a frame until the base has it on disk. If that takes too long, for whatever reason,
the frame goes as an intra picture after all, so none is ever lost.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from node_agent.encoders.intra import IntraEncoder
from node_agent.modes.frame_queue import FrameQueue
from node_agent.modes.interface import CoderContext
from node_agent.modes.video.batcher import TimedPicture
from node_agent.modes.video.decisions.rate import RateControl
from shared_proto.media.picture import Picture, size_of
from shared_proto.modes.wz import exchange, payload
from shared_proto.modes.wz.exchange import Announce, Ask, Done, Item, Pace, Parity, Refuse
from shared_proto.modes.wz.ldpca import checksums, code_for, pack_plane
from shared_proto.modes.wz.transform import MIN_QP, Codes, quantise
from shared_proto.wire.messages import Command
from shared_proto.wire.record import Mode, Record, RecordId

_HOLD_MS = 6000
_UNANSWERED_MS = 1500  # after this the base is away or swamped, and is offered no further frames
_ANNOUNCE_AGAIN_MS = 1200
_MAX_GAP_MS = 1000  # intra pictures any further from a frame say little about it
_MAX_HELD_BYTES = 48 << 20


@dataclass
class _Held:
    id: RecordId
    source: TimedPicture
    announce: Announce
    increments: Codes
    give_up_ms: int
    announce_ms: int
    answered: bool = False


def prepare(picture: Picture, qp: int) -> tuple[tuple[int, ...], Codes]:
    """All the work on a parity-only frame: each bit plane's checksum, and every increment of parity."""
    codes = quantise(picture, qp)
    return checksums(codes), code_for(codes.size).accumulate(codes)


class WzCoder:
    def __init__(self, context: CoderContext) -> None:
        self._context, self._intake, self._intra = context, FrameQueue(), IntraEncoder()
        self._rate, self._qp = RateControl(), context.orders.settings.qp
        self._key: Record | None = None  # the latest intra record
        self._held: dict[int, _Held] = {}
        self._pace_ms, self._offered_ms = 0, -math.inf

    def capture(self, picture: Picture, time_ms: int) -> None:
        self._intake.add(picture, time_ms, self._context)

    def anchor(self, from_ms: int) -> None:
        """Every intra record is one."""

    def command(self, payload: bytes) -> None:
        answers: list[Item] = []
        for item in exchange.unpack(payload):
            if isinstance(item, Pace):
                self._pace_ms = item.interval_ms
            elif (held := self._held.get(item.frame)) is None:
                continue
            elif isinstance(item, Done):
                del self._held[item.frame]
            elif isinstance(item, Refuse):
                held.give_up_ms = 0
            elif isinstance(item, Ask):
                held.answered, held.announce_ms = True, self._context.now_ms + 2 * _ANNOUNCE_AGAIN_MS
                answers += _parity(held.increments, item)
        self._say(answers)

    def wake_ms(self) -> int | None:
        times = [min(held.give_up_ms, held.announce_ms) for held in self._held.values()]
        if self._intake:
            times.append(self._intake[0].time_ms + _MAX_GAP_MS)
        return min(times, default=None)

    def produce(self, *, flush: bool) -> Record | None:
        context, intake = self._context, self._intake
        alone = flush or not context.live
        for frame, held in self._held.items():
            if alone or context.now_ms >= held.give_up_ms:
                del self._held[frame]
                return self._intra_record(held.id, held.source)
            if context.now_ms >= held.announce_ms:
                held.announce_ms = context.now_ms + _ANNOUNCE_AGAIN_MS
                self._say([held.announce])
        if not intake:
            return None
        if not alone and self._key and self._may_offer(intake[0], self._key):
            latest_ms = intake[0].time_ms + _MAX_GAP_MS
            if len(intake) == 1 and context.now_ms < latest_ms:
                return None
            if len(intake) > 1 and intake[1].time_ms <= latest_ms:
                self._offer(intake.popleft(), self._key)
        self._qp = self._rate.next_qp(context.orders, context.air_bytes, intake[0].time_ms)
        self._key = self._intra_record(context.next_id, intake.popleft())
        return self._key

    def _may_offer(self, source: TimedPicture, key: Record) -> bool:
        waited_ms = (self._context.now_ms - h.source.time_ms for h in self._held.values() if not h.answered)
        return (
            source.time_ms <= key.times_ms[0] + _MAX_GAP_MS
            and source.time_ms >= self._offered_ms + self._pace_ms
            and max(waited_ms, default=0) < _UNANSWERED_MS + source.time_ms - key.times_ms[0]
            and 2 * source.picture.nbytes * len(self._held) < _MAX_HELD_BYTES
        )

    def _offer(self, source: TimedPicture, key: Record) -> None:
        qp, now_ms = max(MIN_QP, self._qp), self._context.now_ms
        sums, increments = prepare(source.picture, qp)
        announce = Announce(key.id.sequence, source.time_ms, qp, sums)
        self._held[announce.frame] = _Held(
            exchange.between(key.id),
            source,
            announce,
            increments,
            now_ms + _HOLD_MS,
            now_ms + _ANNOUNCE_AGAIN_MS,
        )
        self._offered_ms = source.time_ms
        self._say([announce])

    def _intra_record(self, record_id: RecordId, source: TimedPicture) -> Record:
        settings = self._context.orders.settings
        preset = "ultrafast" if self._context.shed_level else settings.plain_preset
        intra = payload.Intra(size_of(source.picture), self._intra.encode(source.picture, self._qp, preset))
        return Record(record_id, Mode.WZ, (source.time_ms,), payload.pack(intra))

    def _say(self, items: Iterable[Item]) -> None:
        self._context.answers.extend(map(Command, exchange.pack(items)))


def _parity(increments: Codes, ask: Ask) -> Iterator[Parity]:
    at_once, end = exchange.MAX_PARITY_BYTES * 8 // increments.shape[1], ask.first + ask.increments
    for first in range(ask.first, end, at_once):
        part = increments[first : min(first + at_once, end)]
        yield Parity(ask.frame, ask.plane, first, len(part), pack_plane(part, ask.plane))
