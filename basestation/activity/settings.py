"""What an operator sets. These classes are both the API's bodies and the stored form."""

from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from basestation.recording.labels import invisible_in
from shared_proto.wire.record import MAX_CAMERA_ID

MAX_SHAPES = 16


def _tidied(name: str) -> str:
    if not (name := " ".join(name.split())) or invisible_in(name):
        raise ValueError("a name needs visible characters, and no invisible ones")
    return name


Tag = Annotated[str, Field(max_length=64), AfterValidator(_tidied)]  # a zone's name, or a label
_Share = Annotated[float, Field(ge=0, le=1)]
Days = Annotated[float, Field(gt=0, le=36_500)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class Polygon(_Strict):
    points: list[tuple[_Share, _Share]] = Field(
        min_length=3, max_length=64, description="Across and down, as shares of the picture."
    )


class Zone(Polygon):
    name: Tag


class DetectionSettings(_Strict):
    enabled: bool = True
    sensitivity: int = Field(default=50, ge=1, le=100, description="Higher finds smaller and fainter things.")
    quiet_s: float = Field(default=4, ge=1, le=300, description="This much quiet ends an event.")
    zones: list[Zone] = Field(
        default=[], max_length=MAX_SHAPES, description="They name where something happened."
    )
    zones_only: bool = Field(default=False, description="If there are zones, ignore all outside them.")
    masks: list[Polygon] = Field(
        default=[], max_length=MAX_SHAPES, description="What happens in them is ignored."
    )
    same_place: list[Annotated[int, Field(ge=0, le=MAX_CAMERA_ID)]] = Field(
        default=[],
        max_length=64,
        description="Cameras that share its events, besides those found to overlap.",
    )


class RetentionDays(_Strict):
    keep_days: Days | None = Field(
        default=None, description="For all video. Null leaves it to the settings file."
    )
    event_days: Days | None = Field(
        default=None, description="For the video of events. Null: as all the rest."
    )

    @model_validator(mode="after")
    def _events_last_longer(self) -> Self:
        if self.keep_days and self.event_days and self.event_days < self.keep_days:
            raise ValueError("event_days cannot be less than keep_days")
        return self
