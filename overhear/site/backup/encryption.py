"""A file under a passphrase: scrypt, then ChaCha20-Poly1305 in numbered blocks, the last one marked."""

import hashlib
import os
import unicodedata
from itertools import count
from typing import IO

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from shared_proto.errors import OverhearError

MAGIC = b"OVERHEAR BACKUP\n"
PASSPHRASE_LENGTHS = range(8, 1025)
_VERSION = 1
_SALT_BYTES, _TAG_BYTES, _BLOCK_BYTES = 16, 16, 1 << 16
_COST = 17  # scrypt's N as a power of two: 128 MiB
_MOST_COST = 19


def check_passphrase(passphrase: str) -> None:
    if len(passphrase) not in PASSPHRASE_LENGTHS:
        raise OverhearError(
            f"a passphrase has {PASSPHRASE_LENGTHS[0]} to {PASSPHRASE_LENGTHS[-1]} characters"
        )


def encrypt(source: IO[bytes], target: IO[bytes], passphrase: str) -> None:
    header = MAGIC + bytes((_VERSION, _COST)) + os.urandom(_SALT_BYTES)
    cipher = _cipher(passphrase, header)
    # An empty first block tells a wrong passphrase from damage further on.
    target.write(header + cipher.encrypt(_nonce(0, False), b"", header))
    for number in count(1):
        block = source.read(_BLOCK_BYTES)
        is_last = len(block) < _BLOCK_BYTES
        target.write(cipher.encrypt(_nonce(number, is_last), block, header))
        if is_last:
            return


def decrypt(source: IO[bytes], target: IO[bytes], passphrase: str) -> None:
    """Its errors follow the file's name."""
    header, proof = source.read(len(MAGIC) + 2 + _SALT_BYTES), source.read(_TAG_BYTES)
    if len(proof) < _TAG_BYTES:
        raise OverhearError("is damaged or cut short")
    version, cost = header[len(MAGIC) : -_SALT_BYTES]
    if version != _VERSION or not 1 <= cost <= _MOST_COST:
        raise OverhearError("was written by a newer Overhear")
    cipher = _cipher(passphrase, header)
    try:
        cipher.decrypt(_nonce(0, False), proof, header)
    except InvalidTag:
        raise OverhearError("does not open with this passphrase") from None
    for number in count(1):
        block = source.read(_BLOCK_BYTES + _TAG_BYTES)
        is_last = len(block) < _BLOCK_BYTES + _TAG_BYTES
        try:
            target.write(cipher.decrypt(_nonce(number, is_last), block, header))
        except InvalidTag:
            raise OverhearError("is damaged or cut short") from None
        if is_last:
            return


def _cipher(passphrase: str, header: bytes) -> ChaCha20Poly1305:
    # The same letters, on whichever system they are typed.
    typed = unicodedata.normalize("NFKC", passphrase).encode(errors="surrogatepass")
    cost, salt = header[-_SALT_BYTES - 1], header[-_SALT_BYTES:]
    return ChaCha20Poly1305(hashlib.scrypt(typed, salt=salt, n=1 << cost, r=8, p=1, maxmem=1 << 30, dklen=32))


def _nonce(number: int, is_last: bool) -> bytes:
    return number.to_bytes(11) + bytes((is_last,))
