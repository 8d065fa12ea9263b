"""`overhear backup` and `overhear restore`."""

import os
import shlex
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from basestation.ingest.keyring import Keyring
from overhear.config import load_base
from overhear.site.backup.archive import is_backup, write_backup
from overhear.site.backup.restoring import restore_backup
from overhear.site.files import explaining_os_errors, read_text
from shared_proto.errors import OverhearError

PassphraseFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Take the passphrase from this file's first line.")
]


def backup(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The site's folder, or its base.toml.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new file, or an earlier backup to replace.")],
    encrypt: Annotated[bool, typer.Option("--encrypt", help="Ask for a passphrase, and encrypt.")] = False,
    passphrase_file: PassphraseFile = None,
) -> None:
    """Save a site's keys, settings, accounts and all else but its video. The base may be running."""
    config = load_base(site)
    with explaining_os_errors(out):
        if not out.parent.is_dir():
            raise OverhearError(f"{out.parent} is not a folder")
        if out.exists() and not (out.is_file() and is_backup(out)):
            raise OverhearError(f"{out} exists and is not a backup; give another name")
        passphrase = _passphrase(passphrase_file, twice=True) if encrypt or passphrase_file else None
        # A backup that fails leaves the earlier one as it was.
        with tempfile.TemporaryDirectory(prefix=".backup-", dir=out.parent) as scratch:
            draft = Path(scratch, "backup")
            draft.touch(0o600)
            with draft.open("wb") as target:
                notes = write_backup(config, target, passphrase, but=(out, passphrase_file))
                target.flush()
                os.fsync(target.fileno())
            draft.replace(out)
        print(f"Saved the site, without its video, in {out} ({out.stat().st_size / 1000:,.0f} kB).")
    if passphrase is None:
        print("It holds every camera's key and is not encrypted, so keep it private.")
    for note in notes:
        print(note, file=sys.stderr)


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="From `overhear backup` or the dashboard.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The site's folder. It is made if need be.")],
    passphrase_file: PassphraseFile = None,
) -> None:
    """Make a site of a backup. Its cameras return as they are, and its users and tokens work as before."""
    with explaining_os_errors(folder):
        manifest, notes = restore_backup(file, folder, lambda: _passphrase(passphrase_file, twice=False))
    config = load_base(folder)
    cameras = ", ".join(key.name for key in Keyring.open(config.site.keys).keys.values()) or "none"
    print(f"Restored {config.site.name} in {folder}, as it was at {manifest.created}. Cameras: {cameras}.")
    print("If you have revoked a camera, a user or a token since then, do so again.")
    for note in notes:
        print(note, file=sys.stderr)
    print(f"To run it here: overhear base {shlex.quote(str(folder))}")
    print(f"For a Pi as the base: overhear card {shlex.quote(str(folder))} --base --boot PATH")


def _passphrase(file: Path | None, twice: bool) -> str:
    if file:
        return next(iter(read_text(file).splitlines()), "")
    if not sys.stdin.isatty():
        raise OverhearError(
            "a passphrase is needed, and there is no terminal to ask at; give --passphrase-file"
        )
    return str(typer.prompt("Passphrase", hide_input=True, confirmation_prompt=twice))
