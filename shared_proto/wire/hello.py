"""The hello by which relays find their neighbours. It is sealed with the site's key, and never forwarded."""

from dataclasses import dataclass
from typing import NamedTuple

from shared_proto.wire import sealing
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.sealing import Kind

BASE = 0  # in place of a camera id
MAX_HOPS = 8
MAX_NEIGHBOURS = 64
MAX_COST = 2**16
COUNTER_MODULUS = 2**16


class Echo(NamedTuple):
    """Proof of having heard a neighbour lately, and how well."""

    camera: int
    counter: int  # of its latest hello
    percent: int  # of its hellos that arrive; 0 until it has echoed one of ours


@dataclass(frozen=True)
class Hello:
    camera: int
    counter: int  # starts at random; the base repeats the one that it answers
    path: tuple[int, ...] = ()  # from its next hop to the base; empty without a route, and at the base
    cost: int = 0  # expected transmissions along that path, in tenths
    echoes: tuple[Echo, ...] = ()
    asks: bool = False  # its next hop has fallen silent, and should answer at once


def seal_hello(hello: Hello, site_key: bytes, nonce: bytes) -> bytes:
    writer = Writer().fixed(hello.counter, 2).blob(bytes(hello.path))
    writer.uint(hello.cost, hello.asks, len(hello.echoes))
    for echo in hello.echoes:
        writer.fixed(echo.camera, 1).fixed(echo.counter, 2).uint(echo.percent)
    return sealing.seal_once(site_key, Kind.HELLO, hello.camera, nonce, writer.done())


def open_hello(datagram: bytes, site_key: bytes) -> Hello:
    """Raises MalformedError. Bytes after the known fields are left to later versions."""
    reader = Reader(sealing.open_once(site_key, datagram))
    counter, path = reader.fixed(2), tuple(reader.raw(reader.uint(MAX_HOPS)))
    cost, asks, count = reader.uint(MAX_COST), bool(reader.uint(1)), reader.uint(2 * MAX_NEIGHBOURS)
    echoes = tuple(Echo(reader.fixed(1), reader.fixed(2), reader.uint(100)) for _ in range(count))
    return Hello(datagram[1], counter, path, cost, echoes, asks)
