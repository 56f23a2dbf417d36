"""Forward processes, statuses, intervals and the fitted functions, through the public interface."""

import numpy as np
import pytest
from numba.core import event
from support.tangled import tangled

from sparse_bsde.solver import (
    Brownian,
    Diffusion,
    Direct,
    GeometricBrownian,
    Hat,
    InputError,
    OutsideRegionWarning,
    Picard,
    Prewavelet,
    Problem,
    Rate,
    Rates,
    Solution,
    Uniform,
    solve,
)
from sparse_bsde.solver.catalogue import quadratic
from sparse_bsde.solver.paths.team import Team
from sparse_bsde.solver.sgd import schedules
from sparse_bsde.solver.sgd.boxes import make_boxes
from sparse_bsde.solver.sgd.run import run
from sparse_bsde.solver.sgd.sizes import Strategy

STEPS, DISCOUNT, PRICE = 5, 0.3, 0.4
RATES = Rates(Rate(1, 0, 1, 50), Rate(1, 0, 5, 50), Rate(0.8, 0, 0.5, 200))
MATRIX = np.array([[0.5, 0.1], [-0.3, 0.4]])
ROOT = np.linalg.cholesky([[1, 0.7], [0.7, 1]])


def linear(forward):
    """With constant sigma, u is affine in x, and Euler's scheme has a closed form."""
    return Problem(forward, lambda t, x, y, z: PRICE * z[0] - DISCOUNT * y, lambda x: x[0] + 2 * x[1], 1.0)


def exact(sigma, moved, x0=(1.0, 1.0)):
    """Return y0, and z at date 0. `moved` is the sum of drift * h."""
    slope, growth = np.array([1.0, 2.0]), 1 + DISCOUNT / STEPS
    return (np.add(x0, moved) + PRICE * sigma[:, 0]) @ slope / growth**STEPS, slope @ sigma / growth ** (STEPS - 1)


FORWARDS = {
    "correlated": (Brownian(2, 1, 0.2, [0.5, 0.3], 0.7), np.diag([0.5, 0.3]) @ ROOT, 0.2),
    "diagonal": (Diffusion(2, 1, lambda t, x: t, [0.5, 0.3], 0.7), np.diag([0.5, 0.3]) @ ROOT, 0.4),
    "full": (Diffusion(2, 1, lambda t, x: t, MATRIX), MATRIX, 0.4),
    "degenerate": (Diffusion(2, 1, lambda t, x: t, [0.5, 0.0]), np.diag([0.5, 0.0]), 0.4),
}


@pytest.mark.parametrize("name", FORWARDS)
@pytest.mark.parametrize(("kind", "tolerance"), [(Direct, 0.005), (Picard, 0.06)])
def test_every_forward_process_reaches_the_closed_form(name, kind, tolerance):
    forward, sigma, moved = FORWARDS[name]
    solution = solve(linear(forward), kind(Hat(2, 4), STEPS, 40_000, rates=RATES))
    y0, z0 = exact(sigma, moved)
    assert solution.status == "ok"
    assert solution.y0 == pytest.approx(y0, abs=tolerance)
    assert solution.ci[0] - 0.002 < y0 < solution.ci[1] + 0.002
    np.testing.assert_allclose(solution.z0, z0, atol=3 * tolerance)
    assert solution.outside_share < 0.003


def test_a_uniform_start_fits_u_on_the_box():
    problem = linear(Brownian(2, Uniform([0, 1], [1, 3]), vol=0.5))
    rates = Rates(Rate(0.4, 0, 0.3, 100), Rate(0.4, 0, 1, 100), Rate(0.4, 0, 1, 100))
    solution = solve(problem, Direct(Prewavelet(1, 4), STEPS, 60_000, rates))
    x = np.array([[0.1, 1.2], [0.5, 2], [0.9, 2.5]])
    expected, z0 = exact(0.5 * np.eye(2), 0, x)
    np.testing.assert_allclose(solution.u(0, x), expected, atol=0.02)
    np.testing.assert_allclose(solution.z(0, x[1]), z0, atol=0.02)
    assert solution.y0 == pytest.approx(expected[1], abs=0.01)


def test_boxes_from_paths_match_the_formula():
    general = Diffusion(2, 1, lambda t, x: 0.1 * x, lambda t, x: 0.3 * x)
    problems = [tangled(general), tangled(GeometricBrownian(2, 1, 0.1, 0.3))]
    found, formula = (make_boxes(problem, problem.compile(), 20, 2.0, seed=0) for problem in problems)
    np.testing.assert_allclose(found.low, formula.low, rtol=0.04)
    np.testing.assert_allclose(found.high, formula.high, rtol=0.04)


def test_the_share_outside_the_boxes_is_the_normal_tail():
    solution = solve(tangled(Brownian(3)), Direct(Hat(2, 2), samples=20_000))
    assert solution.outside_share == pytest.approx(1 - 0.9545**3, abs=0.01)


def test_the_interval_holds_the_best_value_when_y0_has_not_reached_it():
    forward, sigma, moved = FORWARDS["correlated"]
    slow = Rates(Rate(1, 0, 0.1, 100), RATES.z0, RATES.z)
    problem = Problem(forward, lambda t, x, y, z: -DISCOUNT * y, lambda x: x[0] + 2 * x[1], 1.0)
    best = 3.6 / (1 + DISCOUNT / STEPS) ** STEPS
    solutions = [solve(problem, Direct(Hat(2, 3), STEPS, 2000, slow), seed) for seed in range(100)]
    assert {solution.status for solution in solutions} == {"not_converged"}
    assert sum(solution.ci[1] > best for solution in solutions) >= 92
    assert all(solution.ci[1] < best + 0.1 for solution in solutions)


@pytest.mark.parametrize("kind", [Direct, Picard])
@pytest.mark.parametrize(("dim", "samples"), [(2, 3000), (25, 3000), (100, 300), (2, 12)])
def test_rates_that_are_too_large_diverge(kind, dim, samples):
    solution = solve(linear(Brownian(dim)), kind(samples=samples, rates=Rates(z=Rate(0, 0, 500, 0))))
    assert solution.status == "diverged"
    assert "Lower the rates" in solution.message
    assert np.isnan([solution.y0, *solution.ci, *solution.z0]).all()
    assert all(np.isfinite(values).all() for values in solution.trace.values())


@pytest.mark.parametrize(("radius", "advice"), [(2, "Raise basis.radius"), (3.2, "mostly noise")])
def test_a_useless_z_is_not_a_success(radius, advice):
    solution = solve(quadratic.make(100), Picard(Hat(2, radius), samples=500))
    assert solution.status == "not_converged"
    assert advice in solution.message


def test_an_equation_that_is_solved_exactly_is_ok():
    problem = Problem(Brownian(1), lambda t, x, y, z: 0.0, lambda x: 0.0, 1.0)
    solution = solve(problem, Direct(steps=1, samples=1))
    assert (solution.status, solution.y0, solution.ci) == ("ok", 0.0, (0.0, 0.0))


@pytest.mark.parametrize("name", ["paths", "blocks", "kernel"])
@pytest.mark.parametrize("heavy", [0, np.inf], ids=["by dates", "in relay"])
def test_threads_and_schedules_do_not_change_a_bit(name, heavy, monkeypatch):
    problem, method = tangled(Brownian(12, Uniform(0, 1))), Picard(samples=1300, iterations=2)
    one = run(problem, method._plan(problem), 1, Team(), print, Strategy(name, 64))
    monkeypatch.setattr(schedules, "TASK_CYCLES", 1)
    monkeypatch.setattr(schedules, "SPAN_CYCLES", 2e6)
    monkeypatch.setattr(schedules, "HEAVY_CYCLES", heavy)
    with Team(3) as team:
        three = run(problem, method._plan(problem), 1, team, print, Strategy(name, 64, 1.0))
    assert (one.y0, one.ci, one.terminal_loss) == (three.y0, three.ci, three.terminal_loss)
    assert solve(problem, method, seed=2).y0 != one.y0


def test_other_sizes_and_methods_compile_nothing_more():
    solve(tangled(Brownian(2)), Direct(Hat(5), samples=10))
    for dim, method in [(3, Picard(Prewavelet(5), samples=50)), (60, Direct(Hat(5), samples=200, start_z=1e-5))]:
        with event.install_recorder("numba:compile") as seen:
            solve(tangled(Brownian(dim)), method)
        assert not seen.buffer


def test_the_trace_is_thinned_and_ends_at_the_result():
    solution = solve(tangled(Brownian(2)), Picard(samples=1001, iterations=3))
    trace = solution.trace
    assert 400 < len(trace["step"]) <= 500
    assert (trace["step"][-1], trace["y0"][-1]) == (3003, solution.y0)
    assert np.array_equal(trace["z0"][-1], solution.z0)
    assert trace["loss"][-100:].mean() == pytest.approx(solution.terminal_loss, rel=0.25)


def test_a_solution_says_where_it_has_no_fit():
    solution = solve(tangled(Brownian(2)), Direct(samples=500))
    assert solution.u(0, [0, 0]) == solution.y0
    assert solution.covers(0.3, [[0.5, -1], [0.5, 1.2]]).tolist() == [True, False]
    assert solution.covers(0.03, [0.1, 0.1])
    assert not solution.covers(0, [0.1, 0.1])
    assert solution.z(0.6, np.empty((0, 2))).shape == (0, 2)
    with pytest.warns(OutsideRegionWarning):
        assert not solution.z(0.3, [0, 5]).any()
    with pytest.raises(InputError, match="at t=0 only"):
        solution.u(0.3, [0, 0])


@pytest.mark.parametrize("name", ["blocks", "kernel"])
@pytest.mark.parametrize("x0", [0.5, Uniform(0, 1)])
def test_a_saved_solution_gives_the_same_values(name, x0, tmp_path):
    method = Picard(Prewavelet(), samples=200, iterations=2, start_y=0.5, start_z=0.01)
    problem = tangled(Brownian(2, x0), periodic=True)
    solution = run(problem, method._plan(problem), 0, Team(), print, Strategy(name, 64))
    solution.save(tmp_path / "fit.npz")
    loaded, x = Solution.load(tmp_path / "fit.npz"), np.random.default_rng(0).random((600, 2))
    assert np.array_equal(loaded.z(0.4, x), solution.z(0.4, x))
    np.testing.assert_allclose(loaded.z(0.4, x + [3, -2]), solution.z(0.4, x), atol=1e-12)
    start = x if isinstance(x0, Uniform) else np.array([[x0, x0]])
    assert np.array_equal(loaded.iterates_at(start), solution.iterates_at(start))
    np.testing.assert_allclose(loaded.u(0, start + [1, -1]), solution.iterates_at(start)[-1], atol=1e-12)
