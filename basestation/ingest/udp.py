"""The base's socket."""

import socket
import struct
import sys
import time
from contextlib import suppress

from shared_proto.errors import OverhearError
from shared_proto.wire.sealing import Address

RECEIVE_BUFFER = 8 << 20  # rides out a busy moment; deploy/sysctl.conf allows it
ENOUGH_BUFFER = 4 << 20
BUFFER_REMEDY = (
    f"Run `sudo sysctl net.core.rmem_max={RECEIVE_BUFFER}`, keep that in /etc/sysctl.d, and restart the base."
)
_SO_TIMESTAMP = 29  # on Linux; Python does not name it
_TIMEVAL = struct.Struct("ll")
_MAX_WAIT_S = 30.0  # any longer, and it was the system's clock that stepped


def bind(address: Address, *, broadcast: bool) -> socket.socket:
    radio = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        radio.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, broadcast)
        with suppress(OSError):
            radio.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        if sys.platform == "linux":
            radio.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        radio.setblocking(False)
        radio.bind(address)
    except OSError as error:
        radio.close()
        raise OverhearError(f"cannot listen on UDP {address[0]}:{address[1]}: {error.strerror}") from error
    return radio


def buffer_bytes(radio: socket.socket) -> int:
    """What the kernel granted. Linux reports twice that, to allow for its own bookkeeping."""
    return radio.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // (2 if sys.platform == "linux" else 1)


def shortfall(granted: int) -> str | None:
    """What is wrong with a receive buffer of this size, and the remedy."""
    limit = (
        f"The system limits the UDP receive buffer to {granted >> 10} KiB, so a busy base drops datagrams."
    )
    return f"{limit} {BUFFER_REMEDY}" if granted < ENOUGH_BUFFER else None


def receive(radio: socket.socket) -> tuple[bytes, Address, float]:
    """A datagram, its source, and the seconds since the kernel took it in. Raises OSError if none waits."""
    datagram, notes, _, source = radio.recvmsg(2048, socket.CMSG_SPACE(_TIMEVAL.size))
    for level, kind, data in notes:
        if (level, kind, len(data)) == (socket.SOL_SOCKET, _SO_TIMESTAMP, _TIMEVAL.size):
            seconds, microseconds = _TIMEVAL.unpack(data)
            if 0 <= (waited_s := time.time() - seconds - microseconds / 1e6) <= _MAX_WAIT_S:
                return datagram, source, waited_s
    return datagram, source, 0.0
