"""The SQLite file behind the accounts. Each use opens it anew, so it may be replaced under a running base."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from shared_proto.errors import OverhearError

VERSION = 1
FILE_NAME = "accounts.db"

# These two are made when first needed. A release that does not know them leaves them alone.
USER_KEYS = """CREATE TABLE IF NOT EXISTS user_keys (
    user TEXT PRIMARY KEY COLLATE NOCASE REFERENCES users ON DELETE CASCADE, key TEXT)"""
EVENTS = "CREATE TABLE IF NOT EXISTS events (text TEXT)"  # that the base has yet to log
_SCHEMA = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS users (
    name TEXT PRIMARY KEY COLLATE NOCASE, role TEXT, cameras BLOB, password TEXT);
CREATE TABLE IF NOT EXISTS sessions (
    digest BLOB PRIMARY KEY, user TEXT COLLATE NOCASE REFERENCES users ON DELETE CASCADE, expires INTEGER);
CREATE TABLE IF NOT EXISTS tokens (
    id INTEGER PRIMARY KEY AUTOINCREMENT, digest BLOB UNIQUE, name TEXT, role TEXT, cameras BLOB,
    created_ms INTEGER);
PRAGMA user_version = {VERSION};
COMMIT;
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)  # the last: a table is gone


class AccountsFileError(OverhearError):
    """The file cannot be read or written at present."""


class DamagedAccountsError(AccountsFileError):
    def __init__(self, path: Path) -> None:
        super().__init__(
            f"cannot open {path}: it is damaged; restore it from a backup,"
            " or run `overhear password` on the base to start again with a new admin"
        )


@contextmanager
def transaction(path: Path) -> Iterator[sqlite3.Connection]:
    """Makes the file if there is none."""
    try:
        if not path.exists():
            _create(path)
        with closing(sqlite3.connect(path)) as db:
            db.text_factory = lambda text: text.decode()  # whose failure can be told from others
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                raise AccountsFileError(
                    f"{path} was written by a newer version of Overhear; upgrade this one"
                )
            if version == 0:
                db.executescript(_SCHEMA)
            db.execute("PRAGMA foreign_keys = ON")
            with db:
                yield db
    except UnicodeDecodeError as error:
        raise DamagedAccountsError(path) from error
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
            raise DamagedAccountsError(path) from error
        raise AccountsFileError(f"cannot use {path}: {error}; check its disk and its owner") from error
    except OSError as error:
        raise AccountsFileError(
            f"cannot use {path}: {error.strerror}; check its disk and its owner"
        ) from error


def replace(path: Path, new: Path) -> Path:
    """Put another file in a damaged one's place. Returns where the damaged one is kept."""
    number = 1
    while (kept := path.with_name(f"{path.name}.damaged-{number}")).exists():
        number += 1
    try:
        kept.write_bytes(b"")
        kept.chmod(0o600)
        kept.write_bytes(path.read_bytes())
        path.with_name(f"{path.name}-journal").unlink(missing_ok=True)
        _give_to_owner(new, path.parent)
        new.replace(path)  # in one step, or a running base would take the gap for a new site
    except OSError as error:
        raise AccountsFileError(f"cannot replace {path}: {error.strerror}") from error
    return kept


def _create(path: Path) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.touch(mode=0o600)
    _give_to_owner(path, path.parent)


def _give_to_owner(path: Path, folder: Path) -> None:
    if os.geteuid() == 0:  # run through sudo, for a base with its own user
        with suppress(OSError):
            os.chown(path, folder.stat().st_uid, folder.stat().st_gid)
