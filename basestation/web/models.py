"""What the API says about cameras and the site. Times are Unix milliseconds on the base's clock."""

import unicodedata
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from basestation.recording.labels import invisible_in
from basestation.settings.trials import ChangeState
from basestation.status import CameraStatus, ClockSource, SiteStatus, Value
from basestation.updates.rollout import needs_flash
from shared_proto.settings.camera import TrialOutcome, as_first_release
from shared_proto.wire.record import MAX_CAMERA_ID, MAX_TIME_MS

CameraId = Annotated[int, Field(ge=0, le=MAX_CAMERA_ID)]
TimeMs = Annotated[int, Field(ge=0, le=MAX_TIME_MS)]


def _tidied(name: str) -> str:
    """Keyboards and pasted text bring spaces of many kinds."""
    name = "".join(" " if unicodedata.category(letter) == "Zs" else letter for letter in name)
    if odd := invisible_in(name):
        raise ValueError(f"it cannot hold the invisible character U+{ord(odd):04X}")
    return name.strip()


Name = Annotated[str, Field(max_length=64), AfterValidator(_tidied)]


class Body(BaseModel):
    """A request's body: a misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class InvalidField(BaseModel):
    field: str
    reason: str


class Problem(BaseModel):
    detail: str = Field(description="One line that names the cause.")
    invalid: list[InvalidField] = Field(default_factory=list, description="The same by field, for a form.")


class SettingsChange(BaseModel):
    """What became of the last change to a camera's own settings."""

    state: ChangeState
    cause: Literal["refused", "did_not_start", "no_video", "interrupted", "failed"] | None
    detail: str = Field(description="Why it was rolled back, for people to read.")
    undone: dict[str, Value] = Field(description="The values that were rolled back.")


class Camera(BaseModel):
    id: int
    name: str
    enrolled_name: str
    online: bool
    revoked: bool
    mode: str
    width: int
    height: int
    fps: float
    last_frame_ms: int | None
    frames: int = Field(description="Stored since the base started.")
    inter_view_frames: int = Field(description="Of those, the ones coded against another camera.")
    air_bytes: int = Field(description="Both directions since the base started, with all headers.")
    bit_rate: float = Field(description="The same in bits per second, over the last 5 s.")
    holding: bool = Field(description="Whether it holds its video back to save air, since nobody watches.")
    codec: Literal["h264", "av1"] | None = Field(description="On the air, while it is online in video mode.")
    qp: int | None
    priority: int
    references: list[int] = Field(description="The cameras that its latest stored records predict from.")
    group: int = Field(description="The camera at the root of its cluster.")
    hearing: str = Field(description="Why it cannot overhear; empty if it can.")
    hearing_off: bool = Field(description="Its settings ask for no overhearing, so `hearing` is no fault.")
    hears: dict[int, float] = Field(description="The share of each camera's datagrams that it hears.")
    loss: float
    route: list[int] = Field(description="The cameras that relay for it, nearest first.")
    cut_off_by: int | None = Field(description="While it is offline: its relay, if that is offline too.")
    links: dict[int, float] = Field(description="If it relays: delivery to each neighbour. 0 is the base.")
    saving: float | None = Field(description="The share of its bytes that overhearing saves.")
    saving_measured: bool = Field(description="True whenever there is a saving: estimates are not shown.")
    health: dict[str, Value]
    settings: dict[str, Value] = Field(description="What the base orders of it.")
    own_settings: dict[str, Value] = Field(
        description="Those of its node.toml that can be changed, as in force."
    )
    settings_change: SettingsChange
    needs_flash: bool = Field(description="Its software is too old to be updated over the air.")

    @classmethod
    def of(cls, status: CameraStatus, names: Mapping[int, str]) -> "Camera":
        named = {"name": names.get(status.id, status.name), "enrolled_name": status.name}
        old = {"needs_flash": needs_flash(status.own_settings.capabilities)}
        return cls.model_validate(vars(status) | named | old | _about_settings(status))


def _about_settings(status: CameraStatus) -> dict[str, object]:
    own, rollback = status.own_settings, status.own_settings.rollback
    detail = rollback.detail if rollback else ""
    on_trial = TrialOutcome.ON_TRIAL if own.state is ChangeState.ON_TRIAL else TrialOutcome.KEPT
    # Clients of the first release look for these in the camera's health.
    words = as_first_release(rollback.outcome if rollback else on_trial, detail)
    return {
        "health": {**status.health, **own.in_force, "settings": words} if own.in_force else status.health,
        "hearing_off": False in (own.in_force.get("radio.overhear"), status.settings.get("inter_view")),
        "own_settings": own.in_force,
        "settings_change": {
            "state": own.state,
            "cause": rollback and rollback.outcome.name.lower(),
            "detail": detail,
            "undone": rollback.undone if rollback else {},
        },
    }


class Overlap(BaseModel):
    cameras: list[int]
    share: float


class Alert(BaseModel):
    kind: str
    text: str
    camera: int | None = None
    since_ms: int | None = Field(default=None, description="When it was raised.")


class Event(BaseModel):
    kind: str
    text: str
    camera: int | None = None
    time_ms: int
    level: Literal["info", "alert"]
    predicate: str | None = Field(default=None, description="If `text` begins with the camera: the rest.")


class Clock(BaseModel):
    source: ClockSource = Field(description="Where site time comes from.")
    trusted: bool
    system_offset_ms: int = Field(description="How far the base's system clock is ahead of site time.")


class Site(BaseModel):
    title: str
    synthetic: bool = Field(description="The cameras show the built-in scene.")
    read_only: bool = Field(
        description="A recording is being viewed: nothing is live, and nothing can change."
    )
    limited: bool = Field(description="The caller may see only some cameras, and all figures are of those.")
    has_stills: bool = Field(description="A camera is in stills mode, or the recording holds stills.")
    now_ms: int
    clock: Clock
    planner: str
    order: list[int] = Field(description="The order in which cameras send.")
    cameras: list[Camera]
    overlap: list[Overlap]
    bit_rate: float
    budget: int | None
    budget_fill: bool = Field(description="Spare budget buys quality. Otherwise the budget is a ceiling.")
    link_limit: int | None = Field(description="Bits per second, while the link is too slow for the quality.")
    saving: float | None = Field(description="The share of all cameras' air that overhearing saves.")
    saving_measured: bool = Field(description="True whenever there is a saving: estimates are not shown.")
    saving_over_rtsp: float | None = Field(
        description="What cameras in video mode save against equally good H.264 with a key frame every 2 s,"
        " from samples that they code both ways. Null unless all of them have a reliable figure."
    )
    dropped: dict[str, int] = Field(description="Refused datagrams by cause.")
    alerts: list[Alert] = Field(description="What is wrong now.")
    last_event_ms: int | None


def site_saving(status: SiteStatus) -> tuple[float | None, bool]:
    """The share saved of what all cameras would send alone, and whether all of it was measured."""
    online = [camera for camera in status.cameras if camera.online]
    known = [camera for camera in online if camera.saving is not None]
    alone = sum(camera.bit_rate / max(0.01, 1 - (camera.saving or 0)) for camera in online)
    if not known or alone <= 0 or any(camera.references and camera.saving is None for camera in online):
        return None, False
    saving = 1 - sum(camera.bit_rate for camera in online) / alone
    return saving, all(camera.saving_measured for camera in known if camera.references or camera.saving)
