"""The coding modes that a node can run, and the ones that it can predict from."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from node_agent.encoders.hardware.choice import BoardEncoder
from node_agent.modes.cs.coder import CsCoder
from node_agent.modes.interface import CoderFactory
from node_agent.modes.stills.coder import StillsCoder
from node_agent.modes.video.coder import VideoCoder
from node_agent.modes.video.switching.switch import CodecSwitch
from node_agent.modes.wz.coder import WzCoder
from shared_proto.media.decoding import DecoderFactory
from shared_proto.modes.video.codec import AnyVideoDecoder
from shared_proto.wire.record import Mode

CODERS: dict[Mode, CoderFactory] = {
    Mode.VIDEO: CodecSwitch,
    Mode.STILLS: StillsCoder,
    Mode.CS: CsCoder,
    Mode.WZ: WzCoder,
}
DECODERS: dict[Mode, DecoderFactory] = {
    Mode.VIDEO: AnyVideoDecoder,
}


def coders_using(encoder: BoardEncoder) -> dict[Mode, CoderFactory]:
    """The coders of a real camera, whose board may have a hardware encoder."""
    h264 = partial(VideoCoder, encoders=lambda *_: encoder)
    return {**CODERS, Mode.VIDEO: partial(CodecSwitch, h264=h264, h264_only=encoder.is_named)}


@contextmanager
def registered(number: Mode, coder: CoderFactory, decoder: DecoderFactory | None = None) -> Iterator[None]:
    """Adds a mode from outside these packages. With a `decoder`, a listener can decode its records."""
    if number is Mode.GAP or number in CODERS:
        raise ValueError(f"mode number {number:d} is taken")
    CODERS[number] = coder
    if decoder:
        DECODERS[number] = decoder
    try:
        yield
    finally:
        del CODERS[number]
        DECODERS.pop(number, None)
