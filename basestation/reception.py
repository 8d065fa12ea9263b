"""Opens what comes to the base's port, counts what is refused, and answers cameras that have no session."""

from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from basestation.camera import CameraState
from basestation.control.mesh import HelloResponder
from basestation.ingest.authenticator import Authenticator, RefusedError, Session
from basestation.ingest.clones import Clones
from shared_proto.wire import sealing
from shared_proto.wire.messages import Message
from shared_proto.wire.sealing import Address, ForgedError, Kind, ReplayedError

_BEACON_S = 1.0


class Admitted(NamedTuple):
    camera: CameraState
    session: Session
    messages: list[Message] | None  # None for a join


class Reception:
    def __init__(
        self,
        cameras: Mapping[int, CameraState],
        authenticator: Authenticator,
        clones: Clones,
        hellos: HelloResponder,
        beacon: Address | None,
    ) -> None:
        self._cameras, self._authenticator, self._clones = cameras, authenticator, clones
        self._hellos, self._beacon = hellos, beacon
        self._answers: deque[tuple[bytes, Address]] = deque(maxlen=256)
        self._beacon_at: float | None = None

    def admit(self, datagram: bytes, source: Address, now: float) -> Admitted | None:
        """None if the datagram needs nothing more. Raises MalformedError."""
        authenticator = self._authenticator
        kind, camera_id = sealing.header_of(datagram)
        if kind is Kind.BEACON:  # a broadcast comes back to its sender
            return None
        camera = self._cameras.get(camera_id)
        if camera is None or kind not in (Kind.HELLO, Kind.JOIN, Kind.UP):
            authenticator.dropped["unknown"] += 1
            return None
        admits = partial(self._clones.admits, camera, address=source[0], now=now)
        try:
            if kind is Kind.JOIN:
                return Admitted(camera, authenticator.admit(datagram, source, now, admits), None)
            if kind is Kind.UP:
                return Admitted(camera, *authenticator.open(datagram, source, now, admits))
            self._answer(self._hellos.answer(datagram, now), source)
        except RefusedError:
            pass
        except ReplayedError:
            authenticator.dropped["replayed"] += 1
        except ForgedError:
            if kind is Kind.UP:  # its session may be from before the base restarted
                authenticator.count_unopened(camera_id, now)
                self._answer(authenticator.hint(datagram, now), source)
            else:
                authenticator.dropped["forged"] += 1
        return None

    def take_answers(self) -> list[tuple[bytes, Address]]:
        answers = list(self._answers)
        self._answers.clear()
        return answers

    def due_beacons(self, now: float) -> list[tuple[bytes, Address]]:
        """The base calls out for as long as any camera is missing."""
        if self._beacon is None or (self._beacon_at is not None and now < self._beacon_at):
            return []
        self._beacon_at = now + _BEACON_S
        if all(camera.online for camera in self._cameras.values()):
            return []
        return [(self._authenticator.beacon(), self._beacon)]

    def _answer(self, datagram: bytes | None, source: Address) -> None:
        if datagram:
            self._answers.append((datagram, source))
