"""The steps of an update on one machine."""

from enum import IntEnum
from typing import NamedTuple, Protocol

from shared_proto.updates.file import UpdateManifest


class UpdateStep(IntEnum):
    """How far the base wants a camera to go."""

    CHECK = 0
    INSTALL = 1
    KEEP = 2

    @classmethod
    def _missing_(cls, value: object) -> "UpdateStep":
        return cls.CHECK


class UpdateState(IntEnum):
    WAITING = 0  # it has not seen the update's head
    READY = 1
    RECEIVING = 2
    INSTALLING = 3  # unpacking, and then restarting
    ON_TRIAL = 4
    DONE = 5
    REFUSED = 6  # nothing has changed on it
    ROLLED_BACK = 7

    @classmethod
    def _missing_(cls, value: object) -> "UpdateState":
        return cls.REFUSED


class Standing(NamedTuple):
    state: UpdateState
    detail: str = ""


class Installer(Protocol):
    """A machine's versions. A method that cannot do its work raises OverhearError.

    An `attempt` is one press of Install. An update that has failed is tried again only in another.
    """

    @property
    def version(self) -> str:
        """Of the code that is running."""

    def check(self, head: bytes) -> UpdateManifest:
        """That the site has signed it, and that it is not older than what has run here."""

    def check_needs(self, manifest: UpdateManifest) -> None: ...

    def standing(self, tag: int, attempt: int) -> Standing | None:
        """None until `install` has been called for it."""

    def saved(self, tag: int) -> int:
        """How many bytes of its archive are on disk."""

    def append(self, tag: int, data: bytes) -> None: ...

    def install(self, head: bytes, attempt: int) -> None:
        """Returns at once. If what was saved proves damaged, `saved` goes back to 0."""

    def keep(self) -> None:
        """Ends the trial of the running version."""
