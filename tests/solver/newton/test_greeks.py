"""z0, its interval and the gradient, against formulas."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.gauntlet import FAMILIES, draw
from sparse_bsde.solver import Brownian, Diffusion, GeometricBrownian, InputError, Newton, Problem, Uniform, solve

ROOT = np.linalg.cholesky([[1, 0.6], [0.6, 1]])
CASES = {
    "digital": (Problem(Brownian(1), None, lambda x: x[0] > 1, 1), [norm.pdf(1)]),
    "far": (Problem(Brownian(1), None, lambda x: max(x[0] - 4, 0), 1), [norm.sf(4)]),
    "stiff": (Problem(Diffusion(1, 1.0, lambda t, x: -5 * x), None, lambda x: 1 + x[0], 1), [math.exp(-5)]),
    "correlated": (
        Problem(GeometricBrownian(2, [1, 2], 0, [0.2, 0.3], 0.6), None, lambda x: x[0] + x[1] ** 2, 1),
        np.array([0.2, 0.3 * 8 * math.exp(0.09)]) @ ROOT,
    ),
    "control": (Problem(Brownian(3, [1, 2, 0]), lambda t, x, y, z: -z @ z / 2, lambda x: x @ x, 1), [2 / 3, 4 / 3, 0]),
    "silent": (Problem(Diffusion(2, 1.0, lambda t, x: [0, x[0]], [1, 0]), None, lambda x: x[1] ** 2, 1), [4, 0]),
    "box": (Problem(Brownian(1, Uniform(0, 1)), None, lambda x: x[0] ** 3, 1), [4]),
}


@pytest.mark.parametrize("name", CASES)
def test_z_rtol_is_met_around_the_truth(name):
    problem, truth = CASES[name]
    solution = solve(problem, Newton(1e-2, max_seconds=None, max_work=10, z_rtol=0.01))
    low, high = solution.z0_ci
    assert solution.status == "ok", solution.message
    assert np.all((low <= solution.z0) & (solution.z0 <= high))
    assert np.linalg.norm(high - low) / 2 <= 0.0101 * np.linalg.norm(solution.z0)
    assert np.all(np.abs((low + high) / 2 - truth) <= high - low)  # twice the half-width, as for y0


def test_the_default_intervals_hold_on_the_gauntlet():
    held = []
    for index in range(len(FAMILIES), 2 * len(FAMILIES)):
        case = draw(1, index, 4)
        if case.z_truth is not None:
            low, high = solve(case.problem, Newton(1e-2, max_work=0.2, max_seconds=None), seed=index).z0_ci
            slack = 1e-4 * np.linalg.norm(case.z_truth)
            held += ((low - slack <= case.z_truth) & (case.z_truth <= high + slack)).tolist()
    assert len(held) > 20 and np.mean(held) > 0.9


def test_a_z_rtol_that_is_not_met_is_not_ok_and_leaves_y0_as_it_was():
    problem = CASES["digital"][0]
    plain, eager = (solve(problem, Newton(1e-2, max_work=0.3, max_seconds=None, z_rtol=aim)) for aim in (None, 1e-6))
    assert (plain.status, eager.status) == ("ok", "not_converged") and "z0" in eager.message
    assert eager.ci == plain.ci
    with pytest.raises(InputError, match="z_rtol"):
        Newton(z_rtol=0)


def test_the_gradient_is_in_x_and_not_in_the_noise():
    solution = solve(CASES["correlated"][0], Newton(max_seconds=None, max_work=10, z_rtol=0.01))
    np.testing.assert_allclose(solution.gradient(0.5, [1.1, 2.2]), [1, 4.4 * math.exp(0.045)], atol=0.1)
