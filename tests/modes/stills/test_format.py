"""The format. Recordings outlive releases, so golden.json is never made again for version 1."""

import base64
import json
import random
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from shared_proto.errors import MalformedError, OverhearError
from shared_proto.modes.stills.command import Expired, Refine
from shared_proto.modes.stills.decoder import decode_stage
from shared_proto.modes.stills.format import FULL_CONTRAST, MAX_VECTOR, Region, Stage
from shared_proto.modes.stills.reconstruction.maps import pack_map, unpack_map
from shared_proto.modes.stills.schedule import SMALLEST_STAGE, Schedule
from tests.system.fuzz.test_parsers import mutated

GOLDEN = json.loads(Path(__file__).with_name("golden.json").read_text())
PAYLOADS = [base64.b64decode(case["payload"]) for case in GOLDEN]


@pytest.fixture(scope="module")
def pictures():
    decoded = []
    for case, payload in zip(GOLDEN, PAYLOADS, strict=True):
        decoded.append(decode_stage(payload, [decoded[index] for index in case["references"]]))
    return decoded


def test_stored_stages_decode_to_the_same_bytes_everywhere(pictures):
    assert [zlib.crc32(picture.data) for picture in pictures] == [case["crc32"] for case in GOLDEN]
    stages = list(map(Stage.unpack, PAYLOADS))
    assert [stage.pack() for stage in stages] == PAYLOADS
    predictors = [predictor for stage in stages for predictor in stage.predictors]
    assert any(p.homography for p in predictors) and any(p.picture_count > 1 for p in predictors)
    assert all(
        map(
            any,
            zip(*((s.layer.halvings, s.contrast < FULL_CONTRAST, s.filters[0]) for s in stages), strict=True),
        )
    )


def test_a_damaged_stage_raises_only_malformed(pictures):
    rng, refused = random.Random(0), 0
    for case, payload in zip(GOLDEN, PAYLOADS, strict=True):
        for _ in range(40):
            at = rng.choice([12, 100, len(payload)])
            try:
                decode_stage(
                    mutated(payload[:at], rng) + payload[at:], [pictures[i] for i in case["references"]]
                )
            except MalformedError:
                refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    "command", [Refine(5, 1, 900), Refine(5, 2, 900, 3, Region(2, 4, 16, 18)), Expired(5)]
)
def test_commands_survive_the_air(command):
    assert type(command).unpack(command.pack()) == command
    rng = random.Random(0)
    for _ in range(200):
        with suppress(MalformedError):
            type(command).unpack(mutated(command.pack(), rng))


def test_block_maps_are_lossless_and_a_uniform_one_is_tiny():
    rng = np.random.default_rng(0)
    for reach in (1, 9, MAX_VECTOR):
        grid = rng.integers(-reach, reach + 1, (7, 9, 2), np.int32).repeat(2, axis=1)
        assert np.array_equal(unpack_map(pack_map(grid), grid.shape, -reach, reach), grid)
    assert len(pack_map(np.full((34, 60, 2), 21, np.int32))) < 16


@pytest.mark.parametrize("stages", range(1, 9))
@pytest.mark.parametrize("bpp", [0.05, 0.5, 4.0])
def test_the_stages_share_the_bits_and_each_has_room(bpp, stages):
    totals = [Schedule(bpp=bpp, stages=stages).total(1280 * 720, stage) for stage in range(stages + 1)]
    assert totals[-2:] == [round(bpp * 1280 * 720 / 8), round(bpp * 1280 * 720 / 4)]
    assert np.diff([0, *totals]).min() >= SMALLEST_STAGE / 2


@pytest.mark.parametrize("options", [{"bpp": 0}, {"bpp": "high"}, {"stages": 2.5}, {"keep": True}])
def test_a_bad_setting_is_named(options):
    with pytest.raises(OverhearError, match=f"{next(iter(options))} must be"):
        Schedule.of(options)
