"""Each target takes any bytes. It may raise MalformedError; anything else is a bug."""

import contextlib
import random
import struct
import zlib
from dataclasses import replace
from fractions import Fraction
from ipaddress import IPv4Network

import numpy as np

from basestation.control.planner.planner import Planner
from basestation.core import BaseCore
from basestation.modes.cs.reconstruct import reconstruct
from basestation.recording.store import entries
from basestation.status import Notice
from node_agent.core import NodeCore
from node_agent.modes.interface import Shape
from node_agent.spool import chunks, spool
from node_agent.transport.relay import Relay
from shared_proto.codecs.h264 import syntax
from shared_proto.codecs.h264.warp import Warp, Warper
from shared_proto.errors import MalformedError
from shared_proto.modes.cs import payload as cs_payloads
from shared_proto.modes.cs.encode import encode
from shared_proto.modes.video.batch import pack_batch, unpack_batch
from shared_proto.modes.wz import exchange
from shared_proto.modes.wz import payload as wz_payloads
from shared_proto.modes.wz.transform import quantise
from shared_proto.radio import dot11
from shared_proto.settings import Settings
from shared_proto.wire import messages, sealing
from shared_proto.wire.hello import Echo, Hello, seal_hello
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import Record
from shared_proto.wire.sealing import NodeKey
from shared_proto.wire.shards import Collector, Shards
from tests.system.fuzz import files, payloads  # noqa: F401 (they register their targets)
from tests.system.fuzz.registry import TARGETS, target
from tests.system.fuzz.samples import BATCH, ID, MESSAGES, RECORD, SPS, stored

_PICTURE = np.arange(48 * 32, dtype=np.uint8).reshape(48, 32) | 1
_KEY = NodeKey(2, "gate", bytes(32), bytes(range(32)))
_BASE, _NODE = ("192.0.2.1", 7447), ("192.0.2.2", 7447)  # labels only: no target opens a socket
_NOW = 1_800_000_000.0


def _series(*parts):
    """Several inputs in one, so that a fuzzer can explore sequences."""
    writer = Writer()
    for part in parts:
        writer.blob(part)
    return writer.done()


def _parts(data):
    reader = Reader(data)
    for _ in range(24):
        if reader.left:
            yield reader.blob()[: sealing.MAX_PLAINTEXT]


_PACKED = [messages.pack(message) for message in (*MESSAGES, messages.Comparison(1250, 3))]


@target(*_PACKED)
def message(data):
    parsed = messages.unpack(data)
    for one in parsed:
        assert messages.unpack(messages.pack(one)) == [one]


@target(RECORD.pack())
def record(data):
    parsed = Record.unpack(ID, data)
    assert Record.unpack(ID, parsed.pack()) == parsed


@target(BATCH)
def batch(data):
    steps = unpack_batch(data)
    assert unpack_batch(pack_batch(steps)) == steps


@target(b"\0\0\1" + SPS)
def h264_header(data):
    assert b"\0\0\1" not in syntax.escaped(data)
    for unit in syntax.split_units(data):
        sequence = syntax.parse_sps(unit)
        assert syntax.unit_type(syntax.pcm_pps(sequence)) == syntax.PPS


@target(bytes(range(12)))
def warp(data):
    assert Warper(Warp.read(Reader(data)), (32, 32)).apply(_PICTURE).min() > 0


@target(encode(_PICTURE, 0.5, probe=True), *(one.payload for one in stored("cs")))
def cs_payload(data):
    frame = cs_payloads.unpack(data)
    if frame.header.size == (32, 32):
        assert reconstruct(frame)[0].shape == _PICTURE.shape


_SOLVED = wz_payloads.Solved((32, 32), 30, "fused", (1,), (0.5,) * 7, quantise(_PICTURE, 30))


@target(
    wz_payloads.pack(_SOLVED),
    wz_payloads.pack(wz_payloads.Intra((32, 32), SPS)),
    *(one.payload for one in stored("wz") if one.id.camera == 2),
)
def wz_payload(data):
    packed = wz_payloads.pack(wz_payloads.unpack(data))
    assert wz_payloads.pack(wz_payloads.unpack(packed)) == packed


_ITEMS = exchange.Announce(3, 9, 30, (7,) * 8), exchange.Parity(3, 0, 1, 2, b"ab"), exchange.Ask(3, 1, 0, 5)


@target(*exchange.pack([*_ITEMS, exchange.Done(3), exchange.Pace(9)]))
def wz_exchange(data):
    items = exchange.unpack(data)
    assert [item for command in exchange.pack(items) for item in exchange.unpack(command)] == items


_STATION = dot11.Endpoint(b"\2" * 6, bytes(4), 7447)


@target(dot11.build_udp(b"hello", source=_STATION, destination=_STATION, bssid=b"\2" * 6, sequence=1))
def radiotap(data):
    info = dot11.describe(data)
    for heard in dot11.parse_udp(data):
        assert heard.payload in data and info.transmitter == heard.transmitter


def _spooled():
    storage = spool.MemoryStorage()
    held = spool.Spool(storage, ID.camera)
    held.add(RECORD, 0)
    held.flush(0)
    return storage.read(max(storage.sizes()))


@target(_spooled())
def spool_chunk(data):
    storage = spool.MemoryStorage()
    storage.append(1, data)
    assert list(spool.Spool(storage, ID.camera).oldest()) in ([], [RECORD])


@target(_series(*(entry[8:] for entry in _spooled().split(chunks.MARK)[1:])))
def spool_entries(data):
    """With sound checksums, which a fuzzer could not guess."""
    storage = spool.MemoryStorage()
    for body in _parts(data):
        storage.append(1, chunks.MARK + struct.pack(">II", len(body), zlib.crc32(body)) + body)
    held = spool.Spool(storage, ID.camera)
    held.correct(-5, 0)
    assert all(min(record.times_ms) >= 0 for record in held.oldest())


@target(*map(entries.pack, (RECORD, entries.Checkpoint(ID, b"x"), Notice(5, "gap", "alert", "text", 2))))
def recording_entry(data):
    if (entry := entries.unpack(data)) is not None:
        assert entries.unpack(entries.pack(entry)) == entry


@target(_series(b"\1\0" + Shards(RECORD)[0]), _series(b"\2\0" + RECORD.pack(), b"\2\3" + RECORD.pack()))
def shards(data):
    collector = Collector()
    for part in _parts(data):
        reader = Reader(part)
        collector.add(ID, reader.uint(2**32), reader.uint(2**32), reader.rest(), 0)
        assert all(repair.need <= 64 for repair in collector.due(1))


class _Pair:
    """A base and a camera that has joined it."""

    def __init__(self):
        rng, self.now = random.Random(1), _NOW
        options = {"settings": Settings(), "planner": Planner(), "origin_ms": 0, "budget": 10**6}
        self.base = BaseCore(_KEY.site, {_KEY.camera: _KEY}, rng.randbytes, **options)
        shape, held = Shape(32, 32, Fraction(15)), spool.Spool(spool.MemoryStorage(), _KEY.camera)
        self.node = NodeCore(_KEY, shape, held, rng.randbytes, base=_BASE)
        self.wire = []
        self.node.capture(_PICTURE, self.now)
        self.step()
        self.step()

    def step(self):
        self.now += 0.2
        for datagram, _ in self.node.poll(self.now):
            self.wire.append(datagram)
            self.base.receive(datagram, _NODE, self.now)
        while arrival := self.base.take(self.now):
            self.base.stored(arrival, self.now)
        self.base.acknowledger.begin_sync()
        self.base.acknowledger.end_sync(synced=True)
        for datagram, _ in self.base.poll(self.now):
            self.wire.append(datagram)
            self.node.receive(datagram, _BASE, self.now)


@target(_series(*_Pair().wire))
def stranger(data):
    """Without a key, nothing but a count changes."""
    pair = _Pair()
    sessions, welcome = dict(pair.base.authenticator.sessions), pair.node.link.welcome
    for part in _parts(data):
        pair.base.receive(part, ("192.0.2.9", 9), pair.now)
        pair.node.receive(part, ("192.0.2.9", 9), pair.now)
        pair.node.listener.hear_datagram(part, pair.now)
    pair.step()
    assert pair.node.link.welcome is welcome
    assert all(pair.base.authenticator.sessions[camera] is session for camera, session in sessions.items())


@target(_series(*_PACKED), *map(_series, _PACKED))
def faulty_camera(data):
    """A camera that has its key, but says anything, must not bring the base down."""
    pair = _Pair()
    for part in _parts(data):
        pair.base.receive(pair.node.link.seal(part), _NODE, pair.now)
        pair.step()


@target(_series(*_PACKED), *map(_series, _PACKED))
def faulty_base(data):
    pair = _Pair()
    for part in _parts(data):
        pair.node.receive(pair.base.authenticator.sessions[_KEY.camera].sealer.seal(part), _BASE, pair.now)
        pair.node.capture(_PICTURE, pair.now)
        pair.step()


_HELLO = sealing.open_once(
    _KEY.site, seal_hello(Hello(3, 9, (0,), 10, (Echo(1, 0, 90),)), _KEY.site, bytes(12))
)


@target(_series(_HELLO, *_Pair().wire))
def faulty_neighbour(data):
    """Each part comes once as it is, and once as the body of a hello under the site's key."""
    relay = Relay(replace(_KEY, camera=1), bytes, IPv4Network("192.0.2.0/24"), [_BASE])
    relay.receive(seal_hello(Hello(2, 0, (), 0, (Echo(1, 0, 90),)), _KEY.site, bytes(12)), _NODE, 0)
    for now, part in enumerate(_parts(data)):
        for datagram in (part, sealing.seal_once(_KEY.site, sealing.Kind.HELLO, 3, bytes(12), part[:999])):
            relay.receive(datagram, _NODE, now / 4)
        relay.poll((), now / 4)
        assert 1 not in relay.neighbours.path
        if report := relay.report(now / 4):
            assert messages.unpack(messages.pack(report)) == [report]


def run(name, data):
    with contextlib.suppress(MalformedError):
        TARGETS[name][0](data)
