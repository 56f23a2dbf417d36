"""A control problem whose best optimum lies far from the one that Newton's iteration reaches first."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import norm
from support.newton import assert_ok_around, holds
from support.plane import by_differences, in_four_dimensions

from sparse_bsde.solver import Brownian, Diffusion, Event, Newton, Problem, solve


def assert_not_overlooked(problem, truth):
    """The iteration does not always settle there, and the interval must then reach it."""
    solution = solve(problem, Newton(0.01, max_work=1))
    assert abs(solution.y0 - truth) <= 2 * (solution.ci[1] - solution.y0)


def two_targets(dim, distance, gain, c=20.0):
    """Steer to the origin, or far off for a bonus. exp(-c g) is a sum of two Gaussians, so Cole-Hopf gives y0."""
    rng = np.random.default_rng(3)
    mixing, far = rng.normal(size=(dim, dim)), rng.normal(size=dim)
    cost, far = (mixing @ mixing.T / dim + np.eye(dim)) / 2, far * distance / np.linalg.norm(far)
    bonus = far @ np.linalg.solve(np.linalg.inv(cost) + np.eye(dim), far) / 2 + gain

    def terminal(x):
        a, b = x @ (cost @ x) / 2, (x - far) @ (cost @ (x - far)) / 2 - bonus
        return 1 + min(a, b) - np.log(1 + np.exp(-c * abs(a - b))) / c

    truth = 1 + (np.linalg.slogdet(np.eye(dim) + cost)[1] / 2 - np.logaddexp(0, c * gain)) / c
    return Problem(Brownian(dim, vol=c**-0.5), lambda t, x, y, z: -c * (z @ z) / 2, terminal, 1), truth


@pytest.mark.parametrize("gain", [0.5, -0.8])
def test_the_better_of_two_optima_is_found_though_no_random_policy_comes_near(gain):
    problem, truth = two_targets(12, 4.0, gain)
    solution = solve(problem)
    assert solution.status == "ok"
    assert holds(solution, truth)


def test_two_optima_that_both_count_are_not_taken_for_one():
    problem, truth = two_targets(12, 4.0, 0.0)
    solution = solve(problem, Newton(max_work=0.5))
    assert solution.status == "not_converged"
    assert "another optimum" in solution.message
    assert holds(solution, truth)


@pytest.mark.parametrize(
    ("changes", "paid"),
    [
        ({"events": [Event([0.5], value=lambda t, x, y: y + 0.1)]}, 0.1),
        ({"events": [Event([0.5], value=lambda t, x, y: max(y, -50.0))]}, 0.0),
        ({"obstacle": lambda t, x: -50.0}, 0.0),
    ],
    ids=["coupon", "choice", "obstacle"],
)
def test_it_is_found_past_dates(changes, paid):
    problem, truth = two_targets(6, 3.0, 0.4)
    assert_ok_around(replace(problem, **changes), truth + paid, rtol=0.01)


def test_it_is_found_past_a_move():
    problem, truth = two_targets(6, 3.0, 0.4)
    g, jump = problem.terminal, Event([0.5], move=lambda t, x: x + 2)
    assert_ok_around(replace(problem, terminal=lambda x: g(x - 2), events=[jump]), truth, rtol=0.01)


def test_one_that_an_early_event_pays_for_is_counted():
    problem, truth = two_targets(6, 3.0, 0.4)
    g = problem.terminal
    early = replace(problem, terminal=lambda x: 0.0, horizon=4, events=[Event([1.0], value=lambda t, x, y: y + g(x))])
    assert_not_overlooked(early, truth)


def test_it_is_found_in_a_game():
    """The opponent has a coordinate of its own, in which g has the slope 1/2."""
    problem, truth = two_targets(6, 3.0, 0.4)
    g, vol = problem.terminal, 20**-0.5

    def driver(t, x, y, z):
        return 2 * z[6] ** 2 - 10 * (z[:6] @ z[:6])

    game = Problem(Brownian(7, vol=vol), driver, lambda x: g(x[:6]) + x[6] / 2, 1)
    assert_ok_around(game, truth + 2 * (vol / 2) ** 2, rtol=0.01)


def test_it_is_counted_though_f_is_concave_only_where_y_is_positive():
    """The equation of exp(u / 5)."""
    problem, truth = two_targets(6, 3.0, 0.4)
    g = problem.terminal
    changed = replace(problem, driver=lambda t, x, y, z: -50.5 * (z @ z) / y, terminal=lambda x: np.exp(g(x) / 5))
    assert_not_overlooked(changed, math.exp(truth / 5))


@pytest.mark.parametrize(
    ("matrix", "vol", "far"),
    [
        (1.2 * np.eye(3), [0.15, 0.15, 0.15], [2.0, -1.5, 2.0]),
        (np.array([[0, 2.0, 0], [0, 0, 0], [0, 0, 0]]), [0.01, 0.3, 0.2], [2.0, 0.0, 0.0]),
    ],
    ids=["growth", "inertia"],
)
def test_it_is_found_where_the_drift_carries_the_paths_there(matrix, vol, far):
    """X is Gaussian, with the covariance of Van Loan's formula. Near the paths, g is a sum over the coordinates."""
    c, gain, costs, far = 30.0, 0.4, np.array([3.0, 1.0, 2.0]), np.array(far)
    flow = expm(np.block([[-matrix, np.diag(vol) ** 2], [0 * matrix, matrix.T]]))
    covariance = flow[3:, 3:].T @ flow[:3, 3:]
    bonus = far @ np.linalg.solve(np.diag(1 / costs) + c * covariance, far) / 2 + gain

    def terminal(x):
        a, b = np.sum(costs * x * x) / 2, np.sum(costs * (x - far) ** 2) / 2 - bonus
        return 1 + min(a, b) - np.log(1 + np.exp(-c * abs(a - b))) / c

    truth = 1 + (np.linalg.slogdet(np.eye(3) + c * costs * covariance)[1] / 2 - np.logaddexp(0, c * gain)) / c
    forward = Diffusion(3, 0.0, lambda t, x: matrix @ x, vol)
    assert_ok_around(Problem(forward, lambda t, x, y, z: -c / 2 * (z @ z), terminal, 1), truth, rtol=0.01)


def test_it_is_found_under_a_volatility_that_comes_late():
    """The variance at the horizon is as before."""
    problem, truth = two_targets(6, 3.0, 0.4)
    forward = Diffusion(6, 0.0, vol=lambda t, x: np.full(6, t * t / 2))
    assert_ok_around(replace(problem, forward=forward), truth, rtol=0.01)


def test_it_is_counted_where_the_value_grows_at_a_rate():
    """The equation of exp(1.5 (T - t)) u."""
    problem, truth = two_targets(6, 3.0, 0.4)
    grown = replace(problem, driver=lambda t, x, y, z: 1.5 * y - 10 * np.exp(1.5 * (t - 1)) * (z @ z))
    assert_not_overlooked(grown, truth * math.exp(1.5))


def test_a_plateau_does_not_hide_it():
    def bump(s):
        return 15 * max(1 - 2 * (s - 3) ** 2, 0.0)

    idle = Event([0.5], value=lambda t, x, y: max(y, 0.5))
    problem = Problem(Brownian(1, vol=0.2), lambda t, x, y, z: 5 * (z @ z), lambda x: 1 + bump(x[0]), 1, events=[idle])
    mean = 1 + quad(lambda s: math.expm1(10 * bump(s)) * norm.pdf(s, 0, 0.2), 2, 4, points=[2.8])[0]
    assert_ok_around(problem, 1 + math.log(mean) / 10, rtol=0.01)


def wells(dim, speed, vol, far, width):
    """Steer at no more than that speed: to a shallow well nearby, or a deep one far off."""

    def terminal(x):
        return 2 - 0.5 * np.exp(-np.sum((x - 0.15) ** 2) / 2) - 1.5 * np.exp(-np.sum((x - far) ** 2) / width)

    return Problem(Brownian(dim, vol=vol), lambda t, x, y, z: -speed / vol * np.sqrt(z @ z), terminal, 1)


def test_a_bounded_control_reaches_it_on_a_line():
    """By explicit central differences, which are monotone at this spacing."""
    speed, vol = 4.0, 0.25
    problem, (x, dx) = wells(1, speed, vol, -3.9, 0.1), np.linspace(-6, 3, 1801, retstep=True)
    u, steps = np.array([problem.terminal(point) for point in x[:, None]]), 5000
    for _ in range(steps):
        u[1:-1] += (vol**2 / 2 * np.diff(u, 2) / dx**2 - speed * np.abs(u[2:] - u[:-2]) / (2 * dx)) / steps
    solution = solve(problem, Newton(0.02))
    assert solution.status == "ok"
    assert solution.y0 == pytest.approx(np.interp(0, x, u), rel=0.03)


def test_a_bounded_control_does_no_worse_than_heading_straight_for_it():
    """That policy's cost, by plain Monte Carlo, is an upper bound. Staying in the near well costs over 1.5."""
    speed, vol, far, steps = 2.6, 0.6, -1.25, 100
    problem, rng, x = wells(4, speed, vol, far, 0.5), np.random.default_rng(0), np.zeros((2000, 4))
    for _ in range(steps):
        x += speed / steps * (far - x) / np.linalg.norm(far - x, axis=1, keepdims=True)
        x += vol / steps**0.5 * rng.standard_normal(x.shape)
    cost = np.mean([problem.terminal(point) for point in x])
    solution = solve(problem, Newton(0.01, max_work=3))
    assert cost < 1.15
    assert solution.ci[0] <= cost + 0.03
    assert solution.ci[1] >= 0.5  # the least of g


def test_a_prize_that_a_bounded_control_reaches_only_with_the_noises_help_is_not_overlooked():
    def driver(a, b, y, p, q):
        return 3.5 * np.sqrt(p * p + q * q)

    def terminal(a, b):
        return 3 * np.exp(-3 * (a - 5) ** 2 - b * b) + np.sin(b) / 10

    truth = by_differences(driver, terminal, 1, width=9.0)
    assert_not_overlooked(in_four_dimensions(driver, terminal, 1), truth)
