"""What the web layer needs from a running base. Every method may be called from any thread."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import IO, Protocol

from basestation.activity.monitor import ActivityMonitor
from basestation.modes.stills.requests import State, StillKey
from basestation.status import Notice, SiteStatus, Value
from shared_proto.media.decoding import Decoded
from shared_proto.media.picture import Picture
from shared_proto.modes.stills.command import Refine

STALLED_S = 10.0  # a base that has not looked at its socket for this long is not working


class Service(Protocol):
    """Only `now_ms`, `status`, `stalled_s`, `watch`, `viewing` and `latest` never wait for the disk."""

    @property
    def folder(self) -> Path:
        """The recording."""

    @property
    def activity(self) -> ActivityMonitor: ...

    def now_ms(self) -> int: ...

    def status(self) -> SiteStatus: ...

    def stalled_s(self) -> float:
        """Since the base last looked at its socket."""

    def floor_bytes(self) -> int:
        """The free space below which the oldest video is deleted."""

    def watch(self, callback: Callable[[Decoded], None]) -> Callable[[], None]:
        """Call back with each live record, on the decoding thread. Returns a function that ends this."""

    def viewing(self, camera: int) -> AbstractContextManager[None]:
        """Counts as a viewer while the block lasts: the camera is live then, and for a while after."""

    def latest(self, camera: int) -> tuple[int, Picture] | None:
        """The camera's newest picture and its capture time."""

    def on_notice(self, callback: Callable[[Notice], None]) -> Callable[[], None]: ...

    def log(self, kind: str, text: str, camera: int | None = None) -> None: ...

    def report(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> None:
        """Raise an alert, unless it stands already."""

    def resolve(self, kind: str, text: str, camera: int | None = None, subject: str = "") -> None:
        """Clear an alert, if it stands."""

    def configure(self, camera: int, changes: Mapping[str, Value], *, by: str) -> None:
        """Raises OverhearError for a bad key or value."""

    def refine(self, requests: Mapping[int, Refine]) -> None:
        """Ask these cameras for a stage of a still."""

    def refinements(self) -> Mapping[StillKey, State]:
        """The requests that have brought no stage so far."""

    def set_budget(self, budget: int | None, *, fill: bool, by: str) -> None: ...

    def set_clock(self, time_ms: int | None, *, by: str) -> None:
        """None returns to the base's system clock."""

    def enroll(self, name: str, highest: int, *, by: str) -> int:
        """Returns the new camera's id."""

    def revoke(self, camera: int, *, by: str) -> None: ...


class SiteFolder(Protocol):
    """The site's own files, whose layout only the `overhear` package knows. Methods wait for the disk."""

    highest_camera: int  # of the ids that the site's network has room for

    def back_up(self, target: IO[bytes], passphrase: str | None) -> list[str]:
        """Returns what the operator should know of it."""

    def card_files(self, camera: int) -> dict[str, bytes]:
        """What makes a stock card this camera's, but for the bundle, by its place on the boot partition."""

    def open_bundle(self, held: ExitStack) -> tuple[str, IO[bytes]] | None:
        """The place and the content of the cameras' software, if the base has it whole."""
