"""How a camera codes, as the base tells it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

from shared_proto.errors import MalformedError, OverhearError
from shared_proto.modes.registry import DEFAULT_MODE, declared_modes, mode_named, spec_of
from shared_proto.settings.declaration import Setting, check_exact, parsed, setting, settings_of
from shared_proto.settings.kinds import Choice, choice, choice_among, flag, levels, number, whole
from shared_proto.settings.modes import MODE_OPTIONS
from shared_proto.settings.values import Value, pack_values, plain, unpack_values
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_FRAMES, Mode

# x264's. Orders hold a position in this list.
PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow")
MIN_QP, MAX_QP = 10, 51
MAX_OPTION_BYTES = 600
LIVE_HOLD_S = 0.2
_PLAIN_PRESET = "veryfast"
_PRIORITIES = dict(enumerate(("Lowest", "Lower", "Low", "Normal", "High", "Higher", "Highest"), -3))
_MODE_LABELS = {"stills": "Stills, sharpened on demand", "cs": "Compressed sensing", "wz": "Wyner-Ziv"}
# The first release gave these a place each in the orders. Every other setting travels by name.
_POSITIONAL = "mode", "qp", "preset", "batch", "key_interval", "inter_view", "priority"


def _modes() -> list[Choice]:
    return [
        Choice(mode.name, _MODE_LABELS.get(mode.name, mode.name.capitalize()), since=mode.since)
        for mode in declared_modes()
    ]


_MODE = Setting(
    spec_of(DEFAULT_MODE).name,
    choice_among(_modes),
    "Video suits most sites. Stills need far less air. The others are for research.",
    label="What the camera sends",
    everyday=True,
)


@dataclass(frozen=True)
class Settings:
    """A field here is a key of [video], a flag, a named value in the orders and a field of the form."""

    mode: Mode = field(default=DEFAULT_MODE, metadata={"setting": _MODE})
    qp: int = setting(
        30,
        whole(MIN_QP, MAX_QP),
        "A lower quantiser is sharper and needs more air.",
        label="Quantiser",
        modes=("video", "wz"),
    )
    preset: str = setting(
        "auto",
        choice(Choice("auto", "Automatic", since=2), *PRESETS),
        "The encoder's effort: as much as the board sustains, or one of x264's presets. "
        "Slower needs less air and more processor time.",
        label="Encoder effort",
        modes=("video", "wz"),
        fallback=_PLAIN_PRESET,
    )
    codec: str = setting(
        "auto",
        choice(Choice("auto", "Automatic"), Choice("h264", "H.264"), Choice("av1", "AV1")),
        "Automatic takes whichever needs less air, if the board can sustain AV1 and no preset is named.",
        label="Codec",
        modes=("video",),
        since=2,
        fallback="h264",
    )
    low_power: bool = setting(
        False,
        flag,
        "Spends air to spare the processor, for a camera on a battery or a solar panel.",
        label="Low power",
        everyday=True,
        modes=("video",),
        since=2,
    )
    hold: float = setting(
        2.0,
        number(LIVE_HOLD_S, 4),
        "Seconds of video that a camera may hold back while nobody watches it, which saves air. "
        "0.2 keeps it live.",
        label="Delay while unwatched",
        modes=("video",),
        since=2,
        fallback=LIVE_HOLD_S,
    )
    batch: int = setting(
        0,
        whole(1, MAX_FRAMES),
        "Frames sent in one turn. Fewer means less delay and more packets. Setting it keeps a camera live.",
        3,
        label="Frames in a turn",
        unset="as many as the delay allows",
        modes=("video",),
    )
    key_interval: int = setting(
        0,
        whole(1, 100_000),
        "Frames between forced key frames.",
        8,
        label="Key frame interval",
        unset="none are sent",
        modes=("video", "stills"),
    )
    inter_view: bool = setting(
        True,
        flag,
        "Saves air by leaving out what a neighbour's picture already shows.",
        label="Predict from neighbours",
    )
    priority: int = setting(
        0,
        levels(_PRIORITIES),
        "Under an air budget, a camera with a higher priority keeps a sharper picture.",
        label="Priority",
        everyday=True,
        modes=("video",),
        has_flag=False,
        in_file=False,
    )
    # A mode's settings, the overrides of the camera's own, and whatever this version does not know.
    options: Mapping[str, Value] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_exact(_FIELDS, {name: getattr(self, name) for name in _FIELDS})
        check_exact(MODE_OPTIONS, self.options)
        if len(pack_values(self.options)) > MAX_OPTION_BYTES:
            raise OverhearError(f"a camera's options are limited to {MAX_OPTION_BYTES} bytes")

    @property
    def plain_preset(self) -> str:
        """For x264 where nothing adapts its effort: the preset that is named, or else the usual one."""
        return self.preset if self.preset in PRESETS else _PLAIN_PRESET

    def values(self) -> dict[str, Value]:
        mode = spec_of(self.mode).name
        return {
            "mode": mode,
            **{name: getattr(self, name) for name in _FIELDS},
            **{name: plain(each.default) for name, each in MODE_OPTIONS.items() if each.applies_in(mode)},
            **self.options,
        }

    def changed(self, changes: Mapping[str, Value]) -> Self:
        """The inverse of `values`. Names that are no field become options. Raises SettingsError."""
        options: dict[str, Any] = {**changes, **parsed(ORDERED, changes)}
        mode = mode_named(options.pop("mode")) if "mode" in options else self.mode
        named = {name: options.pop(name) for name in _FIELDS if name in options}
        return replace(self, mode=mode, options={**self.options, **options}, **named)

    def write(self, writer: Writer) -> None:
        writer.uint(self.mode, self.qp, PRESETS.index(self.plain_preset), self.batch, self.key_interval)
        writer.uint(self.inter_view).sint(self.priority).blob(pack_values(self._named()))

    @classmethod
    def read(cls, reader: Reader) -> Self:
        """An unknown mode reads as GAP. An unknown preset, or a named value that is not valid, is skipped."""
        mode, qp, preset = reader.uint(), reader.uint(), reader.uint()
        held: dict[str, Any] = {name: declared.assumed for name, declared in _FIELDS.items()}
        held |= {"qp": qp, "batch": reader.uint(), "key_interval": reader.uint()}
        held |= {"inter_view": bool(reader.uint(1)), "priority": reader.sint()}
        if preset < len(PRESETS):
            held["preset"] = PRESETS[preset]
        options: dict[str, Any] = {}
        for name, value in unpack_values(reader.blob()).items():
            with suppress(OverhearError):
                check_exact(ORDERED, {name: value})
                (held if name in _FIELDS else options)[name] = value
        try:
            return cls(Mode(mode) if mode <= max(Mode) else Mode.GAP, options=options, **held)
        except OverhearError as error:
            raise MalformedError(str(error)) from error

    def _named(self) -> dict[str, Value]:
        later = {name: getattr(self, name) for name in _FIELDS if name not in _POSITIONAL}
        named = {name: value for name, value in later.items() if value != _FIELDS[name].assumed}
        if self.preset not in PRESETS:
            named["preset"] = self.preset
        return {**named, **self.options}


ORDERED = settings_of(Settings) | MODE_OPTIONS  # every setting that the base orders, by name
_FIELDS = {name: declared for name, declared in settings_of(Settings).items() if name != "mode"}
