"""What multilevel Picard owes beyond the contract."""

import math

import numpy as np
import pytest
from support.methods import SIGMA, exact, wave

from sparse_bsde.solver import Brownian, Diffusion, InputError, MultilevelPicard, Problem, Uniform, solve
from sparse_bsde.solver.catalogue import allen_cahn, financial


def test_allen_cahn_has_the_value_of_the_radial_equation():
    solution = solve(allen_cahn.make(10, 1.0), MultilevelPicard(rtol=3e-3))
    assert solution.status == "ok" and solution.ci[0] < 0.295696 < solution.ci[1]


def test_a_driver_with_a_kink_in_z_gives_the_two_rate_price():
    solution = solve(financial.make(dim=2), MultilevelPicard())
    assert solution.status == "ok" and solution.y0 == pytest.approx(financial.reference(dim=2), rel=5e-3)


def test_each_level_has_the_mean_of_picards_iterate():
    """For f = y and g = 1 they are the partial sums of e."""
    problem = Problem(Brownian(2), lambda t, x, y, z: y, lambda x: 1.0, 1.0)
    solution = solve(problem, MultilevelPicard(level=4, rtol=1e-3))
    np.testing.assert_allclose(solution.iterates, [1, 2, 2.5, 8 / 3], rtol=0.01)
    assert solution.status == "not_converged" and "Raise the level" in solution.message
    assert solution.ci[0] < math.e < solution.ci[1]


def test_corrections_that_are_small_but_growing_are_not_taken_for_convergence():
    problem = Problem(Brownian(2), lambda t, x, y, z: 12 * y, lambda x: 1e-6, 1.0)  # y0 = 0.16
    assert solve(problem, MultilevelPicard(atol=0.01, max_work=0.1)).status == "not_converged"


def test_a_diffusion_from_a_box_has_the_mean_of_the_closed_form():
    forward = Diffusion(2, Uniform([0.0, 0.0], [2.0, 1.0]), vol=lambda t, x: SIGMA + 0 * x[0])
    solution = solve(wave(forward), MultilevelPicard(rtol=1e-2, steps=3))
    u, gradient = exact(0.0, np.random.default_rng(0).uniform(forward.low, forward.high, (100_000, 2)))
    assert solution.y0 == pytest.approx(u.mean(), rel=1e-2)
    np.testing.assert_allclose(solution.z0, gradient.mean(axis=0) @ SIGMA, atol=0.05)


def test_eulers_steps_follow_a_drift_that_depends_on_the_state():
    problem = Problem(Diffusion(1, 1.0, lambda t, x: -x, 0.1), None, lambda x: x[0], 1.0)
    assert solve(problem, MultilevelPicard(rtol=2e-3, steps=10)).y0 == pytest.approx(0.9**10, rel=3e-3)


def test_intervals_hold_the_truth_about_as_often_as_they_claim():
    problem, (truth,) = wave(), exact(0.0, np.zeros((1, 2)))[0]
    intervals = [solve(problem, MultilevelPicard(rtol=0.05), seed).ci for seed in range(30)]
    assert sum(low < truth < high for low, high in intervals) >= 27


def test_the_budgets_are_kept_and_a_level_beyond_them_is_refused():
    solution = solve(wave(), MultilevelPicard(rtol=1e-7, max_work=0.2))
    assert solution.status == "not_converged" and "max_work" in solution.message and solution.details["work"] <= 0.2
    assert "max_seconds" in solve(wave(), MultilevelPicard(rtol=1e-7, max_seconds=1e-6)).message
    with pytest.raises(InputError, match="max_work=30 is too little"):
        solve(wave(), MultilevelPicard(level=12))
