"""How a camera codes, as the base tells it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

from shared_proto.errors import MalformedError, OverhearError
from shared_proto.modes import distributed
from shared_proto.modes.registry import DEFAULT_MODE, mode_named, spec_of
from shared_proto.wire.primitives import Reader, Writer
from shared_proto.wire.record import MAX_FRAMES, Mode

Value: TypeAlias = bool | int | float | str

PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow")
MIN_QP, MAX_QP = 10, 51
MAX_KEY_INTERVAL = 100_000
MAX_PRIORITY = 3
MAX_OPTION_BYTES = 600
_RANGES = {
    "qp": (MIN_QP, MAX_QP),
    "batch": (0, MAX_FRAMES),
    "key_interval": (0, MAX_KEY_INTERVAL),
    "priority": (-MAX_PRIORITY, MAX_PRIORITY),
}


@dataclass(frozen=True)
class Settings:
    mode: Mode = DEFAULT_MODE
    qp: int = 30
    preset: str = "veryfast"
    batch: int = 0  # frames; 0 is as many as fit in 200 ms
    key_interval: int = 0  # frames; 0 is never
    inter_view: bool = True
    priority: int = 0
    options: Mapping[str, Value] = field(default_factory=dict)  # for other modes, and for the camera itself

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if type(value) is not int or not low <= value <= high:
                raise OverhearError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
        if self.preset not in PRESETS:
            raise OverhearError(f"preset must be one of {', '.join(PRESETS)}, not {self.preset!r}")
        if type(self.inter_view) is not bool:
            raise OverhearError(f"inter_view must be true or false, not {self.inter_view!r}")
        distributed.check_options(self.options)
        if len(pack_values(self.options)) > MAX_OPTION_BYTES:
            raise OverhearError(f"a camera's options are limited to {MAX_OPTION_BYTES} bytes")

    def values(self) -> dict[str, Value]:
        named = {name: getattr(self, name) for name in (*_RANGES, "preset", "inter_view")}
        return {
            "mode": spec_of(self.mode).name,
            **named,
            **distributed.OPTIONS.get(self.mode, {}),
            **self.options,
        }

    def changed(self, changes: Mapping[str, Value]) -> Self:
        """The inverse of `values`. Names that are no field become options."""
        options = dict(changes)
        mode = mode_named(options.pop("mode")) if "mode" in options else self.mode
        named = {name: options.pop(name) for name in (*_RANGES, "preset", "inter_view") if name in options}
        return replace(self, mode=mode, options={**self.options, **options}, **named)  # type: ignore[arg-type]

    def write(self, writer: Writer) -> None:
        writer.uint(self.mode, self.qp, PRESETS.index(self.preset), self.batch, self.key_interval)
        writer.uint(self.inter_view).sint(self.priority).blob(pack_values(self.options))

    @classmethod
    def read(cls, reader: Reader) -> Self:
        mode, qp, preset = Mode(reader.uint(max(Mode))), reader.uint(), PRESETS[reader.uint(len(PRESETS) - 1)]
        rest = reader.uint(), reader.uint(), bool(reader.uint(1)), reader.sint(), unpack_values(reader.blob())
        try:
            return cls(mode, qp, preset, *rest)
        except OverhearError as error:
            raise MalformedError(str(error)) from error


def pack_values(values: Mapping[str, Value]) -> bytes:
    return json.dumps(dict(values), separators=(",", ":")).encode() if values else b""


def unpack_values(data: bytes) -> dict[str, Value]:
    try:
        values = json.loads(data or b"{}")
        json.dumps(values, allow_nan=False, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        raise MalformedError("values are not plain JSON") from None
    if not isinstance(values, dict) or not all(isinstance(v, int | float | str) for v in values.values()):
        raise MalformedError("values are not a flat object")
    return values
