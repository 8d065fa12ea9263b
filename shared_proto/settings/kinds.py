"""The kinds of value that a setting can take. Calling one converts a value, or raises ValueError."""

import difflib
import ipaddress
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, Literal, NamedTuple, TypeAlias, TypeVar

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
ValueType: TypeAlias = Literal["boolean", "integer", "number", "string"]  # as JSON Schema names them

FIRST_REVISION = 1  # of the protocol: see capabilities.py


class Choice(NamedTuple):
    value: str | int
    label: str
    since: int = FIRST_REVISION


@dataclass(frozen=True)
class ValueKind(Generic[T_co]):
    """A conversion, with what a form or a schema needs to know of it. A bare function is one for text."""

    convert: Callable[[object], T_co]
    type: ValueType = "string"
    low: float | None = None
    high: float | None = None
    step: int | None = None
    choices: Callable[[], Sequence[Choice]] = tuple  # a function, since modes can be added at any time

    def __call__(self, value: object) -> T_co:
        return self.convert(value)


def nearest(word: str, choices: Iterable[str]) -> str:
    return max(choices, key=lambda choice: difflib.SequenceMatcher(None, word[:80].lower(), choice).ratio())


def text(longest: int = 255) -> Callable[[object], str]:
    def convert(value: object) -> str:
        if isinstance(value, int) and not isinstance(value, bool):
            value = str(value)
        if not isinstance(value, str):
            raise ValueError('must be text in "quotes"')
        value = value.strip()
        if not value:
            raise ValueError("must not be empty")
        if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", value):
            raise ValueError("holds a control character; in paths use / and not \\")
        if len(value.encode()) > longest:
            raise ValueError(f"must be at most {longest} bytes long")
        return value

    return convert


def choice(*choices: str | Choice) -> ValueKind[str]:
    """A bare word is its own label."""
    listed = [Choice(each, each) if isinstance(each, str) else each for each in choices]
    return choice_among(lambda: listed)


def choice_among(choices: Callable[[], Sequence[Choice]]) -> ValueKind[str]:
    def convert(value: object) -> str:
        word, words = str(value).strip().lower(), [str(each.value) for each in choices()]
        if word not in words:
            raise ValueError(f'must be one of {", ".join(words)}; did you mean "{nearest(word, words)}"?')
        return word

    return ValueKind(convert, choices=choices)


def _flag(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"must be true or false; did you mean {nearest(word, ('true', 'false'))}?")
    return word in ("true", "yes", "on", "1")


flag = ValueKind(_flag, "boolean")


def _fraction(value: object) -> Fraction | None:
    """A float counts as the decimal that was written, so that 0.001 is not below a limit of 0.001."""
    spelled = str(value).strip()
    if isinstance(value, float) and math.isfinite(value):
        return Fraction(spelled)
    is_number = re.fullmatch(r"[-+]?(\d{1,30}(\.\d{1,30}|/[1-9]\d{0,9})?|\.\d{1,30})", spelled)
    return Fraction(spelled) if is_number else None


def _within(low: float, high: float, noun: str) -> Callable[[object], Fraction]:
    least, most = Fraction(str(low)), Fraction(str(high))

    def convert(value: object) -> Fraction:
        parsed = _fraction(value)
        if parsed is None or not least <= parsed <= most:
            hint = "" if parsed is None else f"; the nearest is {low if parsed < least else high:g}"
            raise ValueError(f"must be {noun} from {low:g} to {high:g}{hint}")
        return parsed

    return convert


def whole(low: int, high: int, step: int = 1) -> ValueKind[int]:
    noun = {1: "a whole number", 2: "an even number"}.get(step, f"a multiple of {step}")
    within = _within(low, high, noun)

    def convert(value: object) -> int:
        parsed = within(value)
        if parsed % step:
            raise ValueError(f"must be {noun}; the nearest is {round(parsed / step) * step}")
        return int(parsed)

    return ValueKind(convert, "integer", low, high, step)


def levels(labels: Mapping[int, str]) -> ValueKind[int]:
    """Consecutive whole numbers, which a form offers by name."""
    low, high, choices = min(labels), max(labels), [Choice(*pair) for pair in labels.items()]
    return ValueKind(whole(low, high), "integer", low, high, 1, lambda: choices)


def number(low: float, high: float) -> ValueKind[float]:
    within = _within(low, high, "a number")
    return ValueKind(lambda value: float(within(value)), "number", low, high)


def ratio(low: float, high: float) -> ValueKind[Fraction]:
    """12.5 or "30000/1001"."""
    return ValueKind(_within(low, high, "a number"), "number", low, high)


def ipv4_address(value: object) -> str:
    try:
        return str(ipaddress.IPv4Address(str(value).strip()))
    except ValueError:
        raise ValueError('must be an IPv4 address, such as "10.74.47.1"') from None


def host(value: object) -> str:
    name = text(253)(value)
    if re.fullmatch(r"[\d.]+", name):
        return ipv4_address(name)
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?", name, re.ASCII):
        raise ValueError("must be a host name or an IPv4 address, without a port")
    return name


def interface(value: object) -> str:
    name = text(15)(value)
    if not re.fullmatch(r"\w[\w.-]*", name, re.ASCII):
        raise ValueError('must be the name of a network interface, such as "wlan0"')
    return name
