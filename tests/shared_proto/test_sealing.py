import hashlib
import hmac
import random

import pytest
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from hypothesis import given, settings
from hypothesis import strategies as st

from shared_proto.errors import MalformedError
from shared_proto.wire import sealing
from shared_proto.wire.sealing import ForgedError, Kind, LossMeter, NodeKey, Opener, ReplayedError, Sealer

KEY, OTHER_KEY, NONCE = bytes(range(32)), bytes(range(1, 33)), bytes(range(12))


def sealed(count):
    sealer = Sealer(KEY, Kind.UP, 3)
    return [sealer.seal(b"number %d" % number) for number in range(count)]


def damaged_copies(datagram):
    for bit in range(8 * len(datagram)):
        yield (int.from_bytes(datagram) ^ 1 << bit).to_bytes(len(datagram))
    yield from (datagram[:length] for length in range(len(datagram)))
    yield datagram + b"\0"


def test_datagrams_follow_the_documented_layout():
    header = bytes.fromhex("1303000001")
    assert sealed(2)[1] == header + ChaCha20Poly1305(KEY).encrypt(bytes(11) + b"\1", b"number 1", header)
    header = bytes.fromhex("1203") + NONCE
    expected = header + ChaCha20Poly1305(KEY).encrypt(NONCE, b"hello", header + b"join")
    assert sealing.seal_once(KEY, Kind.WELCOME, 3, NONCE, b"hello", bound=b"join") == expected


def test_keys_are_derived_as_documented():
    serial = bytes(7) + b"\5"
    assert sealing.uplink_key(KEY, 5) == hmac.digest(KEY, b"overhear up" + serial, hashlib.sha256)
    expected = hmac.digest(OTHER_KEY, b"overhear down" + KEY + serial, hashlib.sha256)
    assert sealing.downlink_key(OTHER_KEY, KEY, 5) == expected


def test_the_largest_body_fills_one_packet():
    assert len(Sealer(KEY, Kind.UP, 1).seal(bytes(sealing.MAX_PLAINTEXT))) == 1500 - 20 - 8


def test_no_damaged_datagram_opens_or_spoils_the_real_one():
    opener, (datagram,) = Opener(KEY), sealed(1)
    for copy in damaged_copies(datagram):
        with pytest.raises(ForgedError):
            opener.open(copy)
    assert opener.open(datagram) == b"number 0"


def test_a_sessionless_datagram_opens_only_whole_and_with_its_key_and_binding():
    datagram = sealing.seal_once(KEY, Kind.WELCOME, 3, NONCE, b"hello", bound=b"a")
    assert sealing.open_once(KEY, datagram, bound=b"a") == b"hello"
    attempts = [(OTHER_KEY, datagram, b"a"), (KEY, datagram, b"b")]
    for key, copy, bound in attempts + [(KEY, copy, b"a") for copy in damaged_copies(datagram)]:
        with pytest.raises(MalformedError):
            sealing.header_of(copy)
            sealing.open_once(key, copy, bound)


@pytest.mark.parametrize("datagram", [b"", b"\x13" * 20, b"\x13" * 1473, b"\x23" * 40, b"\x1f" * 40])
def test_impossible_headers_are_refused(datagram):
    with pytest.raises(MalformedError):
        sealing.header_of(datagram)


DATAGRAMS = sealed(2500)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.integers(0, 2499) | st.sampled_from([0, 1, 1023, 1024, 1025, 2048]), max_size=60))
def test_in_any_order_a_datagram_opens_once_unless_it_is_too_old(order):
    opener, opened = Opener(KEY), set()
    for number in order:
        if number in opened or number <= max(opened, default=0) - 1024:
            with pytest.raises(ReplayedError):
                opener.open(DATAGRAMS[number])
        else:
            assert opener.open(DATAGRAMS[number]) == b"number %d" % number
            opened.add(number)


def test_a_counter_never_wraps():
    sealer = Sealer(KEY, Kind.UP, 1)
    sealer._counter = 2**24 - 1
    assert sealer.worn and not sealer.spent
    sealer.seal(b"last")
    assert sealer.spent
    with pytest.raises(OverflowError):
        sealer.seal(b"one too many")


@pytest.mark.parametrize("loss", [0, 0.05, 0.3])
def test_the_meter_finds_the_loss_despite_reordering_and_copies(loss):
    rng, meter, readings = random.Random(1), LossMeter(), []
    for start in range(0, 8000, 8):
        arrived = [counter for counter in range(start, start + 8) if rng.random() >= loss] * 2
        rng.shuffle(arrived)
        for counter in arrived:
            meter.count(counter)
        readings.append(meter.loss)
    assert sum(readings) / len(readings) == pytest.approx(loss, abs=0.015)


def test_secrets_stay_out_of_logs():
    assert repr(NodeKey(1, "gate", KEY, OTHER_KEY)) == "NodeKey(camera=1, name='gate')"
