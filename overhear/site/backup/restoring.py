"""Makes a site of a backup. It writes only in the folder that it is given, and overwrites nothing."""

import filecmp
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from basestation.ingest.keyring import Keyring
from basestation.recording.store.segments import sync_path
from overhear.config import BaseConfig, load_base
from overhear.config.schema import commented
from overhear.config.text import read_toml
from overhear.site.backup.archive import Manifest, unpack
from overhear.site.backup.contents import SETTINGS, is_segment, paths_of
from overhear.site.files import write_through
from shared_proto.errors import OverhearError

_ORIGINAL = f"{SETTINGS}.original"


def restore_backup(file: Path, folder: Path, ask_passphrase: Callable[[], str]) -> tuple[Manifest, list[str]]:
    """Also returns what the operator should know. The folder may hold the site's video already."""
    folder = Path(os.path.abspath(folder))
    if (folder / SETTINGS).exists():
        raise OverhearError(f"{folder} holds a site already, and a site is never overwritten")
    is_new = not folder.exists()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".restoring-", dir=folder) as scratch:
            staged = Path(scratch)
            manifest = unpack(file, staged, ask_passphrase)
            notes = _gather(staged, folder, manifest.places)
            keys = load_base(staged).site.keys
            Keyring.open(keys)
            if _differs(keys, folder / keys.relative_to(staged)):
                raise OverhearError(f"{folder} holds other keys already, and keys are never overwritten")
            return manifest, notes + _move_in(staged, folder)
    finally:
        if is_new:
            with suppress(OSError):  # it is empty only after a failure
                folder.rmdir()


def _gather(staged: Path, folder: Path, places: dict[str, str]) -> list[str]:
    """Points the settings at the restored files, where they named places on the old machine."""
    settings = staged / SETTINGS
    named = paths_of(load_base(settings))
    moved = {key: places[key] for key in named.keys() & places.keys() if named[key] != staged / places[key]}
    if not moved:
        return []
    sections = {name: keys for name, keys in read_toml(settings).items() if isinstance(keys, dict)}
    given = {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()}
    settings.replace(staged / _ORIGINAL)
    write_through(
        settings, commented(BaseConfig(), "An Overhear base station.", given | moved).encode(), 0o600
    )
    notes = [
        "[{}] {} was {}, and is now {}.".format(*key.split("."), given[key], folder / place)
        for key, place in sorted(moved.items())
    ]
    return [*notes, f"The settings as they were are in {folder / _ORIGINAL}."]


def _move_in(staged: Path, folder: Path) -> list[str]:
    """The settings come last, so that a restore that was cut off can be run again."""
    notes, owner = [], folder.stat()
    for path in sorted(staged.rglob("*"), key=lambda path: (path == staged / SETTINGS, path)):
        target = folder / path.relative_to(staged)
        if os.path.lexists(target):
            if path.is_file() and _differs(path, target):
                notes.append(f"{target} was there already, and stays as it is.")
            continue
        if path.is_dir():
            target.mkdir(0o700)
        elif is_segment(target) and any(target.parent.iterdir()):
            continue
        else:
            shutil.move(path, target)
            sync_path(target)
        if os.geteuid() == 0:  # run through sudo, for a base with its own user
            os.chown(target, owner.st_uid, owner.st_gid)
        sync_path(target.parent)
    return notes


def _differs(new: Path, present: Path) -> bool:
    return present.exists() and not filecmp.cmp(new, present, shallow=False)
