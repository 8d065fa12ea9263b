"""The update file: a signed head, and the archive that it describes. See docs/design/updates.md."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from shared_proto.errors import OverhearError

MAGIC = b"OVERHEAR UPDATE\n"
MAX_ARCHIVE_BYTES = 16 << 20
MAX_HEAD_BYTES = 1400  # it travels in one datagram
MAX_FILE_BYTES = len(MAGIC) + 2 + MAX_HEAD_BYTES + MAX_ARCHIVE_BYTES
CHUNK_BYTES = 1400
WINDOW_CHUNKS = 128  # how far past its saved part a camera takes chunks
MAX_TRIAL_S = 3600

_FORMAT = 1
_KEY_BYTES, _SIGNATURE_BYTES = 32, 64


@dataclass(frozen=True)
class UpdateManifest:
    version: str  # as people read it
    serial: int  # when it was made, in Unix seconds; a machine never goes back to a lower one
    size: int  # of the archive
    sha256: str
    trial_s: int  # how long a machine must work steadily before it keeps this version
    needs: Mapping[str, str]  # by role, words such as "python>=3.11", "numpy>=2.2" and "deb:iw"

    @property
    def chunks(self) -> int:
        return -(-self.size // CHUNK_BYTES)

    def describes(self, archive: bytes) -> bool:
        return hashlib.sha256(archive).hexdigest() == self.sha256


def signer_of(signing_key: bytes) -> bytes:
    """The public half, which is all that a camera holds."""
    return Ed25519PrivateKey.from_private_bytes(signing_key).public_key().public_bytes_raw()


def tag_of(head: bytes) -> int:
    """Names an update in messages and on disk."""
    return int.from_bytes(hashlib.sha256(head).digest()[:8])


def sign(manifest: UpdateManifest, signing_key: bytes) -> bytes:
    """Returns the head."""
    text = json.dumps({"format": _FORMAT, **asdict(manifest)}, separators=(",", ":")).encode()
    head = (
        signer_of(signing_key) + Ed25519PrivateKey.from_private_bytes(signing_key).sign(MAGIC + text) + text
    )
    if len(head) > MAX_HEAD_BYTES:
        raise OverhearError(f"the update's description has {len(head)} bytes, and {MAX_HEAD_BYTES} fit")
    return head


def verify(head: bytes, signer: bytes) -> UpdateManifest:
    """Nothing in the head is parsed before its signature has been checked."""
    if not signer:
        raise OverhearError("its key file is older than updates, and names no signing key")
    if head[:_KEY_BYTES] != signer:
        raise OverhearError("the update was not signed with this site's key")
    signature, text = head[_KEY_BYTES:][:_SIGNATURE_BYTES], head[_KEY_BYTES + _SIGNATURE_BYTES :]
    try:
        Ed25519PublicKey.from_public_bytes(signer).verify(signature, MAGIC + text)
    except InvalidSignature:
        raise OverhearError("the update's signature is false: it was changed after it was signed") from None
    try:
        fields = json.loads(text)
        if fields["format"] != _FORMAT:
            raise OverhearError("the update is in a newer format; install an earlier update first")
        needs = {str(role): str(words) for role, words in fields["needs"].items()}
        serial, size, trial_s = (int(fields[name]) for name in ("serial", "size", "trial_s"))
        manifest = UpdateManifest(fields["version"], serial, size, str(fields["sha256"]), trial_s, needs)
        is_named = re.fullmatch(r"[!-~]{1,64}", manifest.version)
        if not (is_named and serial > 0 and 0 < size <= MAX_ARCHIVE_BYTES and 0 < trial_s <= MAX_TRIAL_S):
            raise ValueError
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise OverhearError("the update's description is not valid") from None
    return manifest


def join_file(head: bytes, archive: bytes) -> bytes:
    return MAGIC + len(head).to_bytes(2) + head + archive


@dataclass(frozen=True)
class UpdateFile:
    head: bytes
    manifest: UpdateManifest
    archive: bytes

    @property
    def tag(self) -> int:
        return tag_of(self.head)


def open_file(data: bytes, signer: bytes) -> UpdateFile:
    if not data.startswith(MAGIC):
        raise OverhearError("this is not an update file; `make update` makes one")
    start = len(MAGIC) + 2
    end = start + int.from_bytes(data[len(MAGIC) : start])
    if len(data) < end:
        raise OverhearError("the update file is cut short")
    head, archive = data[start:end], data[end:]
    manifest = verify(head, signer)
    if len(archive) < manifest.size:
        raise OverhearError(f"the update file is cut short, by {manifest.size - len(archive)} bytes")
    if not manifest.describes(archive):
        raise OverhearError("the update's contents are not those that were signed")
    return UpdateFile(head, manifest, archive)
