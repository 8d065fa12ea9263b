"""Every datagram is sealed with ChaCha20-Poly1305. docs/reference/protocol.md gives the layouts."""

import hashlib
import hmac
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TypeAlias

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from shared_proto.errors import MalformedError

VERSION = 1
DEFAULT_PORT = 7447
MAX_DATAGRAM = 1472  # fills a 1500-byte IPv4 packet
LINK_OVERHEAD = 20 + 8 + 38  # IPv4, UDP, and 802.11 with QoS, LLC and FCS
KEY_BYTES = 32
NONCE_BYTES = 12
TAG_BYTES = 16
ECHO_BYTES = 8

_HEADER_BYTES = 5
MAX_PLAINTEXT = MAX_DATAGRAM - _HEADER_BYTES - TAG_BYTES
_MAX_COUNTER = 2**24 - 1
_WINDOW = 1024

Address: TypeAlias = tuple[str, int]
RandomBytes: TypeAlias = Callable[[int], bytes]


class Kind(IntEnum):
    BEACON = 0
    JOIN = 1
    WELCOME = 2
    UP = 3
    DOWN = 4
    HELLO = 5


class ForgedError(MalformedError):
    """The datagram was not sealed with this key, or was changed on the way."""


class ReplayedError(MalformedError):
    """The datagram has been seen before, or is too old to tell."""


@dataclass(frozen=True)
class NodeKey:
    """All that a camera needs to join its site."""

    camera: int
    name: str
    secret: bytes = field(repr=False)  # shared with the base alone
    site: bytes = field(repr=False)  # shared by the site; it only opens beacons
    signer: bytes = field(default=b"", repr=False, compare=False)  # the public key that signs updates


def header_of(datagram: bytes) -> tuple[Kind, int]:
    """The kind and the camera id, which are readable but not yet authenticated."""
    if not _HEADER_BYTES + TAG_BYTES <= len(datagram) <= MAX_DATAGRAM:
        raise MalformedError("the datagram's length is impossible")
    if datagram[0] >> 4 != VERSION or datagram[0] & 15 > max(Kind):
        raise MalformedError("the datagram is not of this protocol version")
    return Kind(datagram[0] & 15), datagram[1]


def counter_of(datagram: bytes) -> int:
    return int.from_bytes(datagram[2:_HEADER_BYTES])


def seal_once(key: bytes, kind: Kind, camera: int, nonce: bytes, body: bytes, bound: bytes = b"") -> bytes:
    """A datagram outside any session, under a random nonce. It opens only with the same `bound`."""
    header = bytes((VERSION << 4 | kind, camera)) + nonce
    return header + ChaCha20Poly1305(key).encrypt(nonce, body, header + bound)


def nonce_of(datagram: bytes) -> bytes:
    return datagram[2 : 2 + NONCE_BYTES]


def open_once(key: bytes, datagram: bytes, bound: bytes = b"") -> bytes:
    header, sealed = datagram[: 2 + NONCE_BYTES], datagram[2 + NONCE_BYTES :]
    try:
        return ChaCha20Poly1305(key).decrypt(header[2:], sealed, header + bound)
    except InvalidTag:
        raise ForgedError("the datagram fails authentication") from None


def echo_of(datagram: bytes) -> bytes:
    """Names a datagram that the base could not open. A damaged copy must not pass for the original."""
    return hashlib.sha256(datagram).digest()[:ECHO_BYTES]


def uplink_key(group_key: bytes, serial: int) -> bytes:
    """Any member of the group can derive this, which is what lets it overhear."""
    return hmac.digest(group_key, b"overhear up" + serial.to_bytes(8), hashlib.sha256)


def downlink_key(secret: bytes, group_key: bytes, serial: int) -> bytes:
    return hmac.digest(secret, b"overhear down" + group_key + serial.to_bytes(8), hashlib.sha256)


class Sealer:
    """One direction of a session. Its key is never used again, so its counter may start at zero."""

    def __init__(self, key: bytes, kind: Kind, camera: int) -> None:
        self._cipher = ChaCha20Poly1305(key)
        self._prefix = bytes((VERSION << 4 | kind, camera))
        self._counter = 0

    @property
    def worn(self) -> bool:
        """Time for a new session, well before the counter runs out."""
        return self._counter > _MAX_COUNTER * 3 // 4

    @property
    def spent(self) -> bool:
        return self._counter > _MAX_COUNTER

    def seal(self, body: bytes) -> bytes:
        header = self._prefix + self._counter.to_bytes(3)
        nonce = self._counter.to_bytes(NONCE_BYTES)
        self._counter += 1
        return header + self._cipher.encrypt(nonce, body, header)


class Opener:
    """Opens each datagram of one direction at most once."""

    def __init__(self, key: bytes) -> None:
        self._cipher = ChaCha20Poly1305(key)
        self.newest = -1
        self._seen = 0  # bit n stands for counter `newest - n`

    def open(self, datagram: bytes) -> bytes:
        counter, header = counter_of(datagram), datagram[:_HEADER_BYTES]
        try:
            body = self._cipher.decrypt(counter.to_bytes(NONCE_BYTES), datagram[_HEADER_BYTES:], header)
        except InvalidTag:
            raise ForgedError("the datagram fails authentication") from None
        age = self.newest - counter
        if age < 0:
            self._seen = (self._seen << min(-age, _WINDOW) | 1) & ((1 << _WINDOW) - 1)
            self.newest = counter
        elif age >= _WINDOW or self._seen >> age & 1:
            raise ReplayedError("the datagram is a replay")
        else:
            self._seen |= 1 << age
        return body


class LossMeter:
    """The share of a sender's latest datagrams that did not arrive, from their counters."""

    _SPAN = 256

    def __init__(self) -> None:
        self._newest = -1
        self._seen = self._span = 0

    def count(self, counter: int) -> None:
        ahead = counter - self._newest
        if self._newest < 0 or abs(ahead) >= self._SPAN:  # a new session or an outage, not a lossy link
            self._newest, self._seen, self._span = counter, 1, 1
        elif ahead > 0:
            self._newest, self._span = counter, min(self._span + ahead, self._SPAN)
            self._seen = (self._seen << ahead | 1) & ((1 << self._SPAN) - 1)
        elif -ahead < self._span:
            self._seen |= 1 << -ahead

    @property
    def loss(self) -> float:
        # The floor keeps one early loss from looking like a terrible link.
        return (self._span - self._seen.bit_count()) / max(self._span, 32)
