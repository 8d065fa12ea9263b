"""The AV1 payload and its decoder, on the committed recording."""

import random
from dataclasses import replace

import pytest

from shared_proto.codecs.av1.packing import UnitPacker, UnitUnpacker
from shared_proto.errors import MalformedError
from shared_proto.modes.video.av1 import Av1Decoder
from shared_proto.modes.video.codec import AnyVideoDecoder, codec_of
from shared_proto.wire.primitives import Reader, Writer
from tests.system.fuzz.samples import stored


def chain():
    return [record for record in stored("av1") if record.id.camera == 1]


def test_units_come_back_as_they_were_and_a_like_header_costs_little():
    chance = random.Random(1)
    units = [
        chance.choice([chance.randrange(8), chance.randbytes(chance.randint(1, 40))]) for _ in range(900)
    ]
    header = chance.randbytes(16)
    units += [header + b"picture", header[:2] + b"?" + header[3:] + b"picture"]
    packer, writer, sizes = UnitPacker(), Writer(), []
    for unit in units:
        packer.write(writer, unit)
        sizes.append(len(writer.done()))
    unpacker, reader = UnitUnpacker(), Reader(writer.done())
    assert [unpacker.read(reader) for _ in units] == units
    assert sizes[-1] - sizes[-2] == 4 + len(b"picture")


def test_skimming_leaves_the_state_that_decoding_does(monkeypatch):
    *earlier, last = chain()
    whole, skimming = Av1Decoder(), Av1Decoder()
    for record in earlier:
        kept, wanted = skimming.skim(record, [], {1}).pictures, whole.decode(record, []).pictures
        assert (kept[1] == wanted[1]).all()
        with pytest.raises(LookupError):
            kept[2]
    pairs = zip(skimming.decode(last, []).pictures, whole.decode(last, []).pictures, strict=True)
    assert all((one == other).all() for one, other in pairs)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda first, second: [replace(first, payload=b"\x3f\x09" + first.payload[2:])], "newer Overhear"),
        (lambda first, second: [replace(first, times_ms=first.times_ms[1:])], "wrong number"),
        (lambda first, second: [replace(first, payload=first.payload[:40])], "ends early"),
        (lambda first, second: [second], "wrong place"),
        (lambda first, second: [first, first], "wrong place"),
        (lambda first, second: [first, stored("video")[0]], "another codec"),
    ],
)
def test_a_bad_record_is_refused_with_its_cause(change, cause):
    *sound, bad = change(*chain()[:2])
    decoder = AnyVideoDecoder()
    for record in sound:
        decoder.decode(record, [])
    with pytest.raises(MalformedError, match=cause):
        decoder.decode(bad, [])


def test_the_recording_has_h264_that_predicts_from_av1():
    assert {codec_of(record.payload) for record in chain()} == {"av1"}
    used = {
        other for record in stored("av1") if codec_of(record.payload) == "h264" for other in record.references
    }
    assert used & {record.id for record in chain()}
