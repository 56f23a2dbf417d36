"""Drivers whose tangents mislead: steep at z = 0 and then level, or explosive where the fit strays."""

import numpy as np
import pytest
from support.newton import assert_ok_around
from support.plane import by_differences, corner, in_four_dimensions

from sparse_bsde.solver import GeometricBrownian, Newton, Problem, solve

ROUGH = Newton(0.01, max_work=2, max_seconds=None)


def assert_holds(driver, terminal, horizon, widest=0.05):
    solution = solve(in_four_dimensions(driver, terminal, horizon), ROUGH)
    half_width = solution.ci[1] - solution.y0
    assert half_width < widest
    assert abs(solution.y0 - by_differences(driver, terminal, horizon)) <= 2 * half_width + 1e-3


@pytest.mark.parametrize(
    "driver",
    [
        lambda a, b, y, p, q: np.minimum(np.maximum(10 * (p + q), -0.5), 0.5),
        lambda a, b, y, p, q: -np.tanh(25 * p) / 3,
        lambda a, b, y, p, q: (p * p + q * q) ** 0.25 / 2,
    ],
    ids=["capped", "saturating", "cusp"],
)
def test_a_constant_is_not_taken_for_the_solution(driver):
    """The tangent at z = 0 carries every path to where g is flat."""
    assert_holds(driver, corner, 0.5)


def test_one_tangent_does_not_overrule_a_fit_that_has_followed_the_chords():
    """A capped term is straight but for its kinks, so the cheap paths under one tangent might seem to do."""

    def driver(a, b, y, p, q):
        return np.minimum(np.maximum(5 * (p + q), -0.3), 0.3)

    assert_holds(driver, lambda a, b: 0.2 + np.exp(-0.65 * (a - 2.2) ** 2 - (b - 0.5) ** 2 / 3), 1.2, widest=0.2)


def test_a_cusp_in_z_does_not_send_prices_to_infinity():
    """u = x0 - x1, at which the driver is 0."""

    def driver(t, x, y, z):
        return np.sqrt(abs(z[0] + z[1])) - np.sqrt(abs(x[0] - x[1]) / 5)

    assert_ok_around(Problem(GeometricBrownian(2, [3, 1], 0.0, 0.2), driver, lambda x: x[0] - x[1], 1), 2.0)


def test_an_exponential_in_z_has_no_optimum_where_its_differences_overflow():
    assert_holds(lambda a, b, y, p, q: (1 - np.exp(2 * p)) / 2, lambda a, b: np.exp(-a * a - b * b / 3) / 4, 0.5)


@pytest.mark.parametrize(
    "driver",
    [
        lambda a, b, y, p, q: 10 * y * (np.exp(-((a - 2) ** 2) - b * b) - y),
        lambda a, b, y, p, q: 8 * y * (np.tanh(b) - y),
    ],
    ids=["patchy logistic", "half hostile"],
)
def test_a_fit_that_strays_below_0_on_rare_paths_sets_off_no_growth(driver):
    assert_holds(driver, corner, 1.0, widest=0.01)


def test_a_fit_that_strays_carries_no_path_away_under_burgers_drift():
    def bump(a, b):
        return np.exp(-((a + 0.5) ** 2) - 2 * (b - a * a / 2) ** 2)

    assert_holds(lambda a, b, y, p, q: 5 * y * p, bump, 0.7, widest=0.01)


def test_a_value_without_an_interval_is_still_one_that_u_could_have():
    """The points of rest keep u between 0 and 3 pi / 8, while R grows as exp(20 t) between them."""
    problem = in_four_dimensions(lambda a, b, y, p, q: -2.5 * np.sin(8 * y), corner, 1.3)
    assert -0.01 < solve(problem, Newton(max_work=0.3)).y0 < 3 * np.pi / 8
