"""Stands in for FFmpeg's h264_v4l2m2m on the Pi's driver, as their sources describe them. Time is virtual."""

import errno
import math
import struct
import threading
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from av.video.frame import PictureType

from node_agent.encoders.hardware.device import System
from shared_proto.codecs.h264.syntax import START_CODE, is_slice
from shared_proto.media.picture import from_frame
from tests.node_agent.encoders.firmware import X264Firmware


@dataclass
class StandIn(System):
    variant: str = "fork"  # or "upstream"
    control: str = "obeyed"  # or "late", "ignored", "refused"
    firmware: type = X264Firmware
    skips: set = field(default_factory=set)  # counted over all pictures that the board is given
    stalls: set = field(default_factory=set)
    picture_s: float = 0.001
    stall_s: float = 30.0
    openings: int = 0
    pictures: int = 0
    time: float = 0.0
    contexts: dict = field(default_factory=dict)
    unstick: threading.Event = field(default_factory=threading.Event)

    def has_encoder(self):
        return True

    def new_context(self):
        return Context(self)

    def encoder_descriptors(self):
        return set(self.contexts)

    def ioctl(self, descriptor, request, argument):
        control, value = struct.unpack("Ii", argument)
        if self.control == "refused" or request != 0xC008561C:
            raise OSError(errno.EINVAL, "Invalid argument")
        self.contexts[descriptor].set_limit({0x990A61: "qmin", 0x990A62: "qmax"}[control], value)

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += seconds
        self.waited_s += seconds

    def wait_for_packet(self, descriptor, timeout_s):
        self.sleep(min(timeout_s, max(0, self.contexts[descriptor].next_packet_at() - self.time) + 1e-9))


class Packet(bytes):
    pts = None


class Context:
    def __init__(self, board):
        self._board, self._firmware = board, board.firmware()
        self._waiting, self._done = deque(), deque()
        self._free_at, self._key_wanted, self._headers = 0.0, True, None

    def open(self):
        if not (32 <= self.width <= 1920 and 32 <= self.height <= 1920):
            raise OSError(errno.EINVAL, "Invalid argument")
        self._limits = {name: int(self.options[name]) for name in ("qmin", "qmax")}
        self._opening_qp = self._previous_qp = self._limits["qmax"]
        self._board.openings += 1
        self._board.contexts[100 + self._board.openings] = self

    def set_limit(self, name, value):
        self._work()
        self._limits[name] = value
        assert self._limits["qmin"] <= self._limits["qmax"]

    def next_packet_at(self):
        self._work()
        coming = [start + self._board.picture_s for start, _, _, skipped in self._waiting if not skipped]
        return min([at for at, _ in self._done] + coming, default=math.inf)

    def encode(self, frame):
        """Gives one picture, and takes at most one packet that is ready by now."""
        self._work()
        board, picture = self._board, from_frame(frame)
        number, board.pictures = board.pictures, board.pictures + 1
        if number in board.stalls:
            board.unstick.wait(30)
            return []
        if frame.pict_type == PictureType.I:
            self._key_wanted = True  # for whichever picture starts next
        if board.variant == "upstream" and self.width % 64:  # copied flat, and read at the driver's stride
            picture = np.resize(picture, (len(picture), -(-self.width // 64) * 64))[:, : self.width].copy()
        start = max(self._free_at, board.time)
        self._free_at = start + board.picture_s
        self._waiting.append((start, picture, frame.pts, number in board.skips))
        self._work()
        # A caller that outruns the firmware blocks for one of the input buffers.
        board.time = max(board.time, self._free_at - 3 * board.picture_s)
        return [self._done.popleft()[1]] if self._done and self._done[0][0] <= board.time else []

    def _work(self):
        while self._waiting and self._waiting[0][0] <= self._board.time:
            start, picture, pts, skipped = self._waiting.popleft()
            wanted = self._limits["qmax"]
            qp = {"obeyed": wanted, "late": self._previous_qp}.get(self._board.control, self._opening_qp)
            key, self._key_wanted, self._previous_qp = self._key_wanted, False, wanted
            if skipped:
                continue
            units = self._firmware.code(picture, qp, key)
            data = b"".join(b"\0" + START_CODE + unit for unit in units if is_slice(unit))
            if self._headers is None:
                self._headers = b"".join(START_CODE + unit for unit in units if unit[0] & 31 in (7, 8))
                if self._board.variant == "upstream":
                    self._finish(start, self._headers, 0)
            self._finish(start, self._headers + data if key and self._board.variant == "fork" else data, pts)

    def _finish(self, start, data, pts):
        packet = Packet(data)
        packet.pts = pts
        self._done.append((start + self._board.picture_s, packet))
