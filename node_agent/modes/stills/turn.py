"""The slow part of a camera's turn: decode what there is to build on, then code the stage."""

from typing import NamedTuple

from node_agent.modes.stills.fitting.registration import shift
from node_agent.modes.stills.partner import Partner
from node_agent.modes.stills.stage import ReferencePicture, code_stage
from node_agent.modes.stills.stage_cache import StageCache
from shared_proto.media.picture import Picture
from shared_proto.modes.stills.format import Heading, Region
from shared_proto.wire.record import Record


class Turn(NamedTuple):
    original: Picture
    time_ms: int
    padding: tuple[int, int]
    stage: int
    size: int  # of the payload and its references
    region: Region | None
    own: Record | None  # the stage before, or for a base layer the camera's previous still
    partner: Partner | None
    within_ms: float  # of this still, the partner's counts as taken with it
    used: Record | None  # the partner's latest stage that went into this still
    whole: list[Heading]  # this still's stages so far, but for those of a region
    refined: list[Region]  # the regions that may be sharper than the rest


class Played(NamedTuple):
    payload: bytes
    picture: Picture
    sources: list[Record]  # the record's references
    offered: Record | None  # the partner's stage
    saved: int | None  # about how many bytes that was worth; None if it was turned down


def play(turn: Turn, stage_cache: StageCache) -> Played | None:
    """None if the stage before can no longer be decoded. No other thread may use the cache meanwhile."""
    own = stage_cache.picture(turn.own) if turn.own else None
    if turn.stage and own is None:
        return None
    earlier, sources = (own, [turn.own]) if turn.stage and turn.own else (None, [])
    offers = []
    if turn.own and own is not None and not turn.stage:
        offers.append((ReferencePicture([own], shift(0, 0)), [turn.own]))
    helped = turn.partner and turn.partner.offer(
        turn.original, turn.time_ms, turn.within_ms, turn.used, turn.whole
    )
    offers += [helped] if helped else []
    pictures = [offer for offer, _ in offers]
    coded = code_stage(
        turn.original, turn.stage, earlier, pictures, turn.size, turn.region, turn.padding, turn.refined
    )
    sources += [source for index in coded.savings for source in offers[index][1]]
    offered, saved = (helped[1][0], coded.savings.get(len(offers) - 1)) if helped else (None, None)
    return Played(coded.payload, coded.picture, sources, offered, saved)
