"""Coefficients and payoffs with detail that is finer than the first steps and paths."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import eigh_tridiagonal
from scipy.stats import norm
from support.newton import engine_for, holds

from sparse_bsde.solver import Brownian, Diffusion, Event, Newton, Problem, solve
from sparse_bsde.solver.newton.survey.survey import Survey


def driftless(vol, terminal, x0=0.0, horizon=1.0):
    return Problem(Diffusion(1, x0, vol=vol), None, terminal, horizon)


def test_steps_that_leap_over_ripples_in_the_volatility_are_not_believed():
    """The harmonic mean of the variance counts, and every coarse grid sees the plain one, 1.245."""
    solution = solve(driftless(lambda t, x: 1 + 0.7 * np.sin(300 * x), lambda x: x[0] ** 2), Newton(0.02, max_work=0.5))
    assert solution.status == "not_converged"
    assert solution.errors["time_step"] > 0.5


def test_ripples_in_the_volatility_are_resolved():
    x, width = np.linspace(-5, 5, 1001, retstep=True)
    vol = 1 + 0.3 * np.sin(10 * x)
    rates, modes = eigh_tridiagonal(-(vol**2) / width**2, vol[1:] * vol[:-1] / width**2 / 2)
    truth = vol[500] * modes[500] @ (np.exp(rates) * (modes.T @ (x**2 / vol)))
    solution = solve(driftless(lambda t, x: 1 + 0.3 * np.sin(10 * x), lambda x: x[0] ** 2), Newton(0.03))
    assert solution.status == "ok"
    assert holds(solution, truth)


@pytest.mark.parametrize(
    "forward",
    [
        Diffusion(1, vol=lambda t, x: 1 - 0.9 * (np.abs(x - 0.3) < 0.005)),
        Diffusion(1, drift=lambda t, x: 20 * np.sin(100 * x)),
    ],
    ids=["a thin slow layer", "ripples in the drift"],
)
def test_other_fine_detail_is_seen(forward):
    grain = Survey(engine_for(Problem(forward, None, lambda x: x[0] ** 2, 1))).grain
    assert grain.missed(1e-3) > 0.05
    assert grain.missed(1e-8) == 0


def test_smooth_coefficients_have_no_grain():
    forward = Diffusion(2, 1.0, lambda t, x: -np.tanh(x), lambda t, x: 0.3 + 0.1 * np.cos(x))
    survey = Survey(engine_for(Problem(forward, None, lambda x: x[0] ** 2, 1)))
    assert survey.grain.missed(1.0) == 0
    assert survey.order == 1


def test_a_jump_in_the_volatility():
    """Oscillating Brownian motion: the call gains half of the local time at 0, once the path has got there."""
    far = 0.1 / 1.5
    truth = 0.1 + 2 * (1.5 * 0.5 / 2) * (norm.pdf(far) - far * norm.sf(far))
    solution = solve(driftless(lambda t, x: 0.5 + 1.0 * (x > 0), lambda x: max(x[0], 0.0), 0.1), Newton(0.02))
    assert solution.status == "ok"
    assert holds(solution, truth)


@pytest.mark.parametrize("dim", [1, 10])
def test_a_spike_of_g_that_the_first_paths_miss(dim):
    problem = Problem(Brownian(dim), None, lambda x: 1 + 500 * (abs(x.sum() / dim**0.5 - 0.4) < 2e-4), 1)
    solution = solve(problem, Newton(0.03))
    assert solution.status == "ok"
    assert holds(solution, 1 + 500 * 4e-4 * norm.pdf(0.4))


def test_a_volatility_that_grows_faster_than_the_state():
    """dX = X^2 dW is one over a Bessel process in three dimensions."""
    truth = quad(lambda r: (1 - 1 / r) * r * (norm.pdf(r, 1, 0.5) - norm.pdf(r, -1, 0.5)), 1, 10)[0]
    solution = solve(driftless(lambda t, x: x * x, lambda x: max(1 - x[0], 0.0), 1.0, 0.25), Newton(0.01))
    assert solution.status == "ok"
    assert holds(solution, truth)


def test_a_spike_in_the_value_of_an_event():
    coupon = Event([0.5], value=lambda t, x, y: y + 500 * (abs(x[0] - 0.4) < 2e-4))
    problem = Problem(Brownian(1), None, lambda x: 1.0, 1, events=[coupon])
    solutions = [solve(problem, Newton(0.03), seed) for seed in range(10)]
    assert {solution.status for solution in solutions} == {"ok"}
    # At 95%, three misses in ten have a chance of 1%.
    assert sum(holds(solution, 1 + 500 * 4e-4 * norm.pdf(0.4, 0, 0.5**0.5)) for solution in solutions) >= 8
