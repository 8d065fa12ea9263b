"""Makes, hashes and checks passwords."""

import hashlib
import hmac
import re
import secrets
import unicodedata

from shared_proto.errors import OverhearError

MIN_PASSWORD = 8
MAX_PASSWORD = 256

_SCRYPT = (2**14, 8, 5)  # n, r, p: 16 MB, which a Pi can spare
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that are easily misread
_HASH = re.compile(r"scrypt\$([1-9]\d{0,5})\$([1-9]\d?)\$([1-9]\d?)\$([0-9a-f]{32})\$[0-9a-f]{64}")


def random() -> str:
    return "-".join("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in range(4))


def hashed(password: str) -> str:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise OverhearError(f"a password needs {MIN_PASSWORD} to {MAX_PASSWORD} characters")
    return _hash(password, secrets.token_bytes(16), *_SCRYPT)


def is_hash(stored: object) -> bool:
    parts = _HASH.fullmatch(stored) if isinstance(stored, str) else None
    return parts is not None and int(parts[1]).bit_count() == 1


def matches(password: str, stored: str | None) -> bool:
    """Takes as long without a hash, so that the time taken does not tell which names exist."""
    if stored is None:
        _hash(password, bytes(16), *_SCRYPT)
        return False
    _, n, r, p, salt, _ = stored.split("$")
    return hmac.compare_digest(_hash(password, bytes.fromhex(salt), int(n), int(r), int(p)), stored)


def _hash(password: str, salt: bytes, n: int, r: int, p: int) -> str:
    # Phones and laptops compose accents differently.
    typed = unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")
    key = hashlib.scrypt(typed, salt=salt, n=n, r=r, p=p, dklen=32, maxmem=256 * n * r)
    return f"scrypt${n}${r}${p}${salt.hex()}${key.hex()}"
