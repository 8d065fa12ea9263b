"""The kinds of value that a setting can take. Each is a function that converts, or raises ValueError."""

import difflib
import ipaddress
import re
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path
from typing import TypeAlias, TypeVar
from urllib.parse import urlsplit

from shared_proto.errors import OverhearError
from shared_proto.quantities import parse_bit_rate as parse_bit_rate
from shared_proto.quantities import parse_size as parse_size

T = TypeVar("T")
Kind: TypeAlias = Callable[[object], T]

# ISO 3166-1, which is what the kernel's regulatory database is keyed by.
_COUNTRIES = """
AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT BV BW BY
BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH ER ES ET FI FJ FK
FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR
IS IT JE JM JO JP KE KG KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK
ML MM MN MO MP MQ MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM
PN PR PS PT PW PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF
TG TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI VN VU WF WS YE YT ZA ZM ZW
"""
_MISTAKEN_COUNTRIES = {"UK": "GB", "EN": "GB", "USA": "US", "EL": "GR"}
CHANNELS = (*range(1, 14), *range(36, 65, 4), *range(100, 145, 4), *range(149, 166, 4))


def nearest(word: str, choices: Iterable[str]) -> str:
    return max(choices, key=lambda choice: difflib.SequenceMatcher(None, word[:80].lower(), choice).ratio())


def option(name: str, kind: Kind[T], value: object) -> T:
    """Check a command-line option as if it stood in a file."""
    try:
        return kind(value)
    except ValueError as error:
        raise OverhearError(f"{name} {error}") from None


def text(longest: int = 255) -> Kind[str]:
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


def choice(*choices: str) -> Kind[str]:
    def convert(value: object) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            raise ValueError(f'must be one of {", ".join(choices)}; did you mean "{nearest(word, choices)}"?')
        return word

    return convert


def flag(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"must be true or false; did you mean {nearest(word, ('true', 'false'))}?")
    return word in ("true", "yes", "on", "1")


def _fraction(value: object) -> Fraction | None:
    spelled = str(value).strip()
    is_number = re.fullmatch(r"[-+]?\d{1,30}(\.\d{1,30}|/[1-9]\d{0,9})?", spelled)
    return Fraction(spelled) if is_number else None


def _within(value: object, low: float, high: float, noun: str) -> Fraction:
    parsed = _fraction(value)
    if parsed is None or not low <= parsed <= high:
        hint = "" if parsed is None else f"; the nearest is {low if parsed < low else high:g}"
        raise ValueError(f"must be {noun} from {low:g} to {high:g}{hint}")
    return parsed


def whole(low: int, high: int, step: int = 1) -> Kind[int]:
    noun = {1: "a whole number", 2: "an even number"}.get(step, f"a multiple of {step}")

    def convert(value: object) -> int:
        parsed = _within(value, low, high, noun)
        if parsed % step:
            raise ValueError(f"must be {noun}; the nearest is {round(parsed / step) * step}")
        return int(parsed)

    return convert


def number(low: float, high: float) -> Kind[float]:
    return lambda value: float(_within(value, low, high, "a number"))


def ratio(low: float, high: float) -> Kind[Fraction]:
    """12.5 or "30000/1001"."""
    return lambda value: _within(value, low, high, "a number")


def path(value: object) -> Path:
    """The reader then takes it relative to the settings file."""
    spelled = text(4096)(value)
    if re.match(r"[A-Za-z]:[\\/]", spelled):
        raise ValueError("is a Windows path; give a path on the machine that runs Overhear")
    try:
        return Path(spelled.replace("\\", "/")).expanduser()
    except RuntimeError:
        raise ValueError("names the home folder of an unknown user") from None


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


def url(*schemes: str) -> Kind[str]:
    def convert(value: object) -> str:
        spelled = text(2048)(value)
        try:
            parts = urlsplit(spelled)
            fits = parts.scheme in schemes and parts.hostname and parts.port != 0 and " " not in spelled
        except ValueError:
            fits = False
        if not fits:
            raise ValueError(f"must be a URL such as {schemes[0]}://host:port/path")
        return parts.geturl()

    return convert


def server_of(spelled: str) -> str:
    """A URL without its login, path and query, any of which may be a secret."""
    scheme, mark, rest = spelled.partition("://")
    server = re.split(r"[/?#]", rest.rpartition("@")[2])[0]
    return f"{scheme}://{server}/***" if mark else "***"


def interface(value: object) -> str:
    name = text(15)(value)
    if not re.fullmatch(r"\w[\w.-]*", name, re.ASCII):
        raise ValueError('must be the name of a network interface, such as "wlan0"')
    return name


def passphrase(value: object) -> str:
    phrase = text(63)(value)
    if len(phrase) < 8 or not phrase.isascii():
        raise ValueError("must be 8 to 63 ASCII characters")
    return phrase


def country(value: object) -> str:
    code = str(value).strip().upper()
    if code not in _COUNTRIES.split():
        hint = f'; did you mean "{_MISTAKEN_COUNTRIES[code]}"?' if code in _MISTAKEN_COUNTRIES else ""
        raise ValueError(f"must be a two-letter ISO 3166 country code, such as DE or US{hint}")
    return code


def channel(value: object) -> int:
    wanted = whole(CHANNELS[0], CHANNELS[-1])(value)
    if wanted not in CHANNELS:
        raise ValueError(
            f"is no Wi-Fi channel; the nearest is {min(CHANNELS, key=lambda c: abs(c - wanted))}"
        )
    return wanted
