"""What a notification says. Each gives its own time, since it may arrive much later."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, ConfigDict

from basestation.activity.events import ActivityEvent

_MOST_LINES = 10


class Notification(BaseModel):
    """This is also its form on disk, where the picture is in Base64."""

    model_config = ConfigDict(frozen=True, ser_json_bytes="base64", val_json_bytes="base64")

    version: Literal[1] = 1
    kind: Literal["activity", "fault", "clear", "test"]
    time_ms: int
    title: str
    lines: list[str]
    omitted: int = 0  # earlier lines
    page: str  # of the dashboard
    picture: bytes | None = None
    topic: str = ""  # faults of one topic share a cool-down
    due_ms: int = 0

    def followed_by(self, later: "Notification") -> "Notification":
        lines = self.lines + later.lines
        omitted = self.omitted + max(0, len(lines) - _MOST_LINES)
        return later.model_copy(
            update={"lines": lines[-_MOST_LINES:], "omitted": omitted, "due_ms": self.due_ms}
        )

    def body(self, link: str, dropped: int = 0) -> str:
        lines = [f"({self.omitted} more of this kind came before.)"] * bool(self.omitted) + self.lines
        if dropped:
            lines.append(f"{counted(dropped)} could not be delivered. The dashboard has all events.")
        return "\n".join([*lines, f"{link}/#/{self.page}"] if link else lines)


def counted(number: int) -> str:
    return f"{number} notification{'s' * (number != 1)}"


def headline(event: ActivityEvent, names: Mapping[int, str]) -> str:
    what = _listed(list(event.labels) or ["activity"])
    where = _listed([names.get(view.camera, f"camera {view.camera}") for view in event.views])
    return f"{what[0].upper()}{what[1:]} at {where}"


def of_activity(
    site: str, event: ActivityEvent, names: Mapping[int, str], when: str, picture: bytes | None
) -> Notification:
    zones = f", in {_listed(list(event.zones))}" if event.zones else ""
    return Notification(
        kind="activity",
        time_ms=event.start_ms,
        title=headline(event, names),
        lines=[f"{site}, {when}{zones}"],
        page=f"review/{event.id}",
        picture=picture,
    )


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
