"""What the board says about itself. A reading that this machine does not offer is None."""

import fcntl
import os
import struct
from contextlib import suppress
from enum import IntFlag
from pathlib import Path

# The firmware's property mailbox, as vcgencmd uses it: _IOWR(100, 0, char *).
_MAILBOX_PROPERTY = 0xC0000000 | struct.calcsize("P") << 16 | 100 << 8
_GET_THROTTLED = 0x00030046
_MAILBOX_SUCCESS = 0x80000000


class Throttling(IntFlag):
    """The bits of `vcgencmd get_throttled`."""

    UNDER_VOLTAGE = 1
    FREQUENCY_CAPPED = 2
    THROTTLED = 4
    TEMPERATURE_LIMIT = 8
    UNDER_VOLTAGE_SINCE_BOOT = 1 << 16
    SLOWED = FREQUENCY_CAPPED | THROTTLED | TEMPERATURE_LIMIT


class Board:
    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root
        self._busy_and_total = (0, 0)

    def model(self) -> str | None:
        return self._text("proc/device-tree/model").strip("\0\n") or None

    def temperature_c(self) -> float | None:
        with suppress(ValueError):
            return int(self._text("sys/class/thermal/thermal_zone0/temp")) / 1000
        return None

    def throttling(self) -> Throttling | None:
        with suppress(ValueError):
            return Throttling(int(self._text("sys/devices/platform/soc/soc:firmware/get_throttled"), 16))
        with suppress(OSError), (self._root / "dev/vcio").open("rb", buffering=0) as mailbox:
            # The value sent names the past events to forget: none.
            message = bytearray(struct.pack("7I", 28, 0, _GET_THROTTLED, 4, 0, 0, 0))
            fcntl.ioctl(mailbox, _MAILBOX_PROPERTY, message)
            _, status, _, _, _, value, _ = struct.unpack("7I", message)
            if status == _MAILBOX_SUCCESS:
                return Throttling(value)
        for monitor in self._root.glob("sys/class/hwmon/*"):
            if self._text(monitor / "name").strip() == "rpi_volt":
                low = self._text(monitor / "in0_lcrit_alarm").strip() == "1"
                return Throttling.UNDER_VOLTAGE if low else Throttling(0)
        return None

    def signal_dbm(self, interface: str | None = None) -> int | None:
        """The access point's signal on `interface`, or on the first one that is connected."""
        for line in self._text("proc/net/wireless").splitlines()[2:]:
            name, _, figures = line.partition(":")
            with suppress(ValueError, IndexError):
                level = int(figures.split()[2].rstrip("."))
                if interface in (None, name.strip()) and -128 < level < 0:
                    return level
        return None

    def cpu_percent(self) -> int | None:
        """Of all cores, since the last call."""
        with suppress(ValueError, IndexError, ZeroDivisionError):
            ticks = [int(count) for count in self._text("proc/stat").split()[1:9]]
            busy, total = sum(ticks) - ticks[3] - ticks[4], sum(ticks)
            (last_busy, last_total), self._busy_and_total = self._busy_and_total, (busy, total)
            return max(0, min(100, round(100 * (busy - last_busy) / (total - last_total))))
        return None

    def _text(self, path: str | os.PathLike[str]) -> str:
        try:
            return (self._root / path).read_text(errors="replace")
        except OSError:
            return ""
