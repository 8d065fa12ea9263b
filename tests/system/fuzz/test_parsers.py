"""The fuzz targets under seeded mutation. `make fuzz` gives them a coverage-guided run."""

import random

import pytest

from tests.system.fuzz import targets

_SLOW = {"stranger", "faulty_camera", "faulty_base", "video_payload", "stills_payload", "wz_payload"}


def mutated(seed, rng):
    data = bytearray(seed)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(data) + 1)
        filler = rng.choice([b"", b"\0", b"\xff", b"\xff" * 8, rng.randbytes(1), rng.randbytes(3)])
        data[at : at + rng.choice([0, 1, len(filler), len(filler), 4, len(data)])] = filler
    return bytes(data)


@pytest.mark.parametrize("name", targets.TARGETS)
def test_valid_input_is_taken_and_damaged_input_raises_only_malformed(name):
    function, seeds = targets.TARGETS[name]
    rng = random.Random(name)
    for seed in seeds:
        function(seed)
    for _ in range(40 if name in _SLOW else 600):
        targets.run(name, mutated(rng.choice(seeds), rng))
