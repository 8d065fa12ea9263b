"""Tells systemd that the service is ready, and that it is still making progress."""

import os
import socket
from contextlib import suppress


class Watchdog:
    """Outside systemd it does nothing."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._progress: object = None

    @property
    def is_watching(self) -> bool:
        return bool(self._address)

    def ready(self) -> None:
        self._send(b"READY=1\nWATCHDOG=1")

    def feed(self, progress: object) -> None:
        """Counts only if `progress`, such as a number of frames, has changed since the last call."""
        if progress != self._progress:
            self._progress = progress
            self._send(b"WATCHDOG=1")

    def _send(self, message: bytes) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message, socket.MSG_DONTWAIT, self._address)
