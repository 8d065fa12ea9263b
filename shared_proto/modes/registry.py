"""The coding modes that this process knows, by number and by name."""

from collections.abc import Iterator
from contextlib import contextmanager

from shared_proto.errors import OverhearError
from shared_proto.modes.spec import ModeSpec
from shared_proto.modes.stills.format import Heading
from shared_proto.wire.record import Mode

_BUILT_IN = (
    ModeSpec(
        Mode.VIDEO, "video", since=1, payload_since=2, chained=True, overhears=True, rate_controlled=True
    ),
    ModeSpec(
        Mode.STILLS,
        "stills",
        since=1,
        continuous=False,
        in_order=False,
        overhears=True,
        keeps_odd_size=True,
        stage_of=lambda payload: Heading.of(payload).stage,
    ),
    ModeSpec(Mode.CS, "cs", since=1),
    ModeSpec(Mode.WZ, "wz", since=1, in_order=False, awaits_feedback=True),
)
DEFAULT_MODE = Mode.VIDEO  # what a camera codes in until it has orders

_declared = {spec.number: spec for spec in _BUILT_IN}
# Gaps, and the modes of a later version, whose records are stored though nothing here can decode them.
_OPAQUE = {mode: ModeSpec(mode, mode.name.lower(), continuous=False, in_order=False) for mode in Mode}


def declared_modes() -> list[ModeSpec]:
    return [_declared[number] for number in sorted(_declared)]


def spec_of(mode: int) -> ModeSpec:
    """A number that no mode has taken, and GAP, get a declaration that promises nothing."""
    number = Mode(mode)
    return _declared.get(number) or _OPAQUE[number]


def mode_named(name: object, setting: str = "mode") -> Mode:
    """Raises OverhearError, which names the `setting` and lists the choices."""
    numbers = {spec.name: spec.number for spec in declared_modes()}
    if not isinstance(name, str) or name not in numbers:
        raise OverhearError(f"{setting} must be one of {', '.join(numbers)}, not {name!r}")
    return numbers[name]


@contextmanager
def declared(spec: ModeSpec) -> Iterator[None]:
    """Adds a mode from outside these packages, for as long as the block lasts."""
    if spec.number is Mode.GAP or spec.number in _declared:
        raise ValueError(f"mode number {spec.number:d} is taken")
    if any(other.name == spec.name for other in _declared.values()):
        raise ValueError(f"there is a mode called {spec.name} already")
    _declared[spec.number] = spec
    try:
        yield
    finally:
        del _declared[spec.number]
