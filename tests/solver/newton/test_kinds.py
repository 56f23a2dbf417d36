"""Kinds of equation from practice, each at the default tolerance against a truth of its own."""

import math

import numpy as np
import pytest
from scipy import integrate, special
from scipy.stats import norm
from support.newton import assert_ok_around

from benchmarks.gauntlet import FAMILIES, draw
from sparse_bsde.solver import Brownian, Diffusion, GeometricBrownian, Newton, Problem, solve
from sparse_bsde.solver.newton.fit.selection import lonely_terms


def no_driver(t, x, y, z):
    return 0.0


def call(x):
    return max(x[0] - 100, 0.0)


def black(forward, variance, strike=100):
    d1 = math.log(forward / strike) / variance**0.5 + variance**0.5 / 2
    return forward * norm.cdf(d1) - strike * norm.cdf(d1 - variance**0.5)


def bent_bump(x):
    """No single variable carries it."""
    return 0.5 / (1 + x[0] ** 2 + 3 * (x[1] - 0.3 * x[0] ** 2) ** 2)


@pytest.mark.parametrize("strength", [3.0, 20.0, 100.0])
@pytest.mark.parametrize(
    ("driver", "flow"),
    [
        (lambda t, x, y, z: y - y**3, lambda t: (1 + 99 * math.exp(-2 * t)) ** -0.5),
        (lambda t, x, y, z: y * (1 - y), lambda t: 1 / (1 + 9 * math.exp(-t))),
        (lambda t, x, y, z: -math.exp(y), lambda t: -math.log(math.exp(-0.1) + t)),
    ],
    ids=["bistable", "logistic", "exponential"],
)
def test_a_strong_reaction_follows_its_ordinary_equation(driver, flow, strength):
    assert_ok_around(Problem(Brownian(2), driver, lambda x: 0.1, strength), flow(strength))


@pytest.mark.parametrize("driver", [lambda t, x, y, z: y - y**3, lambda t, x, y, z: y * (1 - y)])
def test_a_strong_reaction_in_several_variables_reaches_its_stable_state(driver):
    assert_ok_around(Problem(Brownian(5, 0.5), driver, bent_bump, 100), 1.0)


def test_fishers_travelling_wave():
    problem = Problem(
        Brownian(1, 5.0, vol=2**0.5), lambda t, x, y, z: 6 * y * (1 - y), lambda x: (1 + np.exp(x[0])) ** -2, 1
    )
    assert_ok_around(problem, 0.25)


def test_a_shock_that_overtakes_the_paths_is_seen():
    """Burgers' travelling wave. The start is on the side that the shock has reached, and its paths never meet it."""
    problem = Problem(Brownian(1, 5.0), lambda t, x, y, z: -8 * y * z[0], lambda x: 1 - 0.5 * math.tanh(4 * x[0]), 1)
    assert_ok_around(problem, 1 - 0.5 * math.tanh(4 * (5 - 8)))


@pytest.mark.parametrize("seed", range(4))
def test_a_stepwise_hazard_curve(seed):
    rng = np.random.default_rng(seed)
    knots, hazard = np.sort(rng.uniform(0, 5, 4)), rng.uniform(0, 0.1, 5)
    problem = Problem(
        GeometricBrownian(1, 100, 0, 0.2), lambda t, x, y, z: -hazard[np.searchsorted(knots, t)] * y, call, 5
    )
    assert_ok_around(problem, math.exp(-hazard @ np.diff([0, *knots, 5])) * black(100, 0.2), max_work=1)


@pytest.mark.parametrize(
    ("drift", "vol", "forward", "variance"),
    [
        (lambda t, x: -25 * (0.25 <= t < 0.251) * x, lambda t, x: 0.2 * x, 100 * math.exp(-0.025), 0.04),
        (0.0, lambda t, x: (2.0 if 0.3 < t <= 0.301 else 0.2) * x, 100, 0.04 + 3.96e-3),
        (0.0, lambda t, x: math.sqrt(0.04 + 10 * math.exp(-math.pi * (1e3 * (t - 0.37)) ** 2)) * x, 100, 0.05),
        (0.0, lambda t, x: math.sqrt(0.02 + 0.1 * abs(t - 0.3)) * x, 100, 0.02 + 0.05 * (0.09 + 0.49)),
    ],
    ids=["dividend", "earnings", "bell", "knot"],
)
def test_a_call_under_coefficients_that_change_abruptly(drift, vol, forward, variance):
    assert_ok_around(Problem(Diffusion(1, 100, drift, vol), no_driver, call, 1), black(forward, variance), max_work=2)


def test_a_pulse_is_seen_on_part_of_the_space_and_on_a_state_that_tells_the_time():
    coupon = Problem(Brownian(3), lambda t, x, y, z: 1000.0 * (0.5 <= t < 0.501) * (x[1] > 1.2), lambda x: 1.0, 1)
    assert_ok_around(coupon, 1 + norm.sf(1.2 / 0.5005**0.5))
    forward = Diffusion(2, 0.0, [1.0, 0.0], [0.0, 1.0])
    assert_ok_around(Problem(forward, lambda t, x, y, z: 500.0 * (0.3 < x[0] < 0.302), lambda x: 1 + x[1], 1), 2.0)


def test_a_drift_on_which_coarse_grids_blow_up():
    assert_ok_around(
        Problem(Diffusion(1, 1.0, lambda t, x: -200 * x), no_driver, lambda x: x @ x, 1), 1 / 400, rtol=1e-2
    )


@pytest.mark.parametrize(("dim", "noise"), [(2, 0.05), (12, 0.3)])
def test_a_dense_regulator(dim, noise):
    rng = np.random.default_rng(dim)
    a, b = rng.normal(size=(2, dim, dim)) / dim**0.5
    gain = b @ b.T

    def riccati(_, state):
        p = state[1:].reshape(dim, dim)
        return np.append(noise**2 * np.trace(p), np.eye(dim) + a.T @ p + p @ a - p @ gain @ p)

    truth = integrate.solve_ivp(riccati, (0, 1), np.append(0, np.eye(dim)), rtol=1e-9, atol=1e-12).y[:, -1].sum()
    forward, scaled = Diffusion(dim, 1.0, lambda t, x: a @ x, noise), gain / (4 * noise**2)
    assert_ok_around(Problem(forward, lambda t, x, y, z: x @ x - z @ scaled @ z, lambda x: x @ x, 1), truth)


@pytest.mark.parametrize(
    ("forward", "terminal", "truth"),
    [
        (Brownian(30), lambda x: abs(x.sum()) > 4.8 * 30**0.5, 2 * norm.sf(4.8)),
        (Brownian(2), lambda x: 1 + x[1] + 1e4 * (x[0] > 4.5), 1 + 1e4 * norm.sf(4.5)),
        (GeometricBrownian(1, 100, 0, 0.1), lambda x: max(62 - x[0], 0), black(62, 0.01, strike=100)),
        (GeometricBrownian(1, vol=1.0), lambda x: x[0] ** 4, math.exp(6)),
    ],
    ids=["strangle", "windfall", "put", "power"],
)
def test_rare_payoffs_and_heavy_tails(forward, terminal, truth):
    assert_ok_around(Problem(forward, no_driver, terminal, 1), truth)


@pytest.mark.parametrize(
    ("terminal", "truth"),
    [
        (lambda x: x.max() > 4.5, 1 - norm.cdf(4.5) ** 10),
        (lambda x: x @ x > 45, special.chdtrc(10, 45)),
        (lambda x: (x[0] > 3) * (x[1] > 3.2) + (x[5] < -4.8), norm.sf(3) * norm.sf(3.2) + norm.sf(4.8)),
    ],
    ids=["any", "radius", "corner"],
)
def test_a_rare_event_that_can_happen_in_many_directions(terminal, truth):
    assert_ok_around(Problem(Brownian(10), no_driver, terminal, 1), truth, rtol=1e-2)


def test_a_jump_under_a_quadratic_driver():
    problem = Problem(Brownian(2), lambda t, x, y, z: z @ z / 2, lambda x: x[0] + x[1] > 0, 1)
    assert_ok_around(problem, math.log((1 + math.e) / 2), rtol=3e-3)


def test_a_bond_under_a_square_root_rate_far_from_fellers_condition():
    """The volatility is not guarded against a negative rate: no step may cross 0."""
    kappa, theta, xi, horizon = 0.3, 0.03, 0.3, 10
    h = math.hypot(kappa, 2**0.5 * xi)
    below = 2 * h + (kappa + h) * math.expm1(h * horizon)
    level = (2 * h * math.exp((kappa + h) * horizon / 2) / below) ** (2 * kappa * theta / xi**2)
    forward = Diffusion(1, 0.02, lambda t, x: kappa * (theta - x), lambda t, x: xi * np.sqrt(x))
    truth = level * math.exp(-0.04 * math.expm1(h * horizon) / below)
    assert_ok_around(Problem(forward, lambda t, x, y, z: -x[0] * y, lambda x: 1.0, horizon), truth)


def test_a_value_of_0_by_cancellation_is_ok_with_an_interval_tiny_beside_the_payoff():
    problem = Problem(
        GeometricBrownian(1, 100, 0.03, 0.2), lambda t, x, y, z: -0.03 * y, lambda x: x[0] - 100 * math.exp(0.06), 2
    )
    solution = solve(problem, Newton(max_work=1))
    half_width = solution.ci[1] - solution.y0
    assert solution.status == "ok"
    assert abs(solution.y0) <= half_width < 1e-4 * 2 * black(100, 0.08)


@pytest.mark.parametrize("seed", range(3))
def test_one_tangent_does_not_serve_where_z_changes_sign_on_a_few_paths(seed):
    """Under the better of two drifts, a straddle's paths flee the strike."""
    problem = Problem(Brownian(1, 1.2), lambda t, x, y, z: 0.5 * abs(z[0]), lambda x: abs(x[0]), 1)

    def beyond(a):  # for Brownian motion with the drift 0.5, reflected at 0
        return norm.sf(a - 1.7) + math.exp(a) * norm.sf(a + 1.7)

    solution = solve(problem, Newton(max_seconds=None), seed)
    assert abs(solution.y0 - integrate.quad(beyond, 0, 12)[0]) <= solution.ci[1] - solution.ci[0]


# The first draw of each family, and every one that has shown a fault.
@pytest.mark.parametrize(
    ("seed", "index", "max_dim"),
    [*((1, k, 6) for k in range(len(FAMILIES))), (0, 4, 100), (0, 79, 100), (1221, 97, 100)],
)
def test_a_slice_of_the_gauntlet_is_never_wrong(seed, index, max_dim):
    case = draw(seed, index, max_dim)
    solution = solve(case.problem, Newton(max_work=1.5, max_seconds=None), seed=index)
    assert solution.status != "diverged"
    assert abs(solution.y0 - case.truth) <= 2 * (solution.ci[1] - solution.y0) + 1e-5 * abs(case.truth)


def test_heston_far_from_fellers_condition():
    """The truth is by Fourier inversion. Feller's ratio is 0.04, so the variance is nearly always near 0."""

    def vol(t, x):
        return np.sqrt(max(x[1], 0.0)) * np.array([x[0], 1.0 if t < 0.5 else 1.1])

    forward = Diffusion(2, [1, 0.04], lambda t, x: np.array([0.0, 0.5 * (0.04 - x[1])]), vol, correlation=0.1)
    assert_ok_around(Problem(forward, no_driver, lambda x: max(x[0] - 1, 0.0), 1), 0.0550256, rtol=3e-3)


@pytest.mark.parametrize("c", [1.0, -1.0])
def test_the_bias_of_a_rough_fit_under_a_quadratic_driver_is_taken_off(c):
    """exp(c g) is a mixture of Gaussian bumps, which the heat flow widens. No feature follows them all."""
    dim, width = 12, 1.2
    centres = np.random.default_rng(1).normal(size=(6, dim))

    def bumps(x):
        return np.log(np.sum(np.exp(-np.sum((x - centres) ** 2, axis=1) / (2 * width**2)))) / c

    wider = width**2 + 1
    truth = np.log(np.exp(-np.sum(centres**2, axis=1) / (2 * wider)).sum() * (width**2 / wider) ** (dim / 2)) / c
    solution = solve(Problem(Brownian(dim), lambda t, x, y, z: c / 2 * (z @ z), bumps, 1), Newton(3e-3))
    assert solution.status == "ok"
    assert solution.ci[0] <= truth <= solution.ci[1]
    assert abs(solution.details["fit_correction"]) > 2 * solution.errors["fit"]


def test_a_sum_of_kinks_is_solved_coordinate_by_coordinate():
    """E exp(-|W|) = 2 sqrt(e) N(-1), and the constant in f counts once."""
    problem = Problem(Brownian(10), lambda t, x, y, z: z @ z / 2 + 3, lambda x: -np.sum(np.abs(x)), 1)
    solution, truth = solve(problem, Newton(5e-3)), 3 + 10 * math.log(math.erfc(0.5**0.5) * math.e**0.5)
    assert (solution.status, solution.details["rounds"]) == ("ok", 1)
    assert solution.ci[0] <= truth <= solution.ci[1]
    assert solution.u(0, np.zeros(10)) == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("swing", [0.0, 0.8])
def test_a_stiff_regulator_with_little_noise_needs_no_regression(swing):
    """In the axes of the cost each mode has its own Riccati equation, which includes the discount."""
    dim, noise, rate, rng = 8, 0.05, 0.3, np.random.default_rng(2)
    axes, risks, start = np.linalg.qr(rng.normal(size=(dim, dim)))[0], rng.uniform(1, 6, dim), rng.normal(size=dim)
    risk = axes * risks @ axes.T

    def driver(t, x, y, z):
        return (1 + swing * t) * (x @ (risk @ x)) - z @ z / (4 * noise**2) - rate * y

    def modes(left, state):
        p = state[1:]
        return np.append(noise**2 * p.sum(), (1 + swing * (1 - left)) * risks - p * p - p) - rate * state

    level, *p = integrate.solve_ivp(modes, (0, 1), np.append(0, np.full(dim, 25.0)), rtol=1e-9).y[:, -1]
    solution = solve(Problem(Diffusion(dim, start, lambda t, x: -x / 2, noise), driver, lambda x: 25 * (x @ x), 1))
    assert (solution.status, solution.details["rounds"]) == ("ok", 1)
    assert solution.ci[0] <= level + p @ (start @ axes) ** 2 <= solution.ci[1]


def test_a_term_of_high_degree_needs_a_neighbour():
    wave, ripple = [((0, 40),), ((0, 44), (1, 1))], ((1, 58),)
    assert lonely_terms([(), ((1, 3),), ripple, *wave]) == [ripple]
