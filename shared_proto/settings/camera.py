"""A camera's own settings: the keys of its node.toml that the base may override."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import Any, Self

from shared_proto.media.picture import MAX_PIXELS, MAX_SIDE, MIN_SIDE
from shared_proto.settings import kinds
from shared_proto.settings.declaration import Setting, SettingsError, setting, settings_of
from shared_proto.settings.kinds import Choice, choice, flag, ratio, whole
from shared_proto.settings.values import Value

RADIO_PORT = 7447
MAX_DETAIL_BYTES = 200
_side = whole(MIN_SIDE, MAX_SIDE, step=2)


@dataclass(frozen=True)
class RemoteCamera:
    """Under [camera]."""

    width: int | None = setting(
        None,
        _side,
        "In pixels, best a multiple of 64. Set it together with the height.",
        1280,
        label="Picture width",
        unset="the source's own",
        everyday=True,
        restarts=True,
    )
    height: int | None = setting(
        None,
        _side,
        "In pixels. Set it together with the width.",
        720,
        label="Picture height",
        unset="the source's own",
        everyday=True,
        restarts=True,
    )
    fps: Fraction | None = setting(
        None,
        ratio(0.1, 240),
        "Frames per second, such as 12.5 or 30000/1001. Fewer need less air.",
        15,
        label="Frame rate",
        unset="the source's own",
        everyday=True,
        restarts=True,
    )
    lock_exposure: bool = setting(
        False,
        flag,
        "Freezes a camera module's exposure and white balance 2 s after its start. For constant light only.",
        label="Lock exposure",
        restarts=True,
        sources=("picamera",),
    )
    upside_down: bool = setting(
        False,
        flag,
        "Turns a camera module's picture by 180 degrees.",
        label="Mounted upside down",
        everyday=True,
        restarts=True,
        sources=("picamera",),
    )
    encoder: str = setting(
        "auto",
        choice(
            Choice("auto", "Automatic"), Choice("x264", "Software (x264)"), Choice("hardware", "Hardware")
        ),
        "Whether H.264 is coded in software or by the board's hardware.",
        label="Encoder",
        restarts=True,
        modes=("video",),
    )

    def __post_init__(self) -> None:
        if (self.width is None) != (self.height is None):
            missing, given = ("height", "width") if self.width else ("width", "height")
            raise SettingsError({missing: f"must be set together with the {given}"})
        if self.size and self.size[0] * self.size[1] > MAX_PIXELS:
            limit = f"{MAX_SIDE}x{MAX_PIXELS // MAX_SIDE}"
            raise SettingsError({"height": f"makes, with that width, more pixels than the limit of {limit}"})

    @property
    def size(self) -> tuple[int, int] | None:
        return (self.width, self.height) if self.width and self.height else None


@dataclass(frozen=True)
class RemoteRadio:
    """Under [radio]."""

    base: str | None = setting(
        None,
        kinds.host,
        "The base station's host name or IPv4 address.",
        "10.74.47.1",
        label="Base address",
        unset="wait for its beacon",
        restarts=True,
    )
    port: int = setting(
        RADIO_PORT, whole(1, 65535), "The base station's UDP port.", label="Base port", restarts=True
    )
    listen_adapter: str | None = setting(
        None,
        kinds.interface,
        "The Wi-Fi adapter that overhears.",
        "wlan1",
        label="Listening adapter",
        unset="any that can",
        restarts=True,
    )
    overhear: bool = setting(
        True,
        flag,
        "Whether to listen to the other cameras, which saves air.",
        label="Listen to neighbours",
        restarts=True,
    )


SECTIONS: dict[str, Any] = {"camera": RemoteCamera, "radio": RemoteRadio}
OWN: dict[str, Setting] = {
    f"{section}.{key}": declared
    for section, group in SECTIONS.items()
    for key, declared in settings_of(group).items()
}


def overrides_in(options: Mapping[str, Value]) -> dict[str, Value]:
    """An empty value leaves the key to node.toml."""
    return {key: value for key, value in options.items() if key in OWN and value != ""}


def checksum(overrides: Mapping[str, Value]) -> int:
    return zlib.crc32(json.dumps(dict(overrides), sort_keys=True, separators=(",", ":")).encode())


class TrialOutcome(IntEnum):
    """What became of the overrides that a camera was last given."""

    KEPT = 0
    ON_TRIAL = 1
    REFUSED = 2  # they are not valid together with its node.toml, so it never tried them
    DID_NOT_START = 3
    NO_VIDEO = 4
    INTERRUPTED = 5  # by a crash or a power cut
    FAILED = 6  # in a way that this version has no name for

    @classmethod
    def _missing_(cls, value: object) -> Self:
        return cls(cls.FAILED)

    @property
    def failed(self) -> bool:
        return self >= TrialOutcome.REFUSED


@dataclass(frozen=True)
class OwnSettings:
    """A camera's report."""

    values: Mapping[str, Value]  # in force, for each key that has an effect on this camera
    outcome: TrialOutcome = TrialOutcome.KEPT
    subject: int = 0  # the `checksum` of the overrides that the outcome is about
    kept: tuple[str, ...] = ()  # after a failure: the keys whose values are its last good overrides
    detail: str = ""  # after a failure: its cause, for people to read


# The first release had only these words for an outcome, and put them in its health and its settings.json.
_WORDS = {
    TrialOutcome.ON_TRIAL: "on trial",
    TrialOutcome.REFUSED: "refused: ",
    TrialOutcome.NO_VIDEO: "rolled back: no steady video",
    TrialOutcome.INTERRUPTED: "rolled back: the camera restarted",
    TrialOutcome.DID_NOT_START: "rolled back: ",
}


def from_first_release(words: str) -> tuple[TrialOutcome, str]:
    """The outcome, and its detail."""
    found = (outcome for outcome, start in _WORDS.items() if words.startswith(start))
    return next(found, TrialOutcome.KEPT), words.partition(": ")[2]


def as_first_release(outcome: TrialOutcome, detail: str) -> str:
    if not outcome.failed:
        return _WORDS.get(outcome, "")
    return f"{'refused' if outcome is TrialOutcome.REFUSED else 'rolled back'}: {detail}"
