"""What a coding mode gives the base, and what the base gives the mode."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, TypeVar

from basestation.camera import CameraState
from basestation.camera.placement import Place
from basestation.control.planner.planner import MAX_DEPTH, Plan, Planner
from basestation.events.alerts import Alerts
from basestation.ingest.authenticator import Session
from basestation.ingest.tracker import Arrival, RecordTracker
from basestation.status import CameraStatus
from shared_proto.media.decoding import Decoded, DecoderFactory
from shared_proto.media.picture import Picture
from shared_proto.wire.messages import Command
from shared_proto.wire.record import Mode, Record, RecordId

if TYPE_CHECKING:  # a recording needs the modes' decoders
    from basestation.recording import Recording

J = TypeVar("J")
R = TypeVar("R")

RecordsBetween: TypeAlias = Callable[[int, int, int], Iterable[Record]]  # camera, start and end
Decode: TypeAlias = Callable[[RecordId], Decoded]


class DueFrame(NamedTuple):
    record: Record
    picture: Picture | None  # None calls for a preview


class Workers(Protocol):
    """They do what is too slow for a controller, away from the core's lock."""

    lanes: int

    def submit(
        self, lane: int, runner: "Callable[[Recording], Callable[[J], R]]", job: J
    ) -> Future[R | None]:
        """A lane takes one job at a time, and makes each `runner` once. None means that the worker failed."""


@dataclass(frozen=True)
class ModeHost:
    """The base as a controller sees it. A controller reads `cameras`, and acts through the rest."""

    cameras: Mapping[int, CameraState]
    planner: Planner
    alerts: Alerts
    _tracker: RecordTracker
    workers: Workers | None = None
    show: Callable[[DueFrame], None] | None = None  # feeds the live view, if there is one

    def send(self, camera: int, payload: bytes) -> None:
        """To the camera's coder, once. It may be lost."""
        if camera in self.cameras:
            self.cameras[camera].link.send(Command(payload))

    def store(self, arrival: Arrival) -> None:
        """Stores a record that the base has put together, in place of one from the camera."""
        record = arrival.record.id
        if camera := self.cameras.get(record.camera):
            camera.intake.collector.cancel(record)
        if not self._tracker.has(record):
            self._tracker.add(arrival)

    def is_stored(self, record: RecordId) -> bool:
        return self._tracker.span_of(record) is not None


class ModeController:
    """A mode's logic on the base. It is told of events and polled, and overrides only what it needs.

    It runs under the core's lock, so it does no I/O and nothing slow.
    """

    def __init__(self, host: ModeHost) -> None:
        self.host = host

    def stored(self, camera: CameraState, arrival: Arrival, now: float) -> bool:
        """A record in this mode has been stored. Returns whether cameras need new orders at once."""
        return False

    def command(self, camera: CameraState, payload: bytes, now: float) -> None:
        """From the coder of a camera in this mode. May raise MalformedError."""

    def clock_stepped(self) -> None:
        """New frames may be dated before earlier ones."""

    def poll(self, now: float) -> None:
        """Called after datagrams have come, when a worker has finished, and at `next_time`."""

    def next_time(self, now: float) -> float:
        return math.inf

    def review(self, now: float) -> None:
        """Called about twice a second, once the cameras have their orders."""

    def describe(self, camera: CameraState, status: CameraStatus) -> CameraStatus:
        """Adds to the status of any camera, whatever its mode is now."""
        return status

    def awaits(self, camera: CameraState) -> Collection[int]:
        """The cameras that must not hold their video, because decoding this one waits for it."""
        return ()

    # For a mode that tells its cameras what is safely on disk

    def must_sync(self, now: float) -> bool:
        return False

    def begin_sync(self) -> Callable[[], None]:
        """Returns what to call if all that has been stored so far proves to be on disk."""
        return lambda: None

    # For a mode that has a say in who listens to whom

    def welcome(self, camera: CameraState, session: Session) -> Place:
        """Where a camera starts, before the planner knows of it."""
        return Place()

    def depth_limit(self, cameras: Collection[CameraState]) -> int:
        """The longest chain of references, while all the planned cameras are in this mode."""
        return MAX_DEPTH

    def planned(self, plan: Plan) -> None:
        """A plan has been made, and orders are about to follow."""

    def place(self, camera: CameraState) -> Place | None:
        """None leaves it to the plan."""
        return None

    def root_references(self, camera: CameraState, plan: Plan) -> list[int]:
        """Whom a camera predicts from though the plan gives it nobody."""
        return []


class CheckpointPolicy(Protocol):
    """Chooses the live records, of all cameras, that get a checkpoint."""

    def could_have(self, record: Record) -> bool:
        """Whether it would get one if they cost nothing. Asked first."""

    def is_due(self, record: Record) -> bool:
        """Asked before the record is decoded."""

    def stored(self, record: Record, size: int) -> None:
        """It was due. The size is 0 if the decoder had none to give."""

    def decoded(self, record: Record, pixels: int) -> None: ...


@dataclass(frozen=True)
class BaseMode:
    """The base's side of a mode. The traits that both ends share are in its `ModeSpec`."""

    number: Mode
    decoder: DecoderFactory
    # Modes that name the same class share one controller.
    controller: type[ModeController] = ModeController
    # For a chained mode whose decoders have checkpoints.
    checkpoints: Callable[[], CheckpointPolicy] | None = None
    # Makes decoders that do better, by looking at what other cameras saw.
    joint_decoder: Callable[[RecordsBetween, Decode], DecoderFactory] | None = None
    # For a mode that is too slow to decode as it comes: its controller feeds the live view, and this gives
    # a quick picture of a frame that has none. The flag says that previews are queueing up.
    preview: Callable[[Record, bool], Decoded | None] | None = None
    # A record that lacks packets is still of use, so the camera sends no parity.
    tolerates_loss: bool = False
    # A late packet is awaited for at least this long.
    patience_s: float = 0.0
    # The camera begins with the place in its Welcome, and does not wait for the planner.
    starts_placed: bool = False
    # A change of reference costs more than an anchor, so the planner keeps one that is of any use.
    keeps_reference: bool = False
