"""The kinds of value that only a settings file has, besides those in `shared_proto.settings.kinds`."""

import re
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from shared_proto.errors import OverhearError
from shared_proto.quantities import parse_bit_rate as parse_bit_rate
from shared_proto.quantities import parse_size as parse_size
from shared_proto.settings.kinds import T, whole
from shared_proto.settings.kinds import text as text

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


def option(name: str, kind: Callable[[object], T], value: object) -> T:
    """Check a command-line option as if it stood in a file."""
    try:
        return kind(value)
    except ValueError as error:
        raise OverhearError(f"{name} {error}") from None


def path(value: object) -> Path:
    """The reader then takes it relative to the settings file."""
    spelled = text(4096)(value)
    if re.match(r"[A-Za-z]:[\\/]", spelled):
        raise ValueError("is a Windows path; give a path on the machine that runs Overhear")
    try:
        return Path(spelled.replace("\\", "/")).expanduser()
    except RuntimeError:
        raise ValueError("names the home folder of an unknown user") from None


def hub_name(value: object) -> str:
    if not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*(@\w[\w.-]*)?", spelled := text(200)(value), re.ASCII):
        raise ValueError("must be owner/name, or owner/name@revision")
    return spelled


def url(*schemes: str) -> Callable[[object], str]:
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
