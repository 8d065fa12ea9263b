"""The base's socket."""

import socket
import struct
import sys
import time
from contextlib import suppress

from shared_proto.errors import OverhearError
from shared_proto.sealing import Address

_RECEIVE_BUFFER = 8 << 20  # rides out a slow fsync
_SO_TIMESTAMP = 29  # on Linux; Python does not name it
_TIMEVAL = struct.Struct("ll")
_MAX_WAIT_S = 30.0  # any longer, and it was the system's clock that stepped


def bind(address: Address, *, broadcast: bool) -> socket.socket:
    radio = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        radio.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, broadcast)
        with suppress(OSError):
            radio.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        if sys.platform == "linux":
            radio.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        radio.setblocking(False)
        radio.bind(address)
    except OSError as error:
        radio.close()
        raise OverhearError(f"cannot listen on UDP {address[0]}:{address[1]}: {error.strerror}") from error
    return radio


def receive(radio: socket.socket) -> tuple[bytes, Address, float]:
    """A datagram, its source, and the seconds since the kernel took it in. Raises OSError if none waits."""
    datagram, notes, _, source = radio.recvmsg(2048, socket.CMSG_SPACE(_TIMEVAL.size))
    for level, kind, data in notes:
        if (level, kind, len(data)) == (socket.SOL_SOCKET, _SO_TIMESTAMP, _TIMEVAL.size):
            seconds, microseconds = _TIMEVAL.unpack(data)
            if 0 <= (waited_s := time.time() - seconds - microseconds / 1e6) <= _MAX_WAIT_S:
                return datagram, source, waited_s
    return datagram, source, 0.0
