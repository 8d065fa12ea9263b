"""One recipient's notifications, each in a file of its own until it has been delivered."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from basestation.outputs.notifications.messages import Notification
from basestation.outputs.notifications.settings import NotificationFileError, load, save

MOST_WAITING = 200


class NotificationQueue:
    """Not thread-safe. What the disk will not take waits in memory, and `fault` says why."""

    def __init__(self, folder: Path, dropped: Callable[[str], None]) -> None:
        self._folder, self._dropped = folder, dropped
        self.waiting: dict[int, Notification] = {}  # the oldest first; without pictures that are on disk
        self.fault = ""
        numbers = sorted(int(path.stem) for path in folder.glob("*.json") if path.stem.isdecimal())
        self._last = max(numbers, default=0)
        for number in numbers:
            try:
                if message := load(self._path(number), Notification):
                    self.waiting[number] = message.model_copy(update={"picture": None})
            except NotificationFileError as error:
                with suppress(OSError):
                    self._path(number).replace(folder / "unreadable")
                dropped(str(error))

    def put(self, message: Notification, number: int | None = None) -> None:
        """With a number, it takes that one's place. When it is full, activity goes before any fault."""
        if number is None:
            number = self._last = self._last + 1
        try:
            save(self._path(number), message)
            message, self.fault = message.model_copy(update={"picture": None}), ""
        except NotificationFileError as error:
            self.fault = str(error)
        self.waiting[number] = message
        while len(self.waiting) > MOST_WAITING:
            self.remove(min(self.waiting, key=lambda each: (self.waiting[each].kind != "activity", each)))
            self._dropped(f"more than {MOST_WAITING} were waiting")

    def whole(self, number: int) -> Notification:
        """With its picture, unless the disk has lost that."""
        with suppress(NotificationFileError):
            if self.waiting[number].kind == "activity" and (stored := load(self._path(number), Notification)):
                return stored
        return self.waiting[number]

    def remove(self, number: int) -> None:
        self.waiting.pop(number, None)
        with suppress(OSError):  # it is then sent again after a restart
            self._path(number).unlink()

    def _path(self, number: int) -> Path:
        return self._folder / f"{number}.json"
