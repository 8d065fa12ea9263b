"""The paper's theorem: two encoders that take turns lose nothing at any stage."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from overhear.bench.stills.gaussian import take_turns, wagner_rate
from shared_proto.errors import OverhearError


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.floats(-1, 1, exclude_min=True, exclude_max=True), st.lists(st.floats(0, 6), min_size=1, max_size=10)
)
@example(0.0, [1.0, 0.0, 2.0])
def test_every_stage_lies_on_the_wagner_surface(rho, rates):
    for stage, point in enumerate(take_turns(rho, rates), 1):
        bound = wagner_rate(rho, point.distortion_x, point.distortion_y)
        assert bound == pytest.approx(sum(rates[:stage]), abs=1e-9)


def test_the_surface_has_its_known_edges():
    assert wagner_rate(0, 1 / 4, 1 / 16) == pytest.approx(3)
    # At high rates, separate encoders do as well as a joint one.
    assert wagner_rate(0.8, 1e-6, 1e-6) == pytest.approx(0.5 * math.log2((1 - 0.8**2) / 1e-12))


def test_the_distortions_are_those_of_real_samples_through_ideal_channels():
    rho, rates, count = 0.9, [0.5, 0.25, 1, 0.75], 100_000
    rng = np.random.default_rng(0)
    unknown = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], count).T
    for turn, (rate, point) in enumerate(zip(rates, take_turns(rho, rates), strict=True)):
        residual = unknown[turn % 2]
        sent = residual + rng.normal(0, math.sqrt(residual.var() / (4**rate - 1)), count)
        unknown = unknown - np.outer(unknown @ sent / (sent @ sent), sent)
        assert unknown.var(axis=1) == pytest.approx([point.distortion_x, point.distortion_y], rel=0.02)


@pytest.mark.parametrize(
    ("rho", "rates"), [(1, [1]), (math.nan, [1]), (0.5, [-1]), (0.5, [math.nan]), (0.5, [40, 40])]
)
def test_impossible_cases_are_refused(rho, rates):
    with pytest.raises(OverhearError):
        take_turns(rho, rates)
