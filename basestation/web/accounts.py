"""Users, their sessions and API tokens. Only hashes of passwords and secrets reach the disk."""

import hashlib
import hmac
import secrets
import sqlite3
import threading
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import EllipsisType
from typing import Literal, TypeAlias

from shared_proto.errors import OverhearError

Role: TypeAlias = Literal["admin", "viewer"]
Cameras: TypeAlias = tuple[int, ...] | None  # those that a viewer may see; None is all

VERSION = 1
FIRST_ADMIN = "admin"
MIN_PASSWORD = 8
MAX_PASSWORD = 256
MAX_USERS = 200
MAX_TOKENS = 200
MAX_SESSIONS_PER_USER = 50
SESSION_SECONDS = 30 * 86400

_SCRYPT = (2**14, 8, 5)  # n, r, p: 16 MB, which a Pi can spare
_PASSWORD_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that are easily misread
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS users (
    name TEXT PRIMARY KEY COLLATE NOCASE, role TEXT, cameras BLOB, password TEXT);
CREATE TABLE IF NOT EXISTS sessions (
    digest BLOB PRIMARY KEY, user TEXT COLLATE NOCASE REFERENCES users ON DELETE CASCADE, expires INTEGER);
CREATE TABLE IF NOT EXISTS tokens (
    id INTEGER PRIMARY KEY AUTOINCREMENT, digest BLOB UNIQUE, name TEXT, role TEXT, cameras BLOB,
    created_ms INTEGER);
PRAGMA user_version = {VERSION};
"""


class NoSuchAccountError(OverhearError):
    pass


@dataclass(frozen=True)
class Identity:
    name: str
    role: Role
    kind: Literal["user", "token", "link"] = "user"
    cameras: Cameras = None

    def may_see(self, camera: int | None) -> bool:
        """None stands for the site as a whole."""
        return camera is None or self.cameras is None or camera in self.cameras


@dataclass(frozen=True)
class Token:
    id: int
    name: str
    role: Role
    cameras: Cameras
    created_ms: int


class Accounts:
    """Thread-safe, and safe to open from a second process while the base runs."""

    def __init__(self, folder: Path, clock: Callable[[], float] = time.time) -> None:
        self._clock, self._lock = clock, threading.Lock()
        path = folder / "accounts.db"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.touch(mode=0o600)
            self._db = sqlite3.connect(path, check_same_thread=False)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version == 0:
                self._db.executescript(_SCHEMA)
            self._db.execute("PRAGMA foreign_keys = ON")
        except (OSError, sqlite3.Error) as error:
            raise OverhearError(f"cannot open {path}: {getattr(error, 'strerror', None) or error}") from error
        if version > VERSION:
            raise OverhearError(f"{path} was written by a newer version of Overhear")

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def create_first_admin(self) -> str | None:
        """Give a site without users one, and return that user's password."""
        if self.users():
            return None
        password = _random_password()
        self.add_user(FIRST_ADMIN, password, "admin")
        return password

    def reset_password(self, name: str) -> str:
        password = _random_password()
        self.change_user(name, password=password)
        return password

    def users(self) -> list[Identity]:
        with self._transaction() as db:
            return [_user(*row) for row in db.execute("SELECT name, role, cameras FROM users ORDER BY name")]

    def add_user(
        self, name: str, password: str, role: Role, cameras: Iterable[int] | None = None
    ) -> Identity:
        row = name, role, _packed(role, cameras), _hash_new(password)
        with self._transaction() as db:
            if db.execute("SELECT count(*) FROM users").fetchone()[0] >= MAX_USERS:
                raise OverhearError(f"a site can have at most {MAX_USERS} users")
            if not db.execute("INSERT OR IGNORE INTO users VALUES (?, ?, ?, ?)", row).rowcount:
                raise OverhearError(f"there is already a user named {name}")
        return _user(*row[:3])

    def change_user(
        self,
        name: str,
        *,
        password: str | None = None,
        role: Role | None = None,
        cameras: Iterable[int] | EllipsisType | None = ...,
    ) -> None:
        """A new password ends all of the user's sessions."""
        hashed = None if password is None else _hash_new(password)
        with self._changing(name) as db:
            db.execute(
                "UPDATE users SET password = coalesce(?, password), role = coalesce(?, role) WHERE name = ?",
                (hashed, role, name),
            )
            (role,) = db.execute("SELECT role FROM users WHERE name = ?", (name,)).fetchone()
            if cameras is not ... or role == "admin":
                packed = None if cameras is ... else _packed(role, cameras)
                db.execute("UPDATE users SET cameras = ? WHERE name = ?", (packed, name))
            if hashed:
                db.execute("DELETE FROM sessions WHERE user = ?", (name,))

    def remove_user(self, name: str) -> None:
        with self._changing(name) as db:
            db.execute("DELETE FROM users WHERE name = ?", (name,))

    def check_password(self, name: str, password: str) -> Identity | None:
        with self._transaction() as db:
            row = db.execute(
                "SELECT password, name, role, cameras FROM users WHERE name = ?", (name,)
            ).fetchone()
        if row is None:
            _hash(password, bytes(16), *_SCRYPT)  # so that the time taken does not tell which names exist
            return None
        _, n, r, p, salt, _ = row[0].split("$")
        matches = hmac.compare_digest(_hash(password, bytes.fromhex(salt), int(n), int(r), int(p)), row[0])
        return _user(*row[1:]) if matches else None

    def open_session(self, name: str) -> str:
        secret, now = secrets.token_urlsafe(32), int(self._clock())
        with self._transaction() as db:
            db.execute(
                "INSERT INTO sessions SELECT ?, name, ? FROM users WHERE name = ?",
                (_digest(secret), now + SESSION_SECONDS, name),
            )
            db.execute(
                "DELETE FROM sessions WHERE expires < ? OR rowid IN"
                " (SELECT rowid FROM sessions WHERE user = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                (now, name, MAX_SESSIONS_PER_USER),
            )
        return secret

    def close_session(self, secret: str) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM sessions WHERE digest = ?", (_digest(secret),))

    def by_session(self, secret: str) -> Identity | None:
        with self._transaction() as db:
            row = db.execute(
                "SELECT name, role, cameras FROM sessions JOIN users ON name = user"
                " WHERE digest = ? AND expires > ?",
                (_digest(secret), self._clock()),
            ).fetchone()
        return _user(*row) if row else None

    def tokens(self) -> list[Token]:
        with self._transaction() as db:
            rows = db.execute("SELECT id, name, role, cameras, created_ms FROM tokens").fetchall()
        return [Token(id, name, role, _unpacked(cameras), made) for id, name, role, cameras, made in rows]

    def add_token(self, name: str, role: Role, cameras: Iterable[int] | None = None) -> tuple[Token, str]:
        """The token and its secret, which cannot be had again."""
        secret, now_ms = f"ovh_{secrets.token_hex(20)}", int(self._clock() * 1000)
        packed = _packed(role, cameras)
        with self._transaction() as db:
            if db.execute("SELECT count(*) FROM tokens").fetchone()[0] >= MAX_TOKENS:
                raise OverhearError(f"a site can have at most {MAX_TOKENS} tokens")
            if db.execute("SELECT 1 FROM tokens WHERE name = ?", (name,)).fetchone():
                raise OverhearError(f"there is already a token called {name}")  # exports belong to the name
            row = db.execute(
                "INSERT INTO tokens VALUES (NULL, ?, ?, ?, ?, ?)",
                (_digest(secret), name, role, packed, now_ms),
            )
        return Token(row.lastrowid or 0, name, role, _unpacked(packed), now_ms), secret

    def remove_token(self, token: int) -> None:
        with self._transaction() as db:
            if not db.execute("DELETE FROM tokens WHERE id = ?", (token,)).rowcount:
                raise NoSuchAccountError(f"there is no token {token}")

    def by_token(self, secret: str) -> Identity | None:
        with self._transaction() as db:
            row = db.execute(
                "SELECT name, role, cameras FROM tokens WHERE digest = ?", (_digest(secret),)
            ).fetchone()
        return Identity(row[0], row[1], "token", _unpacked(row[2])) if row else None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._db:
                yield self._db
        except sqlite3.OperationalError as error:
            raise OverhearError(f"cannot use the accounts file: {error}") from error

    @contextmanager
    def _changing(self, name: str) -> Iterator[sqlite3.Connection]:
        with self._transaction() as db:
            row = db.execute("SELECT role FROM users WHERE name = ?", (name,)).fetchone()
            if row is None:
                raise NoSuchAccountError(f"there is no user named {name}")
            yield db
            if row[0] == "admin" and not db.execute("SELECT 1 FROM users WHERE role = 'admin'").fetchone():
                raise OverhearError(f"{name} is the only admin; make another one first")


def _user(name: str, role: Role, cameras: bytes | None) -> Identity:
    return Identity(name, role, "user", _unpacked(cameras))


def _packed(role: Role | None, cameras: Iterable[int] | None) -> bytes | None:
    if role == "admin" and cameras is not None:
        raise OverhearError("only a viewer can be limited to some cameras")
    return None if cameras is None else bytes(sorted(set(cameras)))


def _unpacked(cameras: bytes | None) -> Cameras:
    return None if cameras is None else tuple(cameras)


def _random_password() -> str:
    return "-".join("".join(secrets.choice(_PASSWORD_LETTERS) for _ in range(4)) for _ in range(4))


def _hash_new(password: str) -> str:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise OverhearError(f"a password needs {MIN_PASSWORD} to {MAX_PASSWORD} characters")
    return _hash(password, secrets.token_bytes(16), *_SCRYPT)


def _hash(password: str, salt: bytes, n: int, r: int, p: int) -> str:
    # Phones and laptops compose accents differently.
    typed = unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")
    key = hashlib.scrypt(typed, salt=salt, n=n, r=r, p=p, dklen=32, maxmem=256 * n * r)
    return f"scrypt${n}${r}${p}${salt.hex()}${key.hex()}"


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="surrogatepass")).digest()
