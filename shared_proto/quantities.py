"""Sizes and bit rates as people write them, for settings files, flags and the API. Each raises ValueError."""

import math
import re
from fractions import Fraction


def _quantity(value: object, unit: str, least: int, advice: str) -> int:
    parts = re.fullmatch(rf"(\d{{1,18}}(?:\.\d{{1,9}})?)\s*(?:([kmgt])(i?))?{unit}", str(value).strip(), re.I)
    if parts is None:
        raise ValueError(advice)
    power = " kmgt".index((parts[2] or " ").lower())
    amount: int = math.floor(Fraction(parts[1]) * (1024 if parts[3] else 1000) ** power)
    if amount < least:
        raise ValueError(f"is too small; it {advice}")
    return amount


def parse_size(value: object) -> int:
    """Bytes, from "500M", "20 GB" or "1.5GiB"."""
    return _quantity(value, "b?", 1_000_000, 'must be a size of 1M or more, such as "500M" or "20G"')


def parse_bit_rate(value: object) -> int:
    """Bits per second, from "2M", "800k" or "2 Mbit/s"."""
    advice = 'must be a bit rate of 10k or more, such as "800k" or "2M"'
    return _quantity(value, "(?:(?-i:b)(?:it)?(?:/s|ps)?)?", 10_000, advice)
