"""Targets for each coding mode's payloads and commands. They start from the committed recordings."""

from dataclasses import replace

from basestation.modes.registry import DECODERS
from basestation.recording.store.entries import Checkpoint
from shared_proto.media.decoding import DecoderPool, UndecodableError
from shared_proto.modes.cs import command as cs_command
from shared_proto.modes.stills.command import Expired, Refine
from shared_proto.modes.stills.format import Region
from shared_proto.modes.video.decoder import VideoDecoder
from shared_proto.modes.wz import exchange
from shared_proto.modes.wz.ldpca import PLANES
from tests.system.fuzz.registry import target
from tests.system.fuzz.samples import stored


def _numbered(name):
    return [bytes([number]) + record.payload for number, record in enumerate(stored(name)[:6])]


def _decode(name, data):
    """The first byte picks a record, and the rest is its payload. All that it depends on is sound."""
    records = {record.id: record for record in stored(name)[:6]}
    chosen = list(records)[data[0] % len(records) if data else 0]
    records[chosen] = replace(records[chosen], payload=data[1:])
    try:
        decoded = DecoderPool(DECODERS, records.get).get(chosen)
    except UndecodableError as error:
        assert error.cause == chosen
    else:
        assert len(list(decoded.pictures)) == len(decoded.record.times_ms)


@target(*_numbered("video"))
def video_payload(data):
    _decode("video", data)


@target(*_numbered("groups"))
def video_payload_with_groups(data):
    _decode("groups", data)


@target(*_numbered("held"))
def video_payload_with_groups_that_go_on(data):
    _decode("held", data)


@target(*_numbered("av1"))
def av1_payload(data):
    _decode("av1", data)


@target(stored("video", Checkpoint)[0].data)
def video_checkpoint(data):
    VideoDecoder(data)


@target(*_numbered("stills"))
def stills_payload(data):
    _decode("stills", data)


_EXCHANGED = [exchange.Announce(1, 5, 30, (7,) * PLANES), exchange.Ask(1, 0, 0, 2), exchange.Done(1)]
_COMMANDS = [
    (Refine.unpack, Refine(5, 1, 900, 1, Region(0, 0, 64, 64)).pack()),
    (Expired.unpack, Expired(5).pack()),
    (cs_command.unpack_rate, cs_command.pack_rate(0.2)),
    (exchange.unpack, *exchange.pack(_EXCHANGED)),
]


@target(*(bytes([number]) + seed for number, (_, seed) in enumerate(_COMMANDS)))
def mode_command(data):
    _COMMANDS[data[0] % len(_COMMANDS) if data else 0][0](data[1:])
