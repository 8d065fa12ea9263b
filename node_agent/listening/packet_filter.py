"""A classic BPF program that lets the kernel discard what a listener has no use for.

It passes clear data frames from other radios that hold IPv4 UDP to one port, and any whose body it cannot
locate, which are the A-MSDUs. libpcap's own `udp` filter would miss those, and frames with HT control.
"""

import ctypes
import socket
import struct
from typing import NamedTuple

_LOAD_WORD, _LOAD_HALF, _LOAD_BYTE = 0x40, 0x48, 0x50  # big-endian, at X + k
_LOAD_CONSTANT, _ADD_X, _AND, _SHIFT_LEFT, _A_TO_X, _BYTE_AT = 0x00, 0x0C, 0x54, 0x64, 0x07, 0x30
_JUMP, _IF_EQUAL, _IF_ANY_BIT, _RETURN = 0x05, 0x15, 0x45, 0x06
_SO_ATTACH_FILTER = 26
_HEADER_LENGTHS = (26, 24, 30, 28, 32, 36)  # with and without QoS, HT control, a fourth address and padding


class _Step(NamedTuple):
    code: int
    k: int = 0
    yes: str | None = None  # labels to jump to; None is the next step
    no: str | None = None


def attach(listener: socket.socket, udp_port: int, own_mac: bytes) -> None:
    code = _assemble(_program(udp_port, own_mac))
    buffer = ctypes.create_string_buffer(code)
    program = struct.pack("HP", len(code) // 8, ctypes.addressof(buffer))
    listener.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)


def _program(udp_port: int, own_mac: bytes) -> list[_Step | str]:
    advance = [_Step(_ADD_X), _Step(_A_TO_X)]
    program: list[_Step | str] = [
        # X = the radiotap header's little-endian length
        *(_Step(_BYTE_AT, 3), _Step(_SHIFT_LEFT, 8), _Step(_A_TO_X), _Step(_BYTE_AT, 2), *advance),
        # A data frame with a body, not protected
        *(_Step(_LOAD_BYTE, 0), _Step(_AND, 0x4F), _Step(_IF_EQUAL, 0x08, no="drop")),
        *(_Step(_LOAD_BYTE, 1), _Step(_IF_ANY_BIT, 0x40, yes="drop")),
        # From another transmitter
        *(_Step(_LOAD_WORD, 10), _Step(_IF_EQUAL, int.from_bytes(own_mac[:4]), no="other")),
        *(_Step(_LOAD_HALF, 14), _Step(_IF_EQUAL, int.from_bytes(own_mac[4:]), yes="drop")),
        "other",
    ]
    for length in _HEADER_LENGTHS:
        program += [_Step(_LOAD_WORD, length), _Step(_IF_EQUAL, 0xAAAA0300, no=f"not {length}")]
        program += [_Step(_LOAD_CONSTANT, length), _Step(_JUMP, yes="snap"), f"not {length}"]
    return [
        *program,
        _Step(_JUMP, yes="pass"),
        "snap",
        *(*advance, _Step(_LOAD_HALF, 6), _Step(_IF_EQUAL, 0x0800, no="drop")),
        *(_Step(_LOAD_BYTE, 17), _Step(_IF_EQUAL, socket.IPPROTO_UDP, no="drop")),
        # X moves on by the length of the IP header, which leaves the destination port at 10
        *(_Step(_LOAD_BYTE, 8), _Step(_AND, 0x0F), _Step(_SHIFT_LEFT, 2), *advance),
        *(_Step(_LOAD_HALF, 10), _Step(_IF_EQUAL, udp_port, no="drop")),
        "pass",
        _Step(_RETURN, 0xFFFF),
        "drop",
        _Step(_RETURN, 0),
    ]


def _assemble(program: list[_Step | str]) -> bytes:
    steps: list[_Step] = []
    labels = {}
    for item in program:
        if isinstance(item, str):
            labels[item] = len(steps)
        else:
            steps.append(item)
    code = b""
    for after, step in enumerate(steps, 1):
        yes, no = (labels[label] - after if label else 0 for label in (step.yes, step.no))
        code += struct.pack("HBBI", step.code, *((0, 0, yes) if step.code == _JUMP else (yes, no, step.k)))
    return code
