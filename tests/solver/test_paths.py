"""Sobol points, the bridge, the timeline and the steps at a floor, against SciPy and formulas."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc

from sparse_bsde.solver.paths.bridge import Bridge, Motion, Tilt, advance, begin
from sparse_bsde.solver.paths.floors import _skewed
from sparse_bsde.solver.paths.lanes import LANES
from sparse_bsde.solver.paths.noise import new_stream
from sparse_bsde.solver.paths.sobol import DIMENSIONS, new_keys, sobol, to_normals, uniforms
from sparse_bsde.solver.paths.timeline import Timeline, scan


@numba.njit(_nrt=False)
def fill_uniforms(points, keys, out):
    for dimension in range(len(out)):
        for block in range(out.shape[1]):
            uniforms(points, keys, dimension, block, out[dimension, block])


@numba.njit(_nrt=False)
def fill_paths(bridge, motion, keys, out, weights):
    for block in range(len(out)):
        begin(bridge, motion, keys, block)
        for n in range(out.shape[1]):
            advance(bridge, motion, n, out[block, n])
        for b in range(LANES):
            weights[block, b] = motion.weight[b]


def test_the_direction_numbers_are_scipys():
    """Point 2^(k+1) - 1 of a Gray code is direction k alone."""
    engine, ours = qmc.Sobol(DIMENSIONS, scramble=False), sobol().directions
    for bit in range(6, 16):
        theirs = engine.reset().fast_forward(2 ** (bit + 1) - 1).random(1)[0]
        assert [int(f"{number:032b}"[::-1], 2) / 2**32 for number in ours[:, bit - 6]] == theirs.tolist()


def test_scrambled_points_are_still_a_net():
    out = np.empty((40, 16, LANES))
    fill_uniforms(sobol(), new_keys(np.random.default_rng(0), 1, 40)[0], out)
    points = out.reshape(40, 1024)
    assert all(len(set(row)) == 1024 for row in (points * 1024).astype(int).tolist())
    assert len({*zip(*(points[:2] * 32).astype(int).tolist(), strict=True)}) == 1024


def test_the_quantile_function():
    chances = np.concatenate([np.geomspace(2.0**-33, 0.49, 32), 1 - np.geomspace(2.0**-33, 0.4, 32)])
    values = chances.copy()
    numba.njit(lambda values: to_normals(values))(values)
    np.testing.assert_allclose(values, stats.norm.ppf(chances), rtol=1e-8)


@pytest.mark.parametrize("tilted", [False, True])
def test_weighted_increments_are_independent_and_have_their_variances(tilted):
    rng, times = np.random.default_rng(1), Timeline(np.array([0.0, 0.3, 2.0])).grid(5).times
    tilt = Tilt(np.array([[0, 0], [1.5, -1], [0, 0.0]]), np.array([0, 0, 2.0]), np.array([0.25, 0.5, 0.25]))
    bridge = Bridge.of(times, np.array([0.6, 0.8]), tilt if tilted else Tilt.none(2))
    motion, steps, weights = Motion.of(bridge), np.empty((1024, times.size - 1, 2, LANES)), np.empty((1024, LANES))
    motion.stream[:] = new_stream(rng)
    fill_paths(bridge, motion, new_keys(rng, 1, bridge.dimensions)[0], steps, weights)
    ends = steps.sum(axis=1).mT.reshape(-1, 2) / 2**0.5
    np.testing.assert_allclose(weights.ravel(), bridge.tilt.weights(ends), rtol=1e-9)
    rows = (steps / np.sqrt(np.diff(times))[:, None, None]).transpose(0, 3, 1, 2).reshape(weights.size, -1)
    assert np.abs((rows.T * weights.ravel()) @ rows / weights.size - np.eye(rows.shape[1])).max() < 0.03
    np.testing.assert_allclose((ends.T * weights.ravel()) @ ends / weights.size, np.eye(2), atol=3e-3)


@pytest.mark.parametrize("psi", [1e-6, 0.3, 1.4, 1.6, 40.0])
def test_skewed_noise_has_mean_0_and_variance_1_and_keeps_the_floor(psi):
    normals = np.linspace(-8, 8, 16001)
    values, density = np.array([_skewed(x, psi) for x in normals]), stats.norm.pdf(normals) / 1000
    np.testing.assert_allclose([values @ density, values**2 @ density], [0, 1], atol=1e-6)
    assert values.min() >= -(1 + 1e-12) / psi**0.5


@settings(derandomize=True, deadline=None, database=None, max_examples=20)
@given(st.floats(0.01, 0.98), st.floats(1e-3, 0.02), st.sampled_from(["pulse", "bell", "tent"]))
def test_the_dates_integrate_any_pulse(place, width, shape):
    def curve(t):
        s = (t - place) / width
        shapes = {"pulse": np.abs(s) < 0.5, "bell": np.exp(-np.pi * s * s), "tent": np.maximum(2 - 4 * np.abs(s), 0)}
        return 1 + t + shapes[shape] / width

    timeline = Timeline(scan(lambda t: curve(t)[:, None], 1.0, 1e-5))
    fine, coarse, exact = timeline.grid(4), timeline.grid(3).times, np.linspace(0, 1, 2_000_001)
    np.testing.assert_allclose(fine.times[fine.shared], coarse, rtol=1e-12)
    extrapolated = (4 * np.trapezoid(curve(fine.times), fine.times) - np.trapezoid(curve(coarse), coarse)) / 3
    assert extrapolated == pytest.approx(np.trapezoid(curve(exact), exact), abs=1e-3)


def test_a_smooth_curve_takes_few_pieces():
    assert scan(lambda t: np.exp(-t)[:, None], 1.0, 1e-5).size <= 3
