"""The site's key file: every camera's id, name and secret, and the key that signs updates."""

import fcntl
import json
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from shared_proto.errors import OverhearError
from shared_proto.updates.file import signer_of
from shared_proto.wire.record import MAX_CAMERA_ID
from shared_proto.wire.sealing import KEY_BYTES, NodeKey

MAX_CAMERAS = 32
MAX_NAME_BYTES = 64
# A base gives out ids from here on. They then never clash with those that `overhear card` gives out in
# another copy of the keys, which knows nothing of them.
FIRST_ON_BASE = 101
_VERSION = 1


class Keyring:
    """Changes go to disk at once, under a lock, since a command may run beside the base."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.site = b""
        self.signing_key = b""  # a site that is older than updates has none until its next card
        self.keys: dict[int, NodeKey] = {}
        self.revoked: dict[int, str] = {}  # their ids are never given out again
        self.revoked_by: dict[int, str] = {}
        self._read_at: tuple[int, int] | None = None

    @classmethod
    def create(cls, path: Path) -> Self:
        keyring = cls(path)
        with keyring._locked():
            if path.exists():
                raise OverhearError(f"{path} exists already, and a site's keys are never overwritten")
            keyring.site, keyring.signing_key = os.urandom(KEY_BYTES), os.urandom(KEY_BYTES)
            keyring._save()
        return keyring

    @classmethod
    def open(cls, path: Path) -> Self:
        keyring = cls(path)
        keyring.reload()
        return keyring

    def reload(self) -> bool:
        """Whether the file had changed."""
        try:
            status = self.path.stat()
            if (status.st_ino, status.st_mtime_ns) == self._read_at:
                return False
            self._load(json.loads(self.path.read_bytes()))
        except OSError as error:
            raise OverhearError(f"cannot read the site's keys {self.path}: {error.strerror}") from error
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise OverhearError(f"{self.path} is not a site's key file") from error
        self._read_at = status.st_ino, status.st_mtime_ns
        return True

    @property
    def signer(self) -> bytes:
        return self.signing_key and signer_of(self.signing_key)

    def ensure_signing_key(self) -> None:
        with self._locked():
            self.reload()
            if not self.signing_key:
                self._adopt(os.urandom(KEY_BYTES))
                self._save()

    def find(self, name: str) -> NodeKey | None:
        return next((key for key in self.keys.values() if key.name == name), None)

    def enroll(self, name: str, ids: range = range(1, FIRST_ON_BASE)) -> NodeKey:
        """The key of the camera of this name. If there is none, it is made, with one of `ids` if it can."""
        unprintable = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
        if unprintable or not name.strip() or len(name.encode()) > MAX_NAME_BYTES:
            raise OverhearError(f"a camera's name is 1 to {MAX_NAME_BYTES} bytes of text, not {name!r}")
        self.ensure_signing_key()
        with self._locked():
            self.reload()
            if (key := self.find(name)) is not None:
                return key
            used = self.keys.keys() | self.revoked.keys()
            camera = max(used.intersection(ids), default=ids.start - 1) + 1
            if camera not in ids:
                camera = min(set(range(1, MAX_CAMERA_ID + 2)) - used)
            if len(self.keys) >= MAX_CAMERAS:
                raise OverhearError(f"one base serves at most {MAX_CAMERAS} cameras; revoke one first")
            if camera > MAX_CAMERA_ID:
                raise OverhearError(f"this site has used all of its {MAX_CAMERA_ID} camera ids")
            key = self.keys[camera] = NodeKey(camera, name, os.urandom(KEY_BYTES), self.site, self.signer)
            self._save()
        return key

    def revoke(self, name: str, by: str = "") -> NodeKey:
        with self._locked():
            self.reload()
            if (key := self.find(name)) is None:
                names = ", ".join(key.name for key in self.keys.values()) or "none"
                raise OverhearError(f"no camera is named {name!r}; this site has: {names}")
            self.revoked[key.camera] = self.keys.pop(key.camera).name
            self.revoked_by[key.camera] = by
            self._save()
        return key

    def merge(self, other: "Keyring") -> None:
        """Take in the cameras and the revocations of another copy of this site's keys.

        A camera that does not fit is left out, and named in an error once the rest are saved.
        """
        with self._locked():
            self.reload()
            if other.site != self.site:
                raise OverhearError("these are another site's keys; flash the card again to change sites")
            for camera, name in other.revoked.items():
                if camera not in self.keys or self.keys[camera].name == name:
                    self.keys.pop(camera, None)
                    self.revoked.setdefault(camera, name)
                    if camera in other.revoked_by:
                        self.revoked_by.setdefault(camera, other.revoked_by[camera])
            refusals = []
            for camera, key in other.keys.items():
                if self.keys.get(camera) == key or self.revoked.get(camera) == key.name:
                    continue
                if camera in self.keys or camera in self.revoked or self.find(key.name):
                    refusals.append(f"{key.name} clashes with a camera that was enrolled on the base")
                elif len(self.keys) >= MAX_CAMERAS:
                    refusals.append(f"{key.name} is past the {MAX_CAMERAS} cameras that one base serves")
                else:
                    self.keys[camera] = key
            self._adopt(self.signing_key or other.signing_key)
            self._save()
        if refusals:
            raise OverhearError(f"{'; '.join(refusals)}; give it a card from the dashboard instead")

    def _adopt(self, signing_key: bytes) -> None:
        self.signing_key = signing_key
        signer = self.signer
        self.keys = {camera: replace(key, signer=signer) for camera, key in self.keys.items()}

    def _load(self, fields: dict[str, Any]) -> None:
        if fields["version"] != _VERSION:
            raise OverhearError(f"{self.path} was written by a newer Overhear")
        site = bytes.fromhex(fields["site"])
        keys = [NodeKey(int(c["id"]), c["name"], bytes.fromhex(c["secret"]), site) for c in fields["cameras"]]
        if len(signing_key := bytes.fromhex(fields.get("signing", ""))) not in (0, KEY_BYTES):
            raise ValueError
        if any(len(secret) != KEY_BYTES for secret in (site, *(key.secret for key in keys))):
            raise ValueError
        revoked = {int(camera["id"]): str(camera["name"]) for camera in fields["revoked"]}
        revoked_by = {int(camera["id"]): str(camera["by"]) for camera in fields["revoked"] if "by" in camera}
        if not all(0 < camera <= MAX_CAMERA_ID for camera in (*(key.camera for key in keys), *revoked)):
            raise ValueError
        # Joining refuses what is not text, and encoding what could be neither shown nor stored.
        "".join([*(key.name for key in keys), *revoked.values(), *revoked_by.values()]).encode()
        self.revoked, self.revoked_by = revoked, revoked_by
        self.site, self.keys = site, {key.camera: key for key in keys}
        self._adopt(signing_key)

    def _save(self) -> None:
        cameras = [{"id": k.camera, "name": k.name, "secret": k.secret.hex()} for k in self.keys.values()]
        revoked = [
            {"id": camera, "name": name}
            | ({"by": self.revoked_by[camera]} if camera in self.revoked_by else {})
            for camera, name in self.revoked.items()
        ]
        fields = {"version": _VERSION, "site": self.site.hex(), "cameras": cameras, "revoked": revoked}
        if self.signing_key:
            fields["signing"] = self.signing_key.hex()
        draft = self.path.with_name(self.path.name + ".new")
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            if os.geteuid() == 0 and self.path.exists():  # run through sudo, for a base with its own user
                os.fchown(file.fileno(), self.path.stat().st_uid, self.path.stat().st_gid)
            json.dump(fields, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX)
                yield
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            raise OverhearError(f"cannot write {self.path}: {error.strerror}") from error
