"""TOML as editors really save it: any Unicode encoding, any line ending, typographic quotes and spaces."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from shared_proto.errors import OverhearError

MAX_BYTES = 256 * 1024
# Reading costs the square of these, and no setting comes near any.
MAX_DIGITS = 1000
MAX_KEY_PARTS = 8
MAX_QUOTES = 100  # in one line

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_STRING_OR_COMMENT = re.compile(
    r"""(
      "(?:[^"\\\n]|\\.)*" | '[^'\n]*'
    | ["“”„][^"“”\n]*["“”] | ['‘’][^\n]*?['‘’](?=[^\S\n]*+(?:\#|$))
    | \#[^\n]*
    )""",
    re.VERBOSE | re.MULTILINE,
)
_TOML_TEXT = re.compile(  # strings and comments, exactly as the parser finds them
    r""" "{3} (?:[^"\\] | \\. | "(?!""))*+ "{0,5} | '{3} (?:[^'] | '(?!''))*+ '{0,5}
    | " (?:[^"\\\n] | \\[^\n])*+ "? | '[^'\n]*+'? | \#[^\n]*+ """,
    re.VERBOSE | re.DOTALL,
)
_QUOTE = re.compile("[\"'“”„‘’]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def read_toml(path: Path) -> dict[str, Any]:
    text = _decoded(path, _read(path))
    if text.lstrip().startswith("{\\rtf"):
        raise OverhearError(f"{path}: this is rich text; in TextEdit choose Format > Make Plain Text")
    for number, row in enumerate(text.split("\n"), 1):
        if not row.lstrip().startswith("#") and len(_QUOTE.findall(row)) > MAX_QUOTES:
            raise OverhearError(f"{path}: line {number} has more than {MAX_QUOTES} quotation marks")
    text = _tidied(text)
    _check_sizes(path, text)
    if stray := _NOT_UTF8.search(text):
        # Nothing in the file says which code page it is in, and a guess would corrupt a name or a path.
        line = text.count("\n", 0, stray.start()) + 1
        raise OverhearError(f"{path}: line {line} is not UTF-8; save the file with the encoding UTF-8")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise OverhearError(f"{path}: {_explained(error, text)}") from None


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        renamed = Path(f"{path}.txt")
        hint = f"; {renamed.name} exists, so remove the .txt that the editor added"
        found = isinstance(error, FileNotFoundError) and renamed.exists()
        raise OverhearError(f"{path}: {error.strerror}{hint if found else ''}") from None
    if len(data) > MAX_BYTES:
        raise OverhearError(f"{path}: too large for a settings file; the limit is {MAX_BYTES // 1024} KiB")
    return data


def _decoded(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:  # UTF-16 without a mark: TOML starts with ASCII
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        raise OverhearError(f"{path}: not a text file, or cut short") from None
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise OverhearError(f"{path}: not a text file")
    return re.sub("(?<!\r)\r*+\n|[\r\u2028\u2029]", "\n", text)


def _check_sizes(path: Path, text: str) -> None:
    bare = _TOML_TEXT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for number, row in enumerate(bare.split("\n"), 1):
        # Outside strings, only a dotted key has several dots with no `=` or comma between them.
        if any(run.count(".") >= MAX_KEY_PARTS for run in re.split("[=,]", row)):
            cause = f"a key of more than {MAX_KEY_PARTS} parts, or text without quotes"
            raise OverhearError(f"{path}: line {number} has {cause}")
        if any(len(digits) > MAX_DIGITS for digits in re.findall(r"\b\d\w*", row)):
            raise OverhearError(f"{path}: line {number} has a number of more than {MAX_DIGITS} digits")


def _tidied(text: str) -> str:
    """Drop comments, straighten the quotes around strings, and make the spaces between them plain."""
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [re.sub(rf"[^\S\n]|[{_INVISIBLE}]", " ", between) for between in parts[::2]]
    parts[1::2] = [_straightened(token) for token in parts[1::2]]
    return "".join(parts)


def _straightened(token: str) -> str:
    if token.startswith("#"):
        return ""
    quote = "'" if token[0] in "'‘’" else '"'
    return quote + token[1:-1] + quote


def _explained(error: Exception, text: str) -> str:
    """The line is named by its key alone, since its value may hold a camera's password."""
    place = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error))
    if place is None:
        return "not valid TOML"
    lines = text.rstrip().split("\n")
    number = min(int(place[2] or len(lines)), len(lines))
    assignment = re.fullmatch(r"([\w.-]{1,40})\s*+=\s*+(.*)", lines[number - 1].strip())
    if assignment is None:
        return f"line {number}: {place[1].lower()[:80]}; expected [section] or key = value"
    key, value = assignment.groups()
    if "overwrite" in place[1]:
        advice = "is set twice; remove one"
    elif not value:
        advice = "has no value; give it one, or remove the line"
    elif "\\" in value:
        advice = "holds a backslash; use / in paths, or put the value in 'single quotes'"
    elif value.lower() in ("true", "false"):
        advice = f"must be written in lower case: {value.lower()}"
    elif re.fullmatch(r"\d+,\d+", value):
        advice = "holds a comma; write numbers like 1500 or 12.5"
    else:
        advice = f'is not valid; text needs a pair of quotes, as in {key} = "text"'
    return f"line {number}: {key} {advice}"
