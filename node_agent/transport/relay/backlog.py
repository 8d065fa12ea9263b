"""Keeps the kernel's send queue short, so that a backlog waits where it is shared out fairly."""

import fcntl
import math
import socket
import struct
import termios

# As the kernel counts it, with its own overhead: some 40 full datagrams, enough for 802.11n to aggregate.
_IN_KERNEL_BYTES = 96 << 10


def room_in(radio: socket.socket) -> float:
    """How many more bytes to hand to the socket now."""
    try:
        queued: int = struct.unpack("i", fcntl.ioctl(radio, termios.TIOCOUTQ, bytes(4)))[0]
    except OSError:  # not Linux
        return math.inf
    return (_IN_KERNEL_BYTES - queued) / 2
