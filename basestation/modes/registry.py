"""The base's side of each coding mode, for the base itself, playback and export."""

from collections.abc import Iterator
from contextlib import contextmanager

from basestation.modes.distributed.mode import CS, WZ
from basestation.modes.interface import BaseMode, Decode, RecordsBetween
from basestation.modes.stills.mode import STILLS
from basestation.modes.video.mode import VIDEO
from shared_proto.media.decoding import DecoderFactory
from shared_proto.wire.record import Mode

BASE_MODES: dict[Mode, BaseMode] = {mode.number: mode for mode in (VIDEO, STILLS, CS, WZ)}
DECODERS: dict[Mode, DecoderFactory] = {number: mode.decoder for number, mode in BASE_MODES.items()}


def joint_decoders(records: RecordsBetween, decode: Decode) -> dict[Mode, DecoderFactory]:
    """These do better than their namesakes in DECODERS, by looking at other cameras' pictures."""
    modes = BASE_MODES.values()
    return {mode.number: mode.joint_decoder(records, decode) for mode in modes if mode.joint_decoder}


def feeds_live_view(number: Mode) -> bool:
    """Whether the mode's controller gives the live view its pictures, and the decoding threads do not."""
    return number in BASE_MODES and BASE_MODES[number].preview is not None


@contextmanager
def registered(mode: BaseMode) -> Iterator[None]:
    """Adds a mode from outside these packages, for bases and recordings that are opened within the block."""
    if mode.number is Mode.GAP or mode.number in BASE_MODES:
        raise ValueError(f"mode number {mode.number:d} is taken")
    BASE_MODES[mode.number], DECODERS[mode.number] = mode, mode.decoder
    try:
        yield
    finally:
        del BASE_MODES[mode.number], DECODERS[mode.number]
