"""Users, their sessions and API tokens. Only hashes of passwords and secrets reach the disk."""

import hashlib
import secrets
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import EllipsisType
from typing import Literal, NamedTuple, TypeAlias

from basestation.web.access import accounts_file, passwords
from basestation.web.access.accounts_file import AccountsFileError, DamagedAccountsError
from shared_proto.errors import OverhearError

Role: TypeAlias = Literal["admin", "viewer"]
Cameras: TypeAlias = tuple[int, ...] | None  # those that a viewer may see; None is all

FIRST_ADMIN = "admin"
MAX_USERS = 200
MAX_TOKENS = 200
MAX_SESSIONS_PER_USER = 50
SESSION_SECONDS = 30 * 86400

_PATIENCE_S = 0.25  # for a write in progress, after which a reader makes do with what is in memory


class NoSuchAccountError(OverhearError):
    pass


@dataclass(frozen=True)
class Identity:
    name: str
    role: Role
    kind: Literal["user", "token", "link"] = "user"
    cameras: Cameras = None

    @property
    def title(self) -> str:
        """As the event log names it."""
        return f"the token {self.name}" if self.kind == "token" else self.name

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


class _User(NamedTuple):
    identity: Identity
    password: str  # its hash
    key: str | None  # users of the first release have none


class _Session(NamedTuple):
    user: str
    password: str  # the user's hash when it was opened; it ends with that password
    expires: int


@dataclass(frozen=True)
class _Contents:
    users: dict[bytes, _User] = field(default_factory=dict)  # by folded name
    sessions: dict[bytes, _Session] = field(default_factory=dict)  # by digest
    tokens: dict[bytes, Token] = field(default_factory=dict)
    has_events: bool = False


class Accounts:
    """Thread-safe, and safe to open from a second process while the base runs.

    Questions are answered from memory, and sessions open and close there, so that neither waits for the disk
    or needs room on it. `save` writes the sessions, and `refresh` takes in what other processes have changed.
    Unless `strict`, a file that cannot be read leaves its cause in `fault`, and lets nobody in.
    """

    def __init__(self, folder: Path, clock: Callable[[], float] = time.time, *, strict: bool = True) -> None:
        self.fault: AccountsFileError | None = None
        self.was_read = False
        self.unsaved = threading.Event()  # set when `save` has work to do
        self._path, self._clock = folder / accounts_file.FILE_NAME, clock
        self._file_lock, self._session_lock = threading.Lock(), threading.Lock()
        self._contents = _Contents()
        self._pending: dict[bytes, _Session | None] = {}  # None: closed
        self.refresh()
        if strict and self.fault:
            raise self.fault

    @classmethod
    def start_again(cls, folder: Path) -> tuple[str, Path]:
        """Replace a damaged file with one that has only an admin. Returns the password and the old file.

        Nothing is salvaged, since a damaged row might give a viewer more cameras.
        """
        draft = folder / "new" / accounts_file.FILE_NAME
        try:
            password = cls(draft.parent).create_first_admin() or cls(draft.parent).reset_password(FIRST_ADMIN)
            return password, accounts_file.replace(folder / accounts_file.FILE_NAME, draft)
        finally:
            with suppress(OSError):
                draft.unlink(missing_ok=True)
                draft.parent.rmdir()

    def close(self) -> None:
        self.save()

    def refresh(self) -> None:
        """If the file has become unreadable, what was last read stays in force."""
        if not self._file_lock.acquire(timeout=_PATIENCE_S):
            return
        try:
            with accounts_file.transaction(self._path) as db:
                self._contents = self._read(db)
            self.fault, self.was_read = None, True
        except AccountsFileError as error:
            self.fault = error
        finally:
            self._file_lock.release()

    def save(self) -> None:
        """Sessions that find no room on the disk stay in memory for the next try."""
        self.unsaved.clear()
        with self._session_lock:
            pending = dict(self._pending)
        now = int(self._clock())
        # One that was opened under a clock far ahead must not outlast the return to true time by as much.
        overlong = any(s.expires > now + 2 * SESSION_SECONDS for s in self._contents.sessions.values())
        if not pending and not overlong:
            return
        try:
            with self._transaction() as db:
                for digest, session in pending.items():
                    _write_session(db, digest, session)
                db.execute("DELETE FROM sessions WHERE expires < ?", (now,))
                db.execute("UPDATE sessions SET expires = min(expires, ?)", (now + SESSION_SECONDS,))
        except AccountsFileError:
            return
        with self._session_lock:
            for digest, session in pending.items():
                if self._pending.get(digest, ...) == session:
                    del self._pending[digest]

    def leave_event(self, text: str) -> None:
        """For a command beside the base, which alone writes the event log, and may not be running."""
        with self._transaction() as db:
            db.execute(accounts_file.EVENTS)
            db.execute("INSERT INTO events VALUES (?)", (text,))

    def take_events(self) -> list[str]:
        if self._contents.has_events:
            with suppress(AccountsFileError):
                with self._transaction() as db:
                    texts = [str(text) for (text,) in db.execute("SELECT text FROM events")]
                    db.execute("DELETE FROM events")
                return texts
        return []

    def create_first_admin(self) -> str | None:
        """Give a site without users one, and return that user's password."""
        if self.users():
            return None
        password = passwords.random()
        self.add_user(FIRST_ADMIN, password, "admin")
        return password

    def reset_password(self, name: str) -> str:
        password = passwords.random()
        self.change_user(name, password=password)
        return password

    def users(self) -> list[Identity]:
        return [user.identity for user in self._contents.users.values()]

    def key_of(self, identity: Identity) -> str:
        """Stands for this account, and for no later one of the same name. It is no secret."""
        parts: list[object] = [identity.kind, identity.name]
        if identity.kind == "token":
            parts += (
                f"{token.id} {token.created_ms}" for token in self.tokens() if token.name == identity.name
            )
        elif identity.kind == "user" and (user := self._find(identity.name)) and user.key:
            parts.append(user.key)
        return " ".join(map(str, parts))

    def add_user(
        self, name: str, password: str, role: Role, cameras: Iterable[int] | None = None
    ) -> Identity:
        row = name, role, _packed(role, cameras), passwords.hashed(password)
        with self._transaction() as db:
            if db.execute("SELECT count(*) FROM users").fetchone()[0] >= MAX_USERS:
                raise OverhearError(f"a site can have at most {MAX_USERS} users")
            if not db.execute("INSERT OR IGNORE INTO users VALUES (?, ?, ?, ?)", row).rowcount:
                raise OverhearError(f"there is already a user named {name}")
            db.execute(accounts_file.USER_KEYS)
            db.execute("REPLACE INTO user_keys VALUES (?, ?)", (name, secrets.token_hex(16)))
        return _user(*row[:3])

    def change_user(
        self,
        name: str,
        *,
        password: str | None = None,
        role: Role | None = None,
        cameras: Iterable[int] | EllipsisType | None = ...,
    ) -> Identity:
        """A new password ends all of the user's sessions."""
        hashed = None if password is None else passwords.hashed(password)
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
            return _user(
                *db.execute("SELECT name, role, cameras FROM users WHERE name = ?", (name,)).fetchone()
            )

    def remove_user(self, name: str) -> None:
        with self._changing(name) as db:
            db.execute("DELETE FROM users WHERE name = ?", (name,))

    def check_password(self, name: str, password: str) -> Identity | None:
        self.refresh()
        user = self._find(name)
        return (
            user.identity if passwords.matches(password, user.password if user else None) and user else None
        )

    def open_session(self, name: str) -> str:
        if (user := self._find(name)) is None:
            raise NoSuchAccountError(f"there is no user named {name}")
        secret, name = secrets.token_urlsafe(32), user.identity.name
        with self._session_lock:
            self._pending[_digest(secret)] = _Session(
                name, user.password, int(self._clock()) + SESSION_SECONDS
            )
            own = [digest for digest, session in self._pending.items() if session and session.user == name]
            for digest in own[:-MAX_SESSIONS_PER_USER]:
                del self._pending[digest]
        self.unsaved.set()
        return secret

    def close_session(self, secret: str) -> None:
        if self.by_session(secret):
            with self._session_lock:
                self._pending[_digest(secret)] = None
            self.unsaved.set()

    def by_session(self, secret: str) -> Identity | None:
        digest = _digest(secret)
        with self._session_lock:
            session = self._pending.get(digest, self._contents.sessions.get(digest))
        if session is None or session.expires <= self._clock():
            return None
        user = self._find(session.user)
        return user.identity if user and user.password == session.password else None

    def tokens(self) -> list[Token]:
        return list(self._contents.tokens.values())

    def add_token(self, name: str, role: Role, cameras: Iterable[int] | None = None) -> tuple[Token, str]:
        """The token and its secret, which cannot be had again."""
        secret, now_ms = f"ovh_{secrets.token_hex(20)}", int(self._clock() * 1000)
        packed = _packed(role, cameras)
        with self._transaction() as db:
            if db.execute("SELECT count(*) FROM tokens").fetchone()[0] >= MAX_TOKENS:
                raise OverhearError(f"a site can have at most {MAX_TOKENS} tokens")
            if db.execute("SELECT 1 FROM tokens WHERE name = ?", (name,)).fetchone():
                raise OverhearError(f"there is already a token called {name}")
            row = db.execute(
                "INSERT INTO tokens VALUES (NULL, ?, ?, ?, ?, ?)",
                (_digest(secret), name, role, packed, now_ms),
            )
        return Token(row.lastrowid or 0, name, role, _unpacked(packed), now_ms), secret

    def remove_token(self, token: int) -> str:
        """Returns its name."""
        with self._transaction() as db:
            if (row := db.execute("SELECT name FROM tokens WHERE id = ?", (token,)).fetchone()) is None:
                raise NoSuchAccountError(f"there is no token {token}")
            db.execute("DELETE FROM tokens WHERE id = ?", (token,))
        return str(row[0])

    def by_token(self, secret: str) -> Identity | None:
        token = self._contents.tokens.get(_digest(secret))
        return Identity(token.name, token.role, "token", token.cameras) if token else None

    def _find(self, name: str) -> _User | None:
        return self._contents.users.get(_folded(name))

    def _read(self, db: sqlite3.Connection) -> _Contents:
        if not db.in_transaction:
            db.execute("BEGIN")  # so that all tables are of one moment
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        keys = dict(db.execute("SELECT user, key FROM user_keys")) if "user_keys" in tables else {}
        users = db.execute("SELECT name, role, cameras, password FROM users ORDER BY name").fetchall()
        tokens = db.execute("SELECT name, role, cameras, digest, id, created_ms FROM tokens").fetchall()
        sessions = db.execute(
            "SELECT digest, name, password, expires FROM sessions JOIN users ON name = user"
        ).fetchall()
        if (
            db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",)
            or not all(_is_sound(*row[:3]) for row in users + tokens)
            or not all(passwords.is_hash(row[3]) for row in users)
            or not all(isinstance(row[-1], int) for row in sessions + tokens)
        ):
            raise DamagedAccountsError(self._path)
        return _Contents(
            {_folded(row[0]): _User(_user(*row[:3]), row[3], keys.get(row[0])) for row in users},
            {digest: _Session(*row) for digest, *row in sessions},
            {
                digest: Token(number, name, role, _unpacked(cameras), made)
                for name, role, cameras, digest, number, made in tokens
            },
            "events" in tables and db.execute("SELECT 1 FROM events").fetchone() is not None,
        )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._file_lock:
            with accounts_file.transaction(self._path) as db:
                yield db
                contents = self._read(db)
            self._contents = contents

    @contextmanager
    def _changing(self, name: str) -> Iterator[sqlite3.Connection]:
        with self._transaction() as db:
            row = db.execute("SELECT role FROM users WHERE name = ?", (name,)).fetchone()
            if row is None:
                raise NoSuchAccountError(f"there is no user named {name}")
            yield db
            if row[0] == "admin" and not db.execute("SELECT 1 FROM users WHERE role = 'admin'").fetchone():
                raise OverhearError(f"{name} is the only admin; make another one first")


def _write_session(db: sqlite3.Connection, digest: bytes, session: _Session | None) -> None:
    if session is None:
        db.execute("DELETE FROM sessions WHERE digest = ?", (digest,))
        return
    db.execute(
        "REPLACE INTO sessions SELECT ?, name, ? FROM users WHERE name = ? AND password = ?",
        (digest, session.expires, session.user, session.password),
    )
    db.execute(
        "DELETE FROM sessions WHERE rowid IN"
        " (SELECT rowid FROM sessions WHERE user = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
        (session.user, MAX_SESSIONS_PER_USER),
    )


def _is_sound(name: object, role: object, cameras: object) -> bool:
    return isinstance(name, str) and role in ("admin", "viewer") and isinstance(cameras, bytes | None)


def _folded(name: str) -> bytes:
    """As SQLite's NOCASE compares: only ASCII letters have a case."""
    return name.encode(errors="surrogatepass").lower()


def _user(name: str, role: Role, cameras: bytes | None) -> Identity:
    return Identity(name, role, "user", _unpacked(cameras))


def _packed(role: Role | None, cameras: Iterable[int] | None) -> bytes | None:
    if role == "admin" and cameras is not None:
        raise OverhearError("only a viewer can be limited to some cameras")
    return None if cameras is None else bytes(sorted(set(cameras)))


def _unpacked(cameras: bytes | None) -> Cameras:
    return None if cameras is None else tuple(cameras)


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="surrogatepass")).digest()
