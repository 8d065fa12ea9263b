from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shared_proto.errors import MalformedError
from shared_proto.settings import MAX_OPTION_BYTES, Settings
from shared_proto.settings.camera import TrialOutcome
from shared_proto.updates.installer import UpdateState, UpdateStep
from shared_proto.wire import messages as m
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_SEQUENCE, MAX_TIME_MS, Mode, Record, RecordId
from shared_proto.wire.sealing import MAX_PLAINTEXT
from shared_proto.wire.shards import MAX_SHARD_BYTES
from tests.system.fuzz.samples import ID, MESSAGES

seeded = settings(derandomize=True, deadline=None, max_examples=100)
ids = st.builds(RecordId, st.integers(0, 255), st.integers(0, 2**32 - 1), st.integers(1, MAX_SEQUENCE))
EVERY_MESSAGE = [
    *MESSAGES,
    m.Comparison(1250, 3),
    m.Capabilities(2, ("a=b",)),
    m.OwnSettings({"camera.fps": "15"}, TrialOutcome.NO_VIDEO, 7, ("camera.fps",), "why"),
    m.UpdateOffer(2**63, 7, UpdateStep.INSTALL, b"head"),
    m.UpdateChunk(2**63, 300, b"content"),
    m.UpdateStatus(2**63, 7, UpdateState.RECEIVING, 16, b"\x05", "why"),
]  # those of the first release, and later ones


def test_the_samples_cover_every_message():
    assert {type(message) for message in EVERY_MESSAGE} == set(get_args(m.Message))


@pytest.mark.parametrize("message", EVERY_MESSAGE, ids=lambda message: type(message).__name__)
def test_a_message_comes_back_whole_or_not_at_all(message):
    packed = m.pack(message)
    assert m.unpack(packed) == [message]
    for length in range(1, len(packed) - len(getattr(message, "data", b""))):
        with pytest.raises(MalformedError):
            m.unpack(packed[:length])


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (m.LiveShard(300, 9, 2, 1, b"ab"), "00 ac02 09 02 01 6162"),
        (m.Comparison(1250, 3), "12 03 e209 03"),
        (m.Repair(ID, 2), "10 02 0a0b0c0d ac02 02"),
        (m.Ack(7, 1000, 3, (m.RecordSpan(ID, 301),)), "0d 07 e807 03 01 02 0a0b0c0d ac02 ad02"),
    ],
)
def test_the_documented_examples(message, expected):
    assert m.pack(message) == bytes.fromhex(expected)


def test_the_order_to_go_live_is_a_message_that_follows_the_others():
    held, watched = m.Orders(3), m.Orders(3, watched=True)
    assert m.pack(watched) == m.pack(held) + bytes.fromhex("15 00")
    assert m.unpack(m.pack_all((watched, m.Quality(30), held))) == [watched, m.Quality(30), held]


def test_messages_share_a_datagram_and_unknown_ones_are_stepped_over():
    body = m.pack(m.Quality(30)) + Writer().uint(200).blob(b"later").done() + m.pack(MESSAGES[0])
    assert m.unpack(body) == [m.Quality(30), MESSAGES[0]]


@pytest.mark.parametrize("message", EVERY_MESSAGE[len(MESSAGES) :], ids=lambda later: type(later).__name__)
def test_a_later_message_can_be_skipped_by_an_older_peer_and_extended_by_a_newer(message):
    reader = Reader(m.pack(message))
    code, fields = reader.uint(), reader.blob()
    assert code >= 18 and not reader.left
    longer = Writer().uint(code).blob(fields + b"\x01later").done()
    assert m.unpack(longer + m.pack(m.Quality(30))) == [message, m.Quality(30)]


def test_the_types_that_cannot_be_skipped_are_those_of_the_first_release():
    assert {m.pack(message)[0] for message in MESSAGES} == set(range(18))


@pytest.mark.parametrize("size", [0, 200])
def test_every_free_type_is_skipped(size):
    taken = {Reader(m.pack(message)).uint() for message in EVERY_MESSAGE}
    for code in {*range(300), 2**40} - taken:
        unknown = Writer().uint(code).blob(b"\xff" * size).done()
        assert m.unpack(unknown + m.pack(m.Quality(30)) + unknown) == [m.Quality(30)]


def test_the_largest_messages_fit_a_datagram():
    far = RecordId(255, 2**32 - 1, 2**35 - 1)
    options = Settings(options={"x": "y" * (MAX_OPTION_BYTES - 8)})
    peers = tuple(m.Peer(camera, 2**32, 2**32 - 1) for camera in range(31))
    for message in (
        m.FillShard(far, 2**14 - 1, 2**21 - 1, bytes(MAX_SHARD_BYTES)),
        m.Ack(255, MAX_TIME_MS, 2**32, (m.RecordSpan(far, MAX_SEQUENCE),) * 48),
        m.Orders(2**32, options, references=(1,), peers=peers, anchor_ms=MAX_TIME_MS, share=2**32),
    ):
        assert len(m.pack(message)) <= MAX_PLAINTEXT


@pytest.mark.parametrize("values", [b"[1]", b'{"a":[1]}', b'{"a":NaN}', b'{"a":"\\ud800"}', b"[" * 1400])
def test_health_takes_only_flat_plain_values(values):
    with pytest.raises(MalformedError):
        m.unpack(Writer().uint(11).blob(values).done())


@seeded
@given(st.integers(0, 2**63 - 1), st.integers(-(2**62) + 1, 2**62 - 1), st.text(max_size=8))
def test_primitives_come_back(unsigned, signed, text):
    reader = Reader(Writer().uint(unsigned).sint(signed).text(text).done())
    assert (reader.uint(), reader.sint(), reader.text(), reader.left) == (unsigned, signed, text, 0)


@seeded
@given(
    ids,
    st.sampled_from(Mode),
    st.lists(st.integers(0, MAX_TIME_MS), min_size=1, max_size=64).map(sorted),
    st.binary(max_size=20),
    st.booleans(),
    st.lists(ids, max_size=15),
)
def test_records_come_back(record_id, mode, times, payload, follows, references):
    others = tuple(other for other in references if other[:2] != record_id[:2])
    record = Record(record_id, mode, tuple(times), payload, follows, others)
    assert Record.unpack(record_id, record.pack()) == record


@pytest.mark.parametrize(
    "record",
    [
        Record(ID._replace(sequence=0), Mode.VIDEO, (1,), b"", follows=True),
        Record(ID, Mode.VIDEO, (1,), b"", references=(ID,)),
        Record(ID, Mode.VIDEO, tuple(range(65)), b""),
    ],
)
def test_impossible_records_are_refused(record):
    with pytest.raises(MalformedError):
        Record.unpack(record.id, record.pack())
