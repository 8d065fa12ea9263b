"""Systematic Reed-Solomon erasure code over GF(256), with the polynomial 0x11D.

With `count` data shards, parity shard `index` is the sum of shard[j] / ((count + index) XOR j). Those
factors form a Cauchy matrix, every square part of which is invertible, so any `count` shards restore
the data, and more parity can be made later without touching what was already sent.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from shared_proto.errors import MalformedError

MAX_SHARDS = 256  # data and parity together

_Bytes: TypeAlias = NDArray[np.uint8]


def _tables() -> tuple[_Bytes, NDArray[np.intp], _Bytes, _Bytes]:
    powers = [1]
    for _ in range(254):
        doubled = powers[-1] << 1
        powers.append(doubled ^ 0x11D if doubled & 0x100 else doubled)
    exp = np.array(powers, np.uint8)
    log = np.zeros(256, np.intp)
    log[exp] = np.arange(255)
    product = exp[(log[:, None] + log) % 255]
    product[0] = product[:, 0] = 0
    return exp, log, product, exp[-log % 255]


_EXP, _LOG, _PRODUCT, _INVERSE = _tables()
# bytes.translate multiplies a shard by a constant faster than numpy's indexing does.
_TIMES = [row.tobytes() for row in _PRODUCT]


def parity(shards: Sequence[bytes], index: int) -> bytes:
    """Parity shard number `index` for shards of equal length."""
    count = len(shards)
    if count == 0 or not 0 <= index < MAX_SHARDS - count:
        raise ValueError(f"no parity shard {index} for {count} shards")
    if len(set(map(len, shards))) > 1:
        raise ValueError("shards differ in length")
    return _combine(_INVERSE[(count + index) ^ np.arange(count)], shards)


def recover(count: int, have: Mapping[int, bytes]) -> list[bytes]:
    """The data shards, from any `count` shards. Data has keys below `count`; parity, `count + index`."""
    if not 0 < count <= len(have):
        raise MalformedError(f"{len(have)} shards cannot restore {count}")
    if min(have) < 0 or max(have) >= MAX_SHARDS:
        raise MalformedError("a shard's number is out of range")
    if len(set(map(len, have.values()))) > 1:
        raise MalformedError("shards differ in length")
    missing = [key for key in range(count) if key not in have]
    restored = {}
    if missing:
        used = sorted(have)[:count]
        shards = [have[key] for key in used]
        for key, factors in zip(missing, _recovery_matrix(count, used, missing), strict=True):
            restored[key] = _combine(factors, shards)
    return [have[key] if key in have else restored[key] for key in range(count)]


def _recovery_matrix(count: int, used: list[int], missing: list[int]) -> _Bytes:
    """For each missing shard, the factor of each shard used.

    Shard k is w(k)·f(k) for one polynomial f of degree below `count`, where 1/w(k) is the product of
    (k XOR j) over the other data positions j. Lagrange interpolation of f therefore gives the factors
    directly, with no elimination. Products are sums of logarithms, and _LOG[0] = 0 skips the zero term.
    """
    known, wanted, data = np.array(used), np.array(missing), np.arange(count)

    def weight(keys: NDArray[np.intp]) -> NDArray[np.intp]:
        total: NDArray[np.intp] = _LOG[keys[:, None] ^ known].sum(1) - _LOG[keys[:, None] ^ data].sum(1)
        return total

    factors: _Bytes = _EXP[(weight(wanted)[:, None] - weight(known) - _LOG[wanted[:, None] ^ known]) % 255]
    return factors


def _combine(factors: _Bytes, shards: Sequence[bytes]) -> bytes:
    terms = b"".join([shard.translate(_TIMES[f]) for f, shard in zip(factors.tolist(), shards, strict=True)])
    rows = np.frombuffer(terms, np.uint8).reshape(len(shards), len(shards[0]))
    return bytes(np.bitwise_xor.reduce(rows, axis=0).data)
