"""Version 1 of the protocol. Expected bytes follow docs/reference/protocol.md, and use none of our code."""

import hmac
from functools import reduce
from operator import xor

import pytest
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from shared_proto.wire import messages, sealing
from shared_proto.wire.record import Mode, Record, RecordId
from shared_proto.wire.sealing import Kind
from shared_proto.wire.shards import Shards
from tests.formats.fixtures import expected
from tests.system.fuzz.samples import MESSAGES

SECRET, GROUP, SERIAL = b"s" * 32, b"g" * 32, bytes(7) + b"\5"


FIRST_NAMES = {"StreamInfo": "Look"}  # as the fixtures name them


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: type(message).__name__)
def test_a_message_keeps_its_bytes(message):
    name = type(message).__name__
    assert messages.unpack(bytes.fromhex(expected("messages")[FIRST_NAMES.get(name, name)])) == [message]


def test_session_datagrams():
    up = hmac.digest(GROUP, b"overhear up" + SERIAL, "sha256")
    down = hmac.digest(SECRET, b"overhear down" + GROUP + SERIAL, "sha256")
    assert (sealing.uplink_key(GROUP, 5), sealing.downlink_key(SECRET, GROUP, 5)) == (up, down)
    sealer, header = sealing.Sealer(up, Kind.UP, 7), bytes.fromhex("13 07 000001")
    sealer.seal(b"")
    assert sealer.seal(b"body") == header + ChaCha20Poly1305(up).encrypt(bytes(11) + b"\1", b"body", header)


def test_a_welcome_is_bound_to_its_join():
    nonce, joins = b"n" * 12, b"j" * 12
    header = bytes.fromhex("12 07") + nonce
    datagram = header + ChaCha20Poly1305(SECRET).encrypt(nonce, b"body", header + joins)
    assert sealing.seal_once(SECRET, Kind.WELCOME, 7, nonce, b"body", joins) == datagram


def test_a_record():
    record = Record(RecordId(2, 1, 9), Mode.VIDEO, (300, 366), b"\xaa", True, (RecordId(1, 0x0A0B0C0D, 4),))
    assert record.pack() == bytes.fromhex("19 02 ac02 42 01 0a0b0c0d 04 aa")


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11D * (a >> 7)
    return product


def test_shards_and_parity():
    record = Record(RecordId(2, 1, 9), Mode.VIDEO, (0,), bytes(n * n % 251 for n in range(100_000)))
    shards, count, size, groups = Shards(record), 70, 1429, 2
    data = [shards[index] for index in range(shards.count)]
    assert b"".join(data) == (record.pack() + b"\x80").ljust(count * size, b"\0") and len(data) == count
    group, number = data[1::groups], 3
    factors = [next(x for x in range(256) if times(x, (35 + number) ^ j) == 1) for j in range(35)]
    parity = [reduce(xor, map(times, (shard[at] for shard in group), factors)) for at in range(20)]
    assert shards[count + number * groups + 1][:20] == bytes(parity)
