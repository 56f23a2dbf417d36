"""With the paper's parameters, the solver agrees with an independent implementation of its algorithms."""

import numpy as np
import pytest

from sparse_bsde.solver import Direct, Hat, Picard, Prewavelet, Rate, Rates, solve
from sparse_bsde.solver.catalogue import arctan, challenging, financial, quadratic


def rates(*rows):
    return Rates(*(Rate(*row) for row in rows))


# Each has that implementation's mean, its number of seeds, and the standard deviation of one of its runs.
CHECKS = {
    "financial 5": (
        financial.make(5),
        Direct(Hat(3, 2), 10, 5000, rates((0.95, 0, 0.3, 100), (1, 0, 5, 100), (1, 0.001, 0.01, 100)), start_y=5),
        (8.13, 6, 0.12),
    ),
    "financial 25": (
        financial.make(25),
        Direct(Hat(3, 2.8), 10, 5000, rates((0.7, 0, 0.2, 1500), (1, 0, 5, 1500), (1, 0.001, 0.01, 1500)), start_y=8),
        (11.89, 6, 0.12),
    ),
    "challenging 2": (
        challenging.make(2),
        Direct(Hat(3, 2), 20, 10_000, rates((1, 0, 0.5, 100), (1, 0, 5, 100), (1, 0.2, 0.5, 100)), start_y=0.1),
        (0.572, 4, 0.007),
    ),
    "quadratic 5": (
        quadratic.make(5),
        Direct(
            Prewavelet(3, 2),
            10,
            2000,
            rates((1, 0, 1, 100), (0.8, 0, 1, 100), (0.86, 0.02, 0.05, 100)),
            start_y=0.5,
            start_z0=-0.2,
        ),
        (1.02, 6, 0.015),
    ),
}


@pytest.mark.parametrize("name", CHECKS)
def test_the_mean_of_ten_seeds(name):
    problem, method, (mean, seeds, deviation) = CHECKS[name]
    solutions = [solve(problem, method, seed, threads=1) for seed in range(10)]
    assert {solution.status for solution in solutions} == {"ok"}
    found = [solution.y0 for solution in solutions]
    assert np.mean(found) == pytest.approx(mean, abs=3 * deviation * np.sqrt(1 / 10 + 1 / seeds))
    assert np.std(found, ddof=1) < 2 * deviation


def limits(a, beta0, start_y):
    schedule = rates((1, 0, beta0, 300), (1, 0, 1, 300), (1, 0.6, 0.1, 300))
    return arctan.make(a=a), Picard(Prewavelet(3, 2), 20, 5000, 9, schedule, start_y=start_y)


@pytest.mark.parametrize("seed", range(3))
def test_picard_settles_for_a_small_lipschitz_constant(seed):
    solution = solve(*limits(-0.4, 1, 0.3), seed, threads=1)
    assert solution.status == "ok"
    np.testing.assert_allclose(solution.iterates[-4:], 0.64, atol=0.04)


def test_picard_oscillates_for_a_large_one():
    solution = solve(*limits(-1.5, 2, 0), threads=1)
    assert solution.status == "not_converged"
    assert "oscillate" in solution.message
    np.testing.assert_allclose(solution.iterates[-4:], [-0.44, 1.78] * 2, atol=0.1)
    assert solution.ci[0] < 0.2578 < solution.ci[1]
