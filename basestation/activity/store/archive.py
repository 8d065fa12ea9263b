"""The parts of the store together, and who listens to its changes."""

from collections.abc import Callable
from pathlib import Path
from sqlite3 import Connection
from typing import Concatenate, ParamSpec, TypeVar

from basestation.activity.events import ActivityEvent, ActivityNews, CameraView, Reviewer
from basestation.activity.store import pictures, queries
from basestation.activity.store.database import EventDatabase
from basestation.activity.store.journal import Journal
from basestation.activity.store.preferences import PreferencesFile
from basestation.events.subscribers import Subscribers

P = ParamSpec("P")
T = TypeVar("T")

_EVERYONE = Reviewer()


class ActivityStore:
    """Thread-safe. Methods may wait for the disk, and raise ActivityStoreError."""

    def __init__(self, recording: Path, scratch: Path | None = None) -> None:
        self.database = EventDatabase(recording, scratch)
        self.preferences = PreferencesFile(self.database)
        self._subscribers: Subscribers[ActivityNews] = Subscribers()
        self.journal = Journal(self.database, self.preferences, self._subscribers.tell)
        self.close = self.database.close

    def subscribe(self, callback: Callable[[ActivityNews], None]) -> Callable[[], None]:
        """It is called on the thread that made the change, and must be quick. Returns the way to stop."""
        return self._subscribers.add(callback)

    def ask(self, query: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """For the functions of `queries`."""
        with self.database.transaction() as db:
            return query(db, *args, **kwargs)

    def event(self, event: int, reviewer: Reviewer = _EVERYONE) -> ActivityEvent | None:
        return self.ask(queries.one, reviewer, event)

    def pictures(self, view: CameraView) -> tuple[bytes, list[bytes]] | None:
        """JPEGs: the best picture, and a small one for each glimpse. None if a power cut has lost them."""
        return pictures.read(self.database, view.sighting)
