"""The backup file: a ZIP archive of a manifest and the site's files, which may be encrypted as a whole."""

import json
import shutil
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import IO, NamedTuple

from basestation.ingest.keyring import Keyring
from basestation.recording.writing.disk import MEMO_NAME, Disk
from overhear.config import BaseConfig
from overhear.site.backup import encryption
from overhear.site.backup.contents import MAX_BYTES, MAX_FILES, SETTINGS, SiteContents
from shared_proto.errors import OverhearError

_VERSION = 1
_MANIFEST, _FOLDER = "backup.json", "site/"
_MANIFEST_BYTES = 16 << 20
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError),
    *(ValueError, KeyError, TypeError, AttributeError, OverflowError),
)


class Manifest(NamedTuple):
    created: str  # in UTC
    places: dict[str, str]  # of what the settings name, by "section.key"


def write_backup(
    config: BaseConfig, target: IO[bytes], passphrase: str | None, but: Iterable[Path | None] = ()
) -> list[str]:
    """Of all `but` some files. The base may be running. Returns what the operator should know."""
    if passphrase is not None:
        encryption.check_passphrase(passphrase)
    Keyring.open(config.site.keys)  # a backup without them must not take a good one's place
    if absence := Disk(config.recording.folder, config.site.keys.with_name(MEMO_NAME)).absence():
        raise OverhearError(f"the cameras' settings are on the recording's disk, and {absence}")
    contents = SiteContents(config, filter(None, but))
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as plain:
        with zipfile.ZipFile(plain, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for place, copy in contents.copies(Path(scratch)):
                copy.chmod(0o600)
                try:
                    archive.write(copy, _FOLDER + place)
                except UnicodeEncodeError:
                    raise OverhearError(f"the name {place!a} is not UTF-8; rename that file") from None
            manifest = {
                "version": _VERSION,
                "overhear": version("overhear-cam"),
                "created": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
                "places": contents.places,
                "files": archive.namelist(),
            }
            archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))
        plain.seek(0)
        if passphrase is None:
            shutil.copyfileobj(plain, target)
        else:
            encryption.encrypt(plain, target, passphrase)
    return contents.notes


def is_backup(file: Path) -> bool:
    with file.open("rb") as source:
        if source.read(len(encryption.MAGIC)) == encryption.MAGIC:
            return True
        try:
            with zipfile.ZipFile(source) as archive:
                return {_MANIFEST, _FOLDER + SETTINGS} <= set(archive.namelist())
        except _DAMAGE:
            return False


def unpack(file: Path, folder: Path, ask_passphrase: Callable[[], str]) -> Manifest:
    """Into an empty folder."""
    with _decrypted(file, ask_passphrase) as source:
        try:
            with zipfile.ZipFile(source) as archive:
                return _extract(archive, folder)
        except OverhearError as error:
            raise OverhearError(f"{file} {error}") from None
        except _DAMAGE:
            raise OverhearError(f"{file} is not a backup of a site, or is damaged or cut short") from None


@contextmanager
def _decrypted(file: Path, ask_passphrase: Callable[[], str]) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        source = stack.enter_context(file.open("rb"))
        if source.read(len(encryption.MAGIC)) != encryption.MAGIC:
            yield source
            return
        passphrase, plain = ask_passphrase(), stack.enter_context(tempfile.TemporaryFile())
        source.seek(0)
        try:
            encryption.decrypt(source, plain, passphrase)
        except OverhearError as error:
            raise OverhearError(f"{file} {error}") from None
        yield plain


def _extract(archive: zipfile.ZipFile, folder: Path) -> Manifest:
    members = archive.infolist()
    # Twice the limit, since files may grow while they are copied.
    if len(members) > 2 * MAX_FILES or sum(member.file_size for member in members) > 2 * MAX_BYTES:
        raise OverhearError("holds more than any backup does")
    with archive.open(_MANIFEST) as text:
        fields = json.loads(text.read(_MANIFEST_BYTES))
    if fields["version"] != _VERSION:
        raise OverhearError("was written by a newer Overhear")
    for name in {*fields["files"], _FOLDER + SETTINGS}:
        path = folder / _within(name.removeprefix(_FOLDER))
        with archive.open(name) as source:
            for parent in reversed(path.relative_to(folder).parents):
                (folder / parent).mkdir(0o700, exist_ok=True)
            path.touch(0o600)
            with path.open("wb") as target:
                shutil.copyfileobj(source, target)
    return Manifest(str(fields["created"]), {key: _within(place) for key, place in fields["places"].items()})


def _within(place: str) -> str:
    if Path(place).is_absolute() or ".." in Path(place).parts:
        raise OverhearError("names a file outside the site's folder")
    return place
