"""Newton against independent truth. Each tolerance is far below the effect of the driver."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.manufactured import manufacture
from sparse_bsde.solver import Brownian, GeometricBrownian, Newton, Problem, solve
from sparse_bsde.solver.catalogue import arctan, barenblatt, challenging, financial, hjb, periodic, quadratic


def assert_solved(solution, truth, tolerance):
    assert solution.status == "ok"
    assert abs(solution.y0 - truth) <= tolerance
    assert solution.ci[1] - solution.ci[0] <= 2.01 * tolerance
    assert sum(solution.errors.values()) == pytest.approx(solution.ci[1] - solution.y0)


@pytest.mark.parametrize(
    ("model", "constants", "truth"),
    [
        (quadratic, {"dim": 5}, math.log(3)),  # Cole-Hopf
        (quadratic, {"dim": 100}, math.log(50.5)),  # without the driver, 2.5e-3 lower
        (hjb, {"lam": 40.0}, 4.0130740),  # Cole-Hopf, by quadrature
        (arctan, {"a": -1.5}, 0.257781),  # Crank-Nicolson; Picard oscillates here
        (financial, {"dim": 1}, 2.40787),  # finite differences
        (barenblatt, {}, 62.5 * math.exp(0.21)),
        (challenging, {"dim": 2}, 0.5 + math.cos(1.5)),
    ],
)
def test_the_default_settings_reach_the_tolerance(model, constants, truth):
    assert_solved(solve(model.make(**constants)), truth, 1e-3 * truth)


@pytest.mark.parametrize(("dim", "kind"), [(4, "local"), (4, "full"), (10, "ill")])
def test_manufactured_equations(dim, kind):
    equation = manufacture(dim, kind, seed=5)
    solution, x0 = solve(equation.problem, Newton(rtol=2e-3)), equation.problem.forward.x0
    assert_solved(solution, equation.y0, 2e-3 * equation.y0)
    assert np.linalg.norm(solution.z0 - equation.z(0.0, x0)) < 0.15 * np.linalg.norm(equation.z(0.0, x0))


def test_an_exchange_option_has_margrabes_price_and_hedge():
    vol, rho, rate = np.array([0.2, 0.35]), 0.6, 0.05
    forward = GeometricBrownian(2, x0=[100, 95], drift=rate, vol=vol, correlation=rho)
    solution = solve(Problem(forward, lambda t, x, y, z: -rate * y, lambda x: max(x[0] - x[1], 0), 1))
    spread = math.sqrt(vol @ vol - 2 * rho * vol.prod())
    d1 = math.log(100 / 95) / spread + spread / 2
    held = np.array([100 * norm.cdf(d1), -95 * norm.cdf(d1 - spread)])
    assert_solved(solution, held.sum(), 1e-3 * held.sum())
    np.testing.assert_allclose(solution.z0, (held * vol) @ np.linalg.cholesky([[1, rho], [rho, 1]]), atol=0.6)


def test_a_uniform_start_gives_u_on_the_box_and_its_periodic_images():
    solution, x = solve(periodic.make()), np.random.default_rng(0).uniform(0.1, 0.9, (2000, 3))
    assert solution.ci[0] <= 0 <= solution.ci[1]
    assert np.mean((solution.u(0, x + [2, 0, -1]) - periodic.exact(x)) ** 2) < 1e-4


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_units_and_float32_do_not_matter(unit):
    problem = Problem(
        Brownian(5, vol=unit),
        lambda t, x, y, z: np.float32(z @ z / (2 * unit)),
        lambda x: np.float32(unit * math.log((1 + x @ x / unit**2) / 2)),
        horizon=1,
    )
    assert_solved(solve(problem), unit * math.log(3), 1e-3 * unit * math.log(3))


def test_a_users_feature_is_taken_up():
    def pattern(t, x):
        return np.prod(np.cos(x))

    # u = 1 + (1 - exp(3 (t - 1))) pattern, which g does not show.
    problem = Problem(Brownian(6), lambda t, x, y, z: 3 * pattern(t, x), lambda x: 1.0, 1, features=[pattern])
    solution = solve(problem)
    assert_solved(solution, 2 - math.exp(-3), 2e-3)
    assert solution.terminal_loss < solve(replace(problem, features=())).terminal_loss / 2


@pytest.mark.parametrize("problem", [arctan.make(a=-1.0), financial.make(4)], ids=["arctan", "financial"])
def test_a_seed_gives_the_same_bits_on_any_number_of_threads(problem):
    one, three, other = (solve(problem, Newton(3e-3), s, threads=n) for s, n in ((7, 1), (7, 3), (8, 1)))
    assert (one.ci, one.z0.tolist()) == (three.ci, three.z0.tolist())
    assert one.y0 != other.y0


def test_progress_is_reported():
    lines = []
    solve(quadratic.make(5), progress=lines.append)
    assert any(line.startswith("Newton round 1") for line in lines)
    assert "+-" in lines[-1]


@pytest.mark.parametrize("page", ["README.md", "docs/equations.md"])
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "example"}
    for code in re.findall(r"```python\n(.*?)```", (Path(__file__).parents[3] / page).read_text(), re.S):
        exec(code, scope)
    assert_solved(scope["solution"], math.log(25.5), 1e-3 * math.log(25.5))


def test_a_driver_defined_for_positive_y_only():
    """With f = -y log y and g = exp(x), log u = a x + b, where a = exp(t - 1) and b(0) = (1 - 1 / e) / (2 e)."""
    problem = Problem(Brownian(1), lambda t, x, y, z: -y * np.log(y), lambda x: np.exp(x[0]), 1)
    truth = math.exp((1 - 1 / math.e) / (2 * math.e))
    assert_solved(solve(problem), truth, 1e-3 * truth)
