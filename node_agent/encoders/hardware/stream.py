"""Many runs on one open device, each from a forced IDR. Reopening is slow and leaks contiguous memory."""

from collections import deque
from collections.abc import Sequence

from node_agent.encoders.h264 import BrokenRun
from node_agent.encoders.hardware.device import Device, EncoderFault, Packet
from shared_proto.codecs.h264.syntax import IDR_SLICE, PPS, SPS, is_slice, split_units, unit_type
from shared_proto.media.picture import Picture

MAX_LAG = 7  # there are eight capture buffers
_SPLIT_BYTES = 512 * 1024  # a picture that fills a capture buffer goes on in the next


class DeviceStream:
    """What outlives a run: the device, its headers (sent only once), and the numbering of its pictures."""

    def __init__(self, device: Device) -> None:
        self.device, self.opening_qp = device, device.qp
        self.headers: dict[int, bytes] = {}
        self.submitted = 0
        self.run: HardwareRun | None = None  # the only one that can go on

    def close(self) -> None:
        self.run = None
        self.device.close()

    def submit(self, picture: Picture, key: bool) -> list[tuple[Packet, list[bytes]]]:
        """Each coded picture that came out, with its slices."""
        number, self.submitted = self.submitted, self.submitted + 1
        pictures = []
        for packet in self.device.submit(picture, number, key):
            units = split_units(packet.data)
            self.headers |= {unit_type(unit): unit for unit in units if unit_type(unit) in (SPS, PPS)}
            if slices := [unit for unit in units if is_slice(unit)]:
                pictures.append((packet, slices))
        return pictures


class HardwareRun:
    """Checks every picture that comes out, since the driver reports neither skips nor misplaced IDRs."""

    def __init__(self, stream: DeviceStream, qps: Sequence[int], primers: frozenset[int]) -> None:
        self._stream, self._qps, self._primers = stream, qps, primers
        stream.run = self
        self._first, self._count = stream.submitted, 0
        self._awaited: deque[int] = deque()
        self._last: Picture | None = None

    def encode(self, picture: Picture) -> list[tuple[int, list[bytes]]]:
        index, self._count, self._last = self._count, self._count + 1, picture
        self._check_turn()
        if (qp := self._qps[min(index, len(self._qps) - 1)]) != self._stream.device.qp:
            self._stream.device.set_qp(qp)
        self._awaited.append(index)
        return self._submit(picture, key=index == 0)

    def flush(self) -> list[tuple[int, list[bytes]]]:
        """Draining would end the device for good, so repeats of the last picture push the rest out."""
        self._check_turn()
        finished = []
        while self._awaited and self._last is not None:
            finished += self._submit(self._last, key=False)
        self._stream.run = None
        return finished

    def _check_turn(self) -> None:
        if self._stream.run is not self:
            raise BrokenRun("another run has taken the hardware encoder")

    def _submit(self, picture: Picture, key: bool) -> list[tuple[int, list[bytes]]]:
        finished = []
        for packet, slices in self._stream.submit(picture, key):
            index = -1 if packet.number is None else packet.number - self._first
            if index >= 0 and self._awaited:  # anything else is left over from a flush
                finished.append((index, self._checked(index, packet, slices)))
        if self._awaited and self._stream.submitted - self._first - self._awaited[0] > MAX_LAG:
            raise EncoderFault("the hardware encoder stopped giving pictures")
        return finished

    def _checked(self, index: int, packet: Packet, slices: list[bytes]) -> list[bytes]:
        if index != self._awaited.popleft():
            raise EncoderFault("the hardware encoder skipped a picture", fatal=False)
        if (unit_type(slices[0]) == IDR_SLICE) != (index == 0):
            raise EncoderFault("the hardware encoder put a key frame in the wrong place", fatal=False)
        if len(packet.data) >= _SPLIT_BYTES and index not in self._primers:
            raise EncoderFault("a picture is too large for the hardware encoder's buffers", fatal=False)
        if index:
            return slices
        if len(self._stream.headers) < 2:
            raise EncoderFault("the hardware encoder gave no headers")
        return [self._stream.headers[SPS], self._stream.headers[PPS], *slices]
