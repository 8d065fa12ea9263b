"""The settings that belong to one coding mode. They travel, and are held, in `Settings.options`."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, cast, get_args

from shared_proto.settings.declaration import Setting, setting, settings_of
from shared_proto.settings.kinds import Choice, ValueKind, choice, number, whole

Method: TypeAlias = Literal["mcti", "dcvp", "mvme", "fused"]  # of side information; stored by position

METHODS: tuple[Method, ...] = get_args(Method)
_METHOD_LABELS = "Own frames (MCTI)", "Neighbours' pictures (DCVP)", "Neighbours' motion (MVME)", "Fused"
MIN_RATE, MAX_RATE = 0.05, 1.0
MAX_PLANNED = 8  # stages of a still


def _target(value: object) -> float:
    try:
        return 0 if str(value).strip() in ("0", "0.0") else number(15, 50)(value)
    except ValueError:
        raise ValueError("must be from 15 to 50 dB, or 0 for none") from None


@dataclass(frozen=True)
class StillsOptions:
    interval: float = setting(
        60.0,
        number(0, 86_400),
        "Seconds between stills. 0 takes every frame.",
        label="Seconds between stills",
        everyday=True,
    )
    bpp: float = setting(
        0.5,
        number(0.001, 4),
        "Bits on air per pixel, in all the stages together. More is sharper.",
        label="Bits per pixel",
    )
    stages: int = setting(3, whole(1, MAX_PLANNED), "How many stages share a still's bits.", label="Stages")
    automatic: int = setting(
        1,
        whole(1, MAX_PLANNED),
        "How many stages are sent without being asked for.",
        label="Stages sent unasked",
        has_flag=False,
    )
    keep: float = setting(
        3600.0,
        number(1, 604_800),
        "Seconds for which a camera keeps an original. After that, a still cannot be sharpened.",
        label="Seconds to keep originals",
        everyday=True,
        has_flag=False,
    )


@dataclass(frozen=True)
class SensingOptions:
    rate: float = setting(
        0.2,
        number(MIN_RATE, MAX_RATE),
        "Measurements per pixel. From 0.5, the camera helps to decode others.",
        label="Measurements per pixel",
        in_file=False,
    )
    target_psnr: float = setting(
        cast(float, 0),
        ValueKind(_target, "number", 15, 50),
        "Steers the rate toward this estimated quality, in dB.",
        label="Target quality",
        unset="a fixed rate",
        in_file=False,
    )


@dataclass(frozen=True)
class WynerZivOptions:
    side_info: str = setting(
        "fused",
        choice(*map(Choice, METHODS, _METHOD_LABELS)),
        "How the base guesses a frame before it asks for parity. Fused is the best.",
        label="Side information",
        in_file=False,
    )


_GROUPS = {"stills": StillsOptions, "cs": SensingOptions, "wz": WynerZivOptions}
MODE_OPTIONS: dict[str, Setting] = {
    name: replace(declared, modes=(mode,))
    for mode, group in _GROUPS.items()
    for name, declared in settings_of(group).items()
}
