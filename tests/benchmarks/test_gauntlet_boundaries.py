"""The truths of the set `boundaries`, against formulas, residuals, and grids that read the `Problem`."""

import math
import re

import numpy as np
import pytest
from scipy import integrate

from benchmarks.gauntlet import SETS, draw
from benchmarks.gauntlet.boundaries import densities
from benchmarks.gauntlet.case import family_of
from sparse_bsde.solver import GeometricBrownian, Neumann
from tests.benchmarks import walled
from tests.benchmarks.routes import closed_over, coefficients


def pinned(index, max_dim, words):
    """Searching for the words would take thousands of draws. They say what the index must stand for."""
    case = draw(0, index, max_dim, "boundaries")
    assert re.search(words, f"{case.family} {case.description}")
    return case


LINES = [
    (5530, "knock_out.*double index accruing.*two rates", 5e-5),
    (2790, "knock_out.*up asset deferred.*call.*ambiguous", 5e-5),
    (631, "early_knock_out.*Bermudan dates=2 down index.*put", 5e-5),
    (1631, "early_knock_out.*American dates=0 double asset fixed", 2e-4),
    (13841, "early_knock_out.*dividends dates=3 down asset fixed.*call", 5e-5),
    (1201, "early_knock_out.*American dividends dates=2 up index.*call", 1e-3),
    (1312, "local_vol.*down asset accruing.*put.*default", 5e-5),
]
GRIDS = [
    (373, 2, "outside.*double asset deferred.*correlation=0.6", 3e-4),
    (15873, 2, "outside.*down index no.*correlation=-", 5e-5),
    (14, 2, "wedge.*worst recovery=0.4 correlation=0.4", 5e-5),
    (74, 2, "wedge.*exchange.*correlation=-0.4", 5e-5),
    (265, 3, "survival.*chance walls=6", 5e-5),
    (2925, 2, "survival.*product uniform walls=3 geometric", 5e-5),
    (165, 2, "survival.*Cole-Hopf", 1e-3),
    (216, 2, "insulated.*sum uniform heat=1.1 geometric", 2e-5),
    (266, 2, "insulated.*product", 2e-5),
    (306, 2, "insulated.*Cole-Hopf heat=1.3", 2e-5),
]
SHELLS = [
    (437, 4, "slab.*Neumann uniform Fisher.*flux=0.2 swell=0.28"),
    (287, 4, "slab.*oblique Dirichlet Allen-Cahn.*kept=0.5 swell=0.5"),
    (548, 24, "radial d=24.*ball Dirichlet exit time"),
    (48, 24, "radial d=18.*ball Neumann control.*flux=0.12"),
    (2468, 4, "radial.*annulus Dirichlet absorption.*swell=0.13"),
]
SHAPES = [
    (99, "manufactured.*box Neumann constant correlated.*geometric"),
    (1059, "manufactured.*box Dirichlet varying.*norm"),
    (899, "manufactured.*ball Neumann varying correlated Burgers"),
    (1439, "manufactured.*ellipsoid Dirichlet constant correlated quadratic"),
]


@pytest.mark.parametrize(("index", "words", "tolerance"), LINES)
def test_steps_across_the_walls_find_the_truth(index, words, tolerance):
    case = pinned(index, 4, words)
    assert walled.across_the_walls(case.problem) == pytest.approx(case.truth, rel=tolerance, abs=0)


@pytest.mark.parametrize(("index", "dim", "words", "tolerance"), GRIDS)
def test_a_full_grid_finds_the_truth(index, dim, words, tolerance):
    case = pinned(index, dim, words)
    assert walled.on_a_full_grid(case.problem) == pytest.approx(case.truth, rel=tolerance, abs=0)


@pytest.mark.parametrize(("index", "max_dim", "words"), SHELLS)
def test_collocation_finds_the_truth(index, max_dim, words):
    case = pinned(index, max_dim, words)
    centre = closed_over(closed_over(case.problem.terminal, "place"), "centre") if case.family == "radial" else None
    assert walled.by_collocation(case.problem, centre) == pytest.approx(case.truth, rel=1e-6, abs=0)


@pytest.mark.parametrize(("index", "words"), SHAPES)
def test_a_manufactured_solution_leaves_no_residual(index, words):
    case = pinned(index, 5, words)
    problem, u, rng = case.problem, closed_over(case.problem.terminal, "solution"), np.random.default_rng(0)
    x0, horizon, small = problem.forward.x0, problem.horizon, 1e-3
    assert u(0.0, x0) == case.truth

    def in_x(t, x):
        drift, sigma = coefficients(problem.forward, t, x)
        if isinstance(problem.forward, GeometricBrownian):
            return problem.forward.drift * x, sigma * x[:, None]
        return drift, sigma

    deviations = np.linalg.norm(in_x(0.0, x0)[1], axis=1) * horizon**0.5
    for t in horizon * rng.random(6):
        ray = x0 + np.outer(np.geomspace(1, 100), deviations * rng.normal(size=problem.dim))
        wall = walled.wall_towards(problem, x0, ray)
        x, dt = x0 + rng.random() * (wall - x0), small**2 * horizon
        (drift, sigma), slope = in_x(t, x), walled.gradient(lambda x, t=t: u(t, x), x, small * deviations)
        bend = sum(u(t, x + step) - 2 * u(t, x) + u(t, x - step) for step in dt**0.5 * sigma.T) / (2 * dt)
        change = (u(t + dt, x) - u(t - dt, x)) / (2 * dt) + drift @ slope + bend
        assert abs(change + problem.driver(t, x, u(t, x), slope @ sigma)) * horizon < 1e-5 * case.truth
        assert problem.terminal(x) == u(horizon, x)
        if isinstance(problem.boundary, Neumann):
            inward = walled.gradient(problem.domain._depth, wall, 1e-6 * deviations)
            flux = -walled.gradient(lambda x, t=t: u(t, x), wall, 1e-5 * deviations) @ inward
            assert walled.datum(problem, t, wall) == pytest.approx(flux, rel=1e-5, abs=0)
        else:
            assert walled.datum(problem, t, wall) == pytest.approx(u(t, wall), rel=1e-9, abs=0)


def test_every_family_has_a_second_route():
    assert {family_of(row[0], "boundaries") for row in LINES + GRIDS + SHELLS + SHAPES} == set(SETS["boundaries"])


def test_a_payoff_that_jumps_at_the_barrier_against_the_reflection_principle():
    case = pinned(270, 4, "up asset no rebate call.*linear")
    problem, forward = case.problem, case.problem.forward
    asset = np.argmin(problem.domain.high)
    deviation = forward.vol[asset] * problem.horizon**0.5
    wind = forward.drift[asset] * problem.horizon / deviation - deviation / 2
    barrier = math.log(problem.domain.high[asset] / forward.x0[asset]) / deviation

    def paid(s):
        unhit = -math.expm1(-2 * barrier * (barrier - s))
        return problem.terminal(forward.x0 * math.exp(deviation * s)) * unhit * math.exp(-((s - wind) ** 2) / 2)

    mean = integrate.quad(paid, -2, barrier, epsabs=0, epsrel=1e-9, limit=200)[0] / math.sqrt(2 * math.pi)
    discount = math.exp(problem.horizon * problem.driver(0.0, forward.x0, 1.0, 0 * forward.x0))
    assert case.truth == pytest.approx(discount * mean, rel=1e-6, abs=0)


def test_the_images_agree_with_the_sine_series():
    odd = np.arange(1, 40, 2)
    series = np.sum(4 / (np.pi * odd) * np.sin(odd * np.pi * 0.7 / 2) * np.exp(-((odd * np.pi / 2) ** 2) / 2))
    assert densities.between(-0.7, 1.3, 0.0, np.zeros(1))[1].sum() == pytest.approx(series, rel=1e-10)


def test_a_right_wedge_is_two_half_lines():
    start, wind = np.array([0.7, 1.6]), np.array([0.8, -0.5])
    apart = [densities.between(0.0, np.inf, wind[i], start[[i]])[1].sum() for i in range(2)]
    assert densities.in_a_quadrant(start, wind, 0.0, np.ones(2))[1].sum() == pytest.approx(np.prod(apart), rel=1e-9)
