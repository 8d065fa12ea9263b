"""One open h264_v4l2m2m encoder, with the QP control and the timeouts that FFmpeg does not offer."""

import fcntl
import os
import queue
import select
import struct
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import av
from av.video.frame import PictureType

from node_agent.encoders.h264 import BrokenRun
from shared_proto.media.picture import Picture, to_frame

T = TypeVar("T")

VIDIOC_S_CTRL = 0xC008561C
MIN_QP_CONTROL, MAX_QP_CONTROL = 0x00990A61, 0x00990A62
STALL_S = 3.0

# The firmware skips frames to stay within bit rate / frame rate. The QP is fixed, so claim a slow rate:
# that allows 4 Mbit a picture. Nobody reads the timing in these headers.
_BIT_RATE, _CLAIMED_RATE = 20_000_000, 5
_RATED_BLOCKS_PER_S = 245_760  # level 4.0
# Above this size a second picture waits in the driver, so that the firmware never stands idle.
# It costs a frame of delay, which smaller pictures need not pay.
_UNQUEUED_PIXELS = 1280 * 720
_PATIENCE = 4  # pictures' times; after that, the awaited one was probably skipped


class EncoderFault(BrokenRun):
    """The hardware has misbehaved."""

    def __init__(self, cause: str, *, fatal: bool = True) -> None:
        super().__init__(cause)
        self.fatal = fatal  # whether the device has to be opened anew


class Packet(NamedTuple):
    number: int | None
    data: bytes


class System:
    """All that touches the real machine, so that tests can stand in for it."""

    stall_s = STALL_S
    waited_s = 0.0  # for the firmware, so far; the CPU was free meanwhile

    def new_context(self) -> Any:
        return av.CodecContext.create("h264_v4l2m2m", "w")

    def has_encoder(self) -> bool:
        names = Path("/sys/class/video4linux").glob("*/name")
        return any(name.read_text().strip() == "bcm2835-codec-encode" for name in names)

    def encoder_descriptors(self) -> set[int]:
        found = set()
        for number in os.listdir("/proc/self/fd"):
            with suppress(OSError):
                device = Path(os.readlink(f"/proc/self/fd/{number}")).name
                if Path("/sys/class/video4linux", device, "name").read_text().strip().endswith("-encode"):
                    found.add(int(number))
        return found

    def ioctl(self, descriptor: int, request: int, argument: bytes) -> None:
        fcntl.ioctl(descriptor, request, argument)

    def wait_for_packet(self, descriptor: int, timeout_s: float) -> None:
        """Returns at once if one is ready. It stays there for FFmpeg to collect."""
        watch = select.poll()
        watch.register(descriptor, select.POLLIN)
        began = self.now()
        watch.poll(1000 * timeout_s)
        self.waited_s += self.now() - began

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
        self.waited_s += seconds


class Device:
    """Raises EncoderFault, and nothing else, when the hardware misbehaves."""

    def __init__(self, system: System, width: int, height: int, qp: int) -> None:
        self.size, self.qp = (width, height), qp
        self._system = system
        self._picture_s = 0.002 + 1.5 * (width + 15) * (height + 15) / 256 / _RATED_BLOCKS_PER_S
        self._idle_at = 0.0  # by then the firmware has surely finished
        self._owed, self._may_owe = 0, 1 if width * height <= _UNQUEUED_PIXELS else 2  # packets
        self._context: Any = None
        self._descriptor: int | None = None
        # FFmpeg waits for the firmware without a timeout, so a thread that can be abandoned makes the calls.
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._worker = threading.Thread(target=self._serve, name="hardware encoder", daemon=True)
        self._worker.start()
        self._stalled = False
        try:
            self._call(self._open)
        except EncoderFault:
            self.close()
            raise

    def submit(self, picture: Picture, number: int, key: bool) -> list[Packet]:
        """The packets are of earlier pictures: FFmpeg collects one for each picture that it gives."""
        if key or self._descriptor is None:
            self._wait_until_idle()
        elif self._owed >= self._may_owe:  # a call that finds no packet ready adds to the lag, for good
            self._system.wait_for_packet(self._descriptor, _PATIENCE * self._picture_s)
        packets = self._call(lambda: self._encode(picture, number, key))
        self._owed += 1 - len(packets)
        now = self._system.now()
        ahead_s = min(max(0.0, self._idle_at - now), self._may_owe * self._picture_s)
        self._idle_at = now + ahead_s + self._picture_s
        return packets

    def set_qp(self, qp: int) -> None:
        """Controls belong to an open descriptor, so this goes through FFmpeg's own."""
        if (descriptor := self._descriptor) is None:
            raise EncoderFault("FFmpeg's descriptor for the hardware encoder was not found")
        self._wait_until_idle()
        # In the order that never leaves the minimum above the maximum.
        for control in (MIN_QP_CONTROL, MAX_QP_CONTROL)[:: 1 if qp < self.qp else -1]:
            self._call(partial(self._system.ioctl, descriptor, VIDIOC_S_CTRL, struct.pack("Ii", control, qp)))
        self.qp = qp

    def close(self) -> None:
        self._calls.put(None)
        if not self._stalled:
            self._worker.join(self._system.stall_s)

    def _wait_until_idle(self) -> None:
        # A QP or a forced key frame acts on whichever picture the firmware starts next.
        self._system.sleep(max(0.0, self._idle_at - self._system.now()))

    def _open(self) -> None:
        context = self._system.new_context()
        context.width, context.height = self.size
        context.pix_fmt = "yuv420p"
        context.framerate, context.time_base = Fraction(_CLAIMED_RATE), Fraction(1, _CLAIMED_RATE)
        context.bit_rate, context.gop_size, context.max_b_frames = _BIT_RATE, 1 << 30, 0
        context.options = {"qmin": str(self.qp), "qmax": str(self.qp), "num_capture_buffers": "8"}
        before = self._system.encoder_descriptors()
        context.open()
        self._context = context
        if len(opened := self._system.encoder_descriptors() - before) == 1:
            self._descriptor = opened.pop()

    def _encode(self, picture: Picture, number: int, key: bool) -> list[Packet]:
        frame = to_frame(picture)  # unpadded planes, which upstream FFmpeg needs
        frame.pts, frame.time_base = number, Fraction(1, _CLAIMED_RATE)
        frame.pict_type = PictureType.I if key else PictureType.NONE
        # Packets borrow the driver's buffers, so they are copied and dropped at once.
        return [Packet(packet.pts, bytes(packet)) for packet in self._context.encode(frame)]

    def _call(self, function: Callable[[], T]) -> T:
        future: Future[T] = Future()
        self._calls.put((function, future))
        try:
            error = future.exception(self._system.stall_s)
        except TimeoutError:
            self._stalled = True
            raise EncoderFault("the hardware encoder stalled") from None
        if isinstance(error, av.FFmpegError | OSError | ValueError):
            raise EncoderFault(f"the hardware encoder failed: {getattr(error, 'strerror', None) or error}")
        return future.result()

    def _serve(self) -> None:
        while call := self._calls.get():
            function, future = call
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error.with_traceback(None))  # a traceback would keep the device open
        self._context = None  # closing can block as well
