"""Names for cameras, taken from where their pictures come from."""

import os
import re
import unicodedata
from collections.abc import Sequence
from itertools import count
from pathlib import Path

MAX_NAME_BYTES = 64


def is_url(location: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+]*://", location) is not None


def url_host(url: str) -> str:
    """Host and port alone: cameras take passwords before the host, in the path and in the query."""
    rest = url.partition("://")[2]
    authority = re.split(r"[/?#]", rest)[0]
    if "@" in authority or not re.fullmatch(r"([\w.-]+|\[[\w:.%]+\])(:[0-9]+)?", authority):
        # A password may itself hold an unescaped @ or /.
        return re.split(r"[/?#]", rest.rpartition("@")[2])[0]
    return authority.partition(":")[0] if "@" in rest else authority


def camera_names(locations: Sequence[str]) -> list[str]:
    """Each file's stem or folder's name, made unique even on a file system that ignores case."""
    stems = [_shorten(_stem(location), MAX_NAME_BYTES) for location in locations]
    reserved = {_folded(stem) for stem in stems}
    given: set[str] = set()
    names = []
    for stem in stems:
        name = stem
        if _folded(stem) in given:
            numbered = (_shorten(stem, MAX_NAME_BYTES - len(f"-{n}")) + f"-{n}" for n in count(2))
            name = next(name for name in numbered if _folded(name) not in reserved)
            reserved.add(_folded(name))
        given.add(_folded(name))
        names.append(name)
    return names


def _stem(location: str) -> str:
    if is_url(location):
        stem = re.sub(r":[0-9]+$", "", url_host(location))
    else:
        path = Path(os.path.abspath(location))
        # Not Path.stem, which treats leading and trailing dots differently from Python 3.14.
        stem = path.name if os.path.isdir(path) else re.sub(r"(?<=.)\.[^.]+\Z", "", path.name, flags=re.S)
    # Control characters, and bytes that were not UTF-8, can be neither shown nor sent.
    stem = "".join("_" if unicodedata.category(letter) in ("Cc", "Cs") else letter for letter in stem)
    return stem if stem.strip(". ") else "camera"


def _shorten(name: str, limit: int) -> str:
    return name.encode()[:limit].decode(errors="ignore")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
