"""What the web layer needs from a running base. Every method may be called from any thread."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Protocol

from basestation.status import Notice, SiteStatus, Value
from basestation.stills.requests import State, StillKey
from shared_proto.decoding import Decoded
from shared_proto.picture import Picture
from shared_proto.stills.command import Refine


class Service(Protocol):
    @property
    def folder(self) -> Path:
        """The recording."""

    def now_ms(self) -> int: ...

    def status(self) -> SiteStatus: ...

    def watch(self, callback: Callable[[Decoded], None]) -> Callable[[], None]:
        """Call back with each live record, on the decoding thread. Returns a function that ends this."""

    def latest(self, camera: int) -> tuple[int, Picture] | None:
        """The camera's newest picture and its capture time."""

    def on_notice(self, callback: Callable[[Notice], None]) -> object: ...

    def configure(self, camera: int, changes: Mapping[str, Value]) -> None:
        """Raises OverhearError for a bad key or value."""

    def refine(self, requests: Mapping[int, Refine]) -> None:
        """Ask these cameras for a stage of a still."""

    def refinements(self) -> Mapping[StillKey, State]:
        """The requests that have brought no stage so far."""

    def set_budget(self, bits_per_second: int | None) -> None: ...

    def revoke(self, camera: int) -> None: ...
