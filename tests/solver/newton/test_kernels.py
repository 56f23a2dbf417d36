"""The building blocks, against NumPy and finite differences."""

import dataclasses

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import CubicHermiteSpline
from support.newton import engine_for

from sparse_bsde.solver import Brownian, Diffusion, GeometricBrownian, Problem
from sparse_bsde.solver.newton.measure.rung import Hazards, Rung
from sparse_bsde.solver.newton.surrogate import features as kinds
from sparse_bsde.solver.newton.surrogate.features import Feature
from sparse_bsde.solver.newton.surrogate.function import Surrogate, values_at
from sparse_bsde.solver.newton.surrogate.tables import joined_table, look_up, profile_table
from sparse_bsde.solver.newton.survey.survey import Survey
from sparse_bsde.solver.newton.walk.linear import FULL, RADIAL, SUBSPACE
from sparse_bsde.solver.newton.walk.linear import MATRIX as LINEAR_SLOPE
from sparse_bsde.solver.paths.bridge import Tilt
from sparse_bsde.solver.paths.lanes import LANES, exp, to_lanes, to_rows
from sparse_bsde.solver.paths.noise import draw, new_stream

ROOT = np.linalg.cholesky(np.where(np.eye(3, dtype=bool), 1.0, 0.4))
VOL = np.array([0.2, 0.3, 0.5])
MATRIX = np.array([[0.3, 0.1, 0.0], [0.2, 0.4, -0.1], [0.0, 0.3, 0.2]])


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(-700, 700))
def test_exp(x):
    assert exp(x) == pytest.approx(np.exp(x), rel=1e-12)


@pytest.mark.parametrize(
    "nodes", [np.linspace(-2, 3, 41), np.linspace(-1.3, 1.5, 61) ** 3, np.r_[0:1:11j, 1.05, 1.2:2:9j]]
)
def test_a_profile_is_looked_up_on_even_and_uneven_nodes(nodes):
    table = profile_table(np.array([0.0, 1.0]), nodes, np.tile(np.abs(np.sin(5 * nodes)), (2, 1)))
    spline = CubicHermiteSpline(nodes, *table[4 + nodes.size :].reshape(2, -1, 2)[0].T)
    s = np.linspace(nodes[0], nodes[-1], LANES)
    found = np.tile(s, (3, 1))
    numba.njit(_nrt=False)(lambda table, rows: look_up(table, 0.3, rows[0], rows[1], rows[2]))(table, found)
    assert found[:2] == pytest.approx(np.array([spline(s), spline(s, 1)]), abs=1e-9)


def test_the_noise_is_independent_and_gaussian():
    dw = np.empty((30_000, LANES))
    numba.njit(lambda stream, dw: draw(stream, 4.0, dw))(new_stream(np.random.default_rng(0)), dw)
    assert stats.kstest(dw.ravel() / 2, "norm").pvalue > 0.01
    assert np.mean(np.abs(dw) > 7) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.12)
    for values in (dw, dw**2):
        pairs = np.corrcoef(np.hstack([values[1:], values[:-1]]).T) - np.eye(2 * LANES)
        assert np.abs(pairs).max() < 5 / len(dw) ** 0.5


NODES = np.linspace(-12, 12, 481)
WAVE = profile_table(np.array([0.0, 1.0]), NODES, np.array([np.sin(NODES), np.cos(NODES)]))
BELL = profile_table(np.array([0.0, 1.0]), NODES, 1 / (1 + np.array([NODES, NODES - 1]) ** 2))


def random_surrogate(geometric):
    rng = np.random.default_rng(1)
    form = 0.3 * rng.normal(size=(5, 5, 3))
    form[:, 2:] += form[:, 2:].mT.copy()
    features = [
        Feature(kinds.COORDINATE, 1),
        Feature(kinds.BASKET if geometric.any() else kinds.RIDGE, weights=rng.normal(size=3)),
        Feature(kinds.NORM, parameter=0.25, weights=0.3),
        Feature(kinds.SPREAD, weights=rng.random(3), origin=rng.random(3)),
        Feature(kinds.SOFT_MAX, parameter=-0.8, weights=rng.random(3), origin=rng.random(3)),
        Feature(kinds.FUNCTION, -1, parameter=1.0),
        Feature(kinds.RIDGE, weights=rng.normal(size=3), table=WAVE),
        Feature(kinds.LINEAR, table=form[:, :2].ravel()),
        Feature(kinds.QUADRATIC, table=form.ravel()),
        Feature(kinds.PRODUCT, table=joined_table([0, 2], [BELL, BELL])),
    ]
    terms = [(), *(((f, k),) for f in range(10) for k in (1, 2, 5)), ((0, 3), (6, 1)), ((1, 1), (2, 4), (5, 2))]
    return Surrogate(features, terms, rng.normal(size=(5, len(terms))), rng.random((4, 10)), np.full(10, 2.0))


def mean_of_r(engine, surrogate, blocks=128):
    """With the hedge, on eight steps; and its standard error."""
    rung = Rung(engine, surrogate, 3, Tilt.none(engine.dim), Hazards())
    rung.grow(blocks)
    start = values_at(engine.dynamics, rung.course.fit, engine.starts(1, engine.rng()))[0, 0, 0]
    return start + rung.mean, ((rung.loss - rung.mean**2) / rung.paths) ** 0.5


@pytest.mark.parametrize(
    ("forward", "sigma"),
    [
        (Brownian(3, 1, vol=VOL), lambda x: np.diag(VOL)),
        (GeometricBrownian(3, 1, vol=VOL, correlation=0.4), lambda x: (x * VOL)[:, None] * ROOT),
        (Diffusion(3, 1, vol=lambda t, x: x[0] * MATRIX, correlation=0.4), lambda x: x[0] * MATRIX @ ROOT),
        (Diffusion(3, 1, vol=MATRIX, correlation=0.4), lambda x: MATRIX @ ROOT),
        (Diffusion(3, 1, vol=lambda t, x: VOL * np.array([x[0], 1.0, x[2]])), lambda x: np.diag(VOL * [x[0], 1, x[2]])),
    ],
)
def test_z_is_sigma_times_the_gradient_and_the_hedge_is_unbiased(forward, sigma):
    engine = Survey(engine_for(Problem(forward, lambda t, x, y, z: 0.0, lambda x: np.sin(x[0] * x[2]), 0.3))).engine
    surrogate, x = random_surrogate(engine.dynamics.geometric), np.array([1.1, 0.7, 1.4])
    fit = surrogate.on(np.array([0.15]), engine.dynamics, engine.functions)
    points = np.vstack([x, x + 1e-5 * np.eye(3), x - 1e-5 * np.eye(3)])
    values = to_rows(values_at(engine.dynamics, fit, to_lanes(engine.dynamics.to_state(points))))
    np.testing.assert_allclose(values[0, 1:], (values[1:4, 0] - values[4:7, 0]) / 2e-5 @ sigma(x), rtol=1e-5)

    # With no driver, R has the mean of g under any surrogate, however wrong.
    (hedged, error), (plain, plain_error) = (mean_of_r(engine, v) for v in (surrogate, Surrogate.constant(0.0)))
    assert abs(hedged - plain) < 3 * np.hypot(error, plain_error) < 0.03


@pytest.mark.parametrize("guide", [np.empty(0), WAVE], ids=["plain", "steered"])
def test_a_wrong_profile_or_guide_leaves_no_bias(guide):
    engine = Survey(engine_for(Problem(Brownian(2), lambda t, x, y, z: -0.5 * y, lambda x: np.cos(x[0]), 1))).engine
    v = Surrogate.sum_of([Feature(kinds.RIDGE, weights=np.array([1.0, 0.5]), table=WAVE)], 0.3)
    mean, error = mean_of_r(engine, dataclasses.replace(v, guide=guide))
    assert abs(mean - np.exp(-1)) < 3 * error < 0.01


def test_the_hedge_leaves_a_variance_of_second_order():
    """v = g = |x|^2 is the solution with f = -3, and a second-order hedge of it is exact."""
    engine = Survey(
        engine_for(Problem(Brownian(3, correlation=0.4), lambda t, x, y, z: -3.0, lambda x: x @ x, 1))
    ).engine
    v = Surrogate([Feature(kinds.NORM, weights=1.0)], [((0, 1),)], np.ones((4, 1)), np.zeros((4, 1)), np.ones(1))
    assert Rung(engine, v, 3, Tilt.none(3), Hazards()).loss < 1e-24


@pytest.mark.parametrize(
    ("driver", "mode", "rank"),
    [
        (lambda t, x, y, z: y * y, SUBSPACE, 0),
        (lambda t, x, y, z: max(z.sum() - y, 0.0) + x[0] * z[3], SUBSPACE, 2),
        (lambda t, x, y, z: np.sqrt(1 + z @ z), RADIAL, 0),
        (lambda t, x, y, z: z @ z + 1e-2 * z[0] + np.sin(z.sum()), RADIAL, 2),
        (lambda t, x, y, z: z @ z + 1e-2 * np.sum(z**3), FULL, 0),
        (lambda t, x, y, z: np.sum(np.arange(12) * z * z) + x @ z, LINEAR_SLOPE, 0),
    ],
)
def test_the_structure_of_the_driver_is_found(driver, mode, rank):
    structure = Survey(engine_for(Problem(Brownian(12), driver, lambda x: x[0], 1))).engine.structure
    assert (structure.mode, len(structure.directions)) == (mode, rank)
