"""Who is told what, and the private file that holds it."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from basestation.activity.settings import Tag
from basestation.files import replace_file
from shared_proto.errors import OverhearError
from shared_proto.wire.record import MAX_CAMERA_ID

MAX_RECIPIENTS = 8

Stored = TypeVar("Stored", bound=BaseModel)
TimeOfDay = Annotated[str, Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")]


class NotificationFileError(OverhearError):
    """A file of the notifications cannot be read or written."""


def _known_zone(name: str) -> str:
    if name not in available_timezones():
        raise ValueError("this is no time zone; they have names such as Europe/Berlin")
    return name


def _dashboard_address(link: str) -> str:
    parts = urlsplit(link)
    if parts.scheme not in ("http", "https") or not parts.hostname or re.search(r"[^!-~]|[@?#]", link):
        raise ValueError("give an address such as https://base.example:8080, without a login or a query")
    return link.rstrip("/")


class _Closed(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class QuietHours(_Closed):
    start: TimeOfDay
    end: TimeOfDay = Field(description="If it is before the start, it is on the next day.")
    hold_faults: bool = Field(False, description="Faults wait until the end. Otherwise they go out at once.")

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.start == self.end:
            raise ValueError("quiet hours cannot end when they start")
        return self

    def include(self, local: datetime) -> bool:
        time = f"{local:%H:%M}"
        return self.start <= time < self.end if self.start < self.end else not self.end <= time < self.start


class Subscription(_Closed):
    """All of a recipient but its address. An empty filter lets everything through."""

    name: Tag
    enabled: bool = True
    activity: bool = True
    faults: bool = True
    picture: bool = True
    cameras: list[Annotated[int, Field(ge=0, le=MAX_CAMERA_ID)]] = Field([], max_length=256)
    zones: list[Tag] = Field([], max_length=64)
    labels: list[Tag] = Field([], max_length=16)
    cooldown_s: int = Field(60, ge=0, le=86_400, description="For each camera, and each kind of fault.")
    quiet: QuietHours | None = None


class Recipient(_Closed):
    address: str = Field(repr=False)
    service: str
    takes_pictures: bool
    wants: Subscription


class Locale(_Closed):
    """What all recipients share."""

    link: Annotated[str, Field(max_length=200), AfterValidator(_dashboard_address)] | None = Field(
        default=None,
        description="The dashboard, as recipients reach it. Null is the address that it listens on.",
    )
    time_zone: Annotated[str, Field(max_length=64), AfterValidator(_known_zone)] | None = Field(
        default=None, description="The site's, for quiet hours and times in messages. Null is the base's own."
    )

    def local(self, time_ms: int) -> datetime:
        zone = ZoneInfo(self.time_zone) if self.time_zone else None
        return datetime.fromtimestamp(time_ms / 1000, zone).astimezone(zone)


class NotificationSettings(_Closed):
    version: Literal[1] = 1
    locale: Locale = Locale()
    recipients: dict[Annotated[str, Field(pattern="^[0-9a-f]{8}$")], Recipient] = {}


def load(path: Path, kind: type[Stored]) -> Stored | None:
    """None if there is no such file. An error repeats nothing that it holds."""
    try:
        return kind.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise NotificationFileError(f"cannot read {path}: {error.strerror}") from None
    except ValidationError:
        raise NotificationFileError(f"{path} is damaged, or of a newer Overhear") from None


def save(path: Path, value: BaseModel) -> None:
    """Its folder is closed to other users before anything is written there."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.parent.chmod(0o700)
        replace_file(path, value.model_dump_json().encode())
    except OSError as error:
        raise NotificationFileError(f"cannot write {path}: {error.strerror}") from None
    except OverhearError as error:
        raise NotificationFileError(str(error)) from None
