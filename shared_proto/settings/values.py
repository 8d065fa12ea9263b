"""Named values, as they cross the air: a flat JSON object."""

import json
from collections.abc import Mapping
from fractions import Fraction
from typing import TypeAlias

from shared_proto.errors import MalformedError

Value: TypeAlias = bool | int | float | str


def plain(value: object) -> Value:
    """A setting's value as JSON can hold it. One that is not set is empty."""
    if isinstance(value, Fraction) and Fraction(str(float(value))) == value:
        return int(value) if value.denominator == 1 else float(value)
    return value if isinstance(value, int | float) else "" if value is None else str(value)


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
