"""The building blocks, against NumPy and finite differences."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sparse_bsde.solver import Brownian, Diffusion, GeometricBrownian, Problem
from sparse_bsde.solver.newton.measure.levels import Levels
from sparse_bsde.solver.newton.surrogate import features as kinds
from sparse_bsde.solver.newton.surrogate.features import Feature
from sparse_bsde.solver.newton.surrogate.function import Surrogate, values_at
from sparse_bsde.solver.newton.walk.engine import Engine
from sparse_bsde.solver.newton.walk.linear import FULL, RADIAL, SUBSPACE
from sparse_bsde.solver.newton.walk.survey import driver_structure, first_sample
from sparse_bsde.solver.paths.lanes import LANES, exp, to_lanes, to_rows
from sparse_bsde.solver.paths.noise import draw, new_stream
from sparse_bsde.solver.paths.team import Team

ROOT = np.linalg.cholesky(np.where(np.eye(3, dtype=bool), 1.0, 0.4))
VOL = np.array([0.2, 0.3, 0.5])
MATRIX = np.array([[0.3, 0.1, 0.0], [0.2, 0.4, -0.1], [0.0, 0.3, 0.2]])


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(-700, 700))
def test_exp(x):
    assert exp(x) == pytest.approx(np.exp(x), rel=1e-12)


def test_the_noise_is_independent_and_gaussian():
    dw = np.empty((30_000, LANES))
    numba.njit(lambda stream, dw: draw(stream, 4.0, dw))(new_stream(np.random.default_rng(0)), dw)
    assert stats.kstest(dw.ravel() / 2, "norm").pvalue > 0.01
    assert np.mean(np.abs(dw) > 7) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.12)
    for values in (dw, dw**2):
        pairs = np.corrcoef(np.hstack([values[1:], values[:-1]]).T) - np.eye(2 * LANES)
        assert np.abs(pairs).max() < 5 / len(dw) ** 0.5


def random_surrogate(geometric):
    rng = np.random.default_rng(1)
    features = [
        Feature(kinds.COORDINATE, 1),
        Feature(kinds.BASKET if geometric else kinds.RIDGE, weights=rng.normal(size=3)),
        Feature(kinds.NORM, parameter=0.25, weights=0.3),
        Feature(kinds.SPREAD, weights=rng.random(3), origin=rng.random(3)),
        Feature(kinds.SOFT_MAX, parameter=-0.8),
        Feature(kinds.FUNCTION, -1, parameter=1.0),
    ]
    terms = [(), *(((f, k),) for f in range(6) for k in (1, 2, 5)), ((0, 3), (4, 1)), ((1, 1), (2, 4), (5, 2))]
    return Surrogate(features, terms, rng.normal(size=(5, len(terms))), rng.random((4, 6)), np.full(6, 2.0))


@pytest.mark.parametrize(
    ("forward", "sigma"),
    [
        (Brownian(3, 1, vol=VOL), lambda x: np.diag(VOL)),
        (GeometricBrownian(3, 1, vol=VOL, correlation=0.4), lambda x: (x * VOL)[:, None] * ROOT),
        (Diffusion(3, 1, vol=lambda t, x: x[0] * MATRIX, correlation=0.4), lambda x: x[0] * MATRIX @ ROOT),
    ],
)
def test_z_is_sigma_times_the_gradient_and_the_hedge_is_unbiased(forward, sigma):
    engine = Engine(Problem(forward, lambda t, x, y, z: 0.0, lambda x: np.sin(x[0] * x[2]), 0.3), 0, Team())
    surrogate, x = random_surrogate(engine.dynamics.geometric), np.array([1.1, 0.7, 1.4])
    fit = surrogate.on(np.array([0.3]), engine.dynamics, engine.functions)
    points = np.vstack([x, x + 1e-5 * np.eye(3), x - 1e-5 * np.eye(3)])
    values = to_rows(values_at(engine.dynamics, fit, to_lanes(engine.dynamics.to_state(points))))
    np.testing.assert_allclose(values[0, 1:], (values[1:4, 0] - values[4:7, 0]) / 2e-5 @ sigma(x), rtol=1e-5)

    # With no driver, R has the mean of g under any surrogate, however wrong.
    means, widths = [], []
    for v in (surrogate, Surrogate.constant(0.0)):
        levels = Levels(engine, v, 8)
        levels.add(100_000)
        means.append(levels.mean + values_at(engine.dynamics, levels.fit, engine.starts(1, engine.rng()))[0, 0, 0])
        widths.append(levels.sampling)
    assert abs(means[0] - means[1]) < 1.5 * np.hypot(*widths) < 0.03


def test_the_hedge_leaves_a_variance_of_second_order():
    """v = g = |x|^2 is the solution with f = -3, and a second-order hedge of it is exact."""
    engine = Engine(Problem(Brownian(3, correlation=0.4), lambda t, x, y, z: -3.0, lambda x: x @ x, 1), 0, Team())
    v = Surrogate([Feature(kinds.NORM, weights=1.0)], [((0, 1),)], np.ones((4, 1)), np.zeros((4, 1)), np.ones(1))
    levels = Levels(engine, v, 8)
    levels.add(256)
    assert levels.loss < 1e-24


@pytest.mark.parametrize(
    ("driver", "mode", "rank"),
    [
        (lambda t, x, y, z: y * y, SUBSPACE, 0),
        (lambda t, x, y, z: max(z.sum() - y, 0.0) + x[0] * z[3], SUBSPACE, 2),
        (lambda t, x, y, z: np.sqrt(1 + z @ z), RADIAL, 0),
        (lambda t, x, y, z: z @ z + 1e-2 * z[0] + np.sin(z.sum()), RADIAL, 2),
        (lambda t, x, y, z: z @ z + 1e-2 * np.sum(z**3), FULL, 0),
    ],
)
def test_the_structure_of_the_driver_is_found(driver, mode, rank):
    engine = Engine(Problem(Brownian(12), driver, lambda x: x[0], 1), 0, Team())
    structure = driver_structure(engine, first_sample(engine)[0])
    assert (structure.mode, len(structure.directions)) == (mode, rank)
