import random
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shared_proto.errors import MalformedError
from shared_proto.wire.erasure import MAX_SHARDS, parity, recover


def shard(data, key):
    return data[key] if key < len(data) else parity(data, key - len(data))


def multiply(a, b):
    """Long multiplication in GF(256), as a check on the tables."""
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
    return product


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 255), st.integers(0, 40), st.integers(0, 2**32))
def test_any_count_shards_restore_the_data(count, length, seed):
    rng = random.Random(seed)
    data = [rng.randbytes(length) for _ in range(count)]
    keys = rng.sample(range(MAX_SHARDS), rng.choice([count, count + 1]))
    assert recover(count, {key: shard(data, key) for key in keys}) == data


def test_every_pattern_of_loss_in_a_small_block():
    data = [random.Random(seed).randbytes(1400) for seed in range(4)]
    for keys in combinations(range(9), 4):
        assert recover(4, {key: shard(data, key) for key in keys}) == data


def test_parity_follows_the_documented_formula():
    data = [bytes([value]) for value in (7, 0, 200, 255, 19)]
    for index in (0, 1, 250):
        expected = 0
        for position, (value,) in enumerate(data):
            expected ^= next(q for q in range(256) if multiply(q, (5 + index) ^ position) == value)
        assert parity(data, index) == bytes([expected])


@pytest.mark.parametrize(
    ("count", "have"),
    [(2, {0: b"a"}), (0, {}), (2, {0: b"a", 2: b"bc"}), (1, {256: b"a"}), (1, {-1: b"a"})],
)
def test_impossible_sets_are_refused(count, have):
    with pytest.raises(MalformedError):
        recover(count, have)


@pytest.mark.parametrize(("shards", "index"), [([], 0), ([b"a"], 255), ([b"a"], -1), ([b"a", b"bc"], 0)])
def test_impossible_parity_is_refused(shards, index):
    with pytest.raises(ValueError, match="shards"):
        parity(shards, index)
