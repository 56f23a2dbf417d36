"""Problems in a domain, against formulas and series."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ive, ndtr
from support.newton import assert_ok_around

from sparse_bsde.solver import (
    Ball,
    Box,
    Brownian,
    Diffusion,
    Direct,
    Dirichlet,
    Event,
    GeometricBrownian,
    InputError,
    Neumann,
    Newton,
    OutsideRegionWarning,
    Problem,
    Region,
    Solution,
    Uniform,
    solve,
)
from sparse_bsde.solver.catalogue import ball, barrier, fisher_kpp

ODD = np.arange(1, 400, 2)


def one(x):
    return 1.0


def staying(x, half_width, time):
    """The chance that a Brownian motion from x stays within +- half_width, by its sine series."""
    waves = ODD * np.pi / (2 * half_width)
    return 4 / np.pi * np.sum(np.sin(waves * (x + half_width)) / ODD * np.exp(-(waves**2) * time / 2))


@pytest.mark.parametrize(
    ("constants", "truth"),
    [
        ({}, 6.7924),  # Haug's
        ({"low": None, "high": 105}, 2.3580),
        ({"low": 60, "high": 140, "rebate": 0, "rate": 0.1, "dividend": 0}, 6.3383),
        ({"dim": 6}, barrier.reference(dim=6)),
    ],
)
def test_knock_out_calls(constants, truth):
    assert_ok_around(barrier.make(**constants), truth, max_work=2)


@pytest.mark.parametrize("condition", ["dirichlet", "neumann"])
def test_the_ball(condition):
    solution = assert_ok_around(ball.make(3, condition, 0.3), math.exp(0.27), rtol=4e-3)
    x = np.array([0.9, 0.0, 0.3])
    assert solution.u(0.5, x) == pytest.approx(math.exp(1.4), rel=0.01)
    assert solution.gradient(0.5, x) == pytest.approx(2 * x * math.exp(1.4), abs=0.15)
    assert not solution.covers(0.5, 1.06 * x)


def test_fisher_kpp():
    solution = assert_ok_around(fisher_kpp.make(5), fisher_kpp.reference(5), rtol=1e-5)
    assert solution.y0 == pytest.approx(0.99797, abs=5e-5)


def test_the_chance_to_stay_in_a_box_in_fifty_dimensions():
    problem = Problem(Brownian(50), None, one, 1, domain=Box(-3, 3), boundary=Dirichlet(0))
    assert_ok_around(problem, staying(0, 3, 1) ** 50, max_work=2)


def test_a_rare_hit():
    problem = Problem(Brownian(1), None, lambda x: 0.0, 1, domain=Box(high=5), boundary=Dirichlet(1))
    assert_ok_around(problem, 2 * ndtr(-5), max_work=2)


def test_a_chance_that_no_path_shows_is_not_ok():
    problem = Problem(Brownian(1), None, one, 1, domain=Box(-0.25, 0.25), boundary=Dirichlet(0))
    solution = solve(problem, Newton(max_work=0.3))
    assert solution.status == "not_converged"
    assert solution.ci[0] < staying(0, 0.25, 1) < solution.ci[1]


def test_two_correlated_barriers():
    """Iyengar's series for a wedge."""
    angle = math.acos(-0.5)
    radius, orders = 0.7 / math.sin(angle / 2), ODD * np.pi / angle
    bessels = ive((orders + 1) / 2, radius**2 / 4) + ive((orders - 1) / 2, radius**2 / 4)
    truth = (2 / np.pi) ** 0.5 * radius * np.sum(np.sin(ODD * np.pi / 2) / ODD * bessels)
    problem = Problem(Brownian(2, 0.7, correlation=0.5), None, one, 1, domain=Box(0), boundary=Dirichlet(0))
    assert_ok_around(problem, truth, rtol=2e-3)


def test_the_time_to_leave_an_ellipsoid_whose_level_is_undefined_far_out():
    axes = np.array([1.0, 1.5, 2.0])
    region = Region(lambda x: np.log(2 - np.sum((x / axes) ** 2)))
    problem = Problem(Brownian(3), lambda t, x, y, z: 1.0, lambda x: 0.0, 6, domain=region, boundary=Dirichlet(0))
    assert_ok_around(problem, 1 / np.sum(axes**-2), rtol=5e-3)


def test_a_value_that_varies_along_the_wall_under_correlation():
    def exact(t, x):  # the variance of x[0] + 2 x[1] grows by 7
        return math.exp(0.35 * 0.4 * (1 - t)) * math.exp(0.2 * (x[0] + 2 * x[1]))

    forward, wall = Brownian(2, [0.3, 0], correlation=0.5), Dirichlet(lambda t, x: exact(t, x) + x[0])
    problem = Problem(forward, None, lambda x: exact(1, x), 1, domain=Box([0, -np.inf]), boundary=wall)
    assert_ok_around(problem, exact(0, [0.3, 0]))


def test_a_flux_is_along_the_normal_in_x_under_correlation_and_in_logarithms():
    def exact(t, x):
        return math.exp(0.06 * (1 - t)) * x[0] * x[1]

    def flux(t, x):
        return exact(t, x) / x[0] * (1 if x[0] > 2 else -1)

    forward, box = GeometricBrownian(2, [2, 1], 0, [0.3, 0.4], 0.5), Box([1.7, 0], [2.2, np.inf])
    assert_ok_around(
        Problem(forward, None, lambda x: exact(1, x), 1, domain=box, boundary=Neumann(flux)), exact(0, [2, 1])
    )


@pytest.mark.parametrize(("x0", "wave"), [(0.0, 1.0), (Uniform(0, 0.5), 2 / np.pi)])
def test_an_insulated_box_from_its_corner_and_from_a_uniform_start(x0, wave):
    def terminal(x):
        return np.prod(1 + np.cos(np.pi * x) / 2)

    problem = Problem(Brownian(3, x0), None, terminal, 0.1, domain=Box(0, 1), boundary=Neumann(0))
    solution = assert_ok_around(problem, (1 + wave / 2 * math.exp(-0.05 * np.pi**2)) ** 3, rtol=2e-3)
    assert np.isfinite(solution.z0_ci).all()


def test_a_barrier_under_stochastic_volatility():
    """The stopped price is a martingale, so a call that is knocked out at its strike is worth the difference."""

    def vol(t, x):
        return math.sqrt(max(x[1], 0.0)) * np.array([x[0], 0.5])

    forward = Diffusion(2, [100, 0.04], lambda t, x: np.array([0.0, 1.5 * (0.04 - x[1])]), vol, -0.6)
    domain = Box([90, -np.inf])
    assert_ok_around(Problem(forward, None, lambda x: max(x[0] - 90, 0), 1, domain=domain, boundary=Dirichlet()), 10)


def test_a_rebate_that_ends_on_a_date():
    wall = Dirichlet(lambda t, x: 1.0 if t < 0.3 else 0.0)
    problem = Problem(Brownian(1), None, lambda x: 0.0, 1, domain=Box(-0.5), boundary=wall)
    assert_ok_around(problem, 2 * ndtr(-0.5 / 0.3**0.5))


def test_one_may_stop_just_before_the_wall():
    """Waiting costs nothing and the payoff is convex, so one stops at the wall: the wall then pays its depth."""
    problem = Problem(
        Brownian(1),
        None,
        lambda x: max(-x[0], 0.0),
        1,
        obstacle=lambda t, x: max(-x[0], 0.0),
        domain=Box(-0.8),
        boundary=Dirichlet(0),
    )
    # The stopped path has mean 0, so its negative part is worth as much as its positive part, which images give.
    assert_ok_around(problem, (1 - math.exp(-2 * 0.8**2)) / (2 * np.pi) ** 0.5 + 1.6 * ndtr(-1.6), rtol=3e-3)


def test_a_move_out_of_the_domain_ends_on_the_wall():
    problem = Problem(
        Brownian(1, 0, vol=0.1),
        None,
        one,
        1,
        events=[Event([0.5], move=lambda t, x: x - 2)],
        domain=Box(-1),
        boundary=Dirichlet(lambda t, x: t + 3 * x[0]),
    )
    assert_ok_around(problem, -2.5)


def test_the_fit_and_z0_see_the_wall(tmp_path):
    def chance(x, time):
        return staying(x[0], 1.5, time) * staying(x[1], 1.5, time) * staying(x[2], 1.5, time)

    def make(half_width):
        domain = Box(-half_width, half_width)
        return Problem(Brownian(3, [1.4, 0, 0]), None, one, 1, domain=domain, boundary=Dirichlet(0))

    def slope(x, time):
        return (chance(np.add(x, [1e-4, 0, 0]), time) - chance(np.add(x, [-1e-4, 0, 0]), time)) / 2e-4

    solution, near = assert_ok_around(make(1.5), chance([1.4, 0, 0], 1), rtol=3e-3), [1.45, 0.2, -0.1]
    low, high = solution.z0_ci[0][0], solution.z0_ci[1][0]
    assert abs(slope([1.4, 0, 0], 1) - (low + high) / 2) < high - low < 0.2
    assert solution.z(0.5, near)[0] == pytest.approx(slope(near, 0.5), rel=0.1)
    assert list(solution.covers(0.5, [near, [1.5, 0, 0], [1.51, 0, 0]])) == [True, True, False]
    with pytest.warns(OutsideRegionWarning):
        assert solution.u(0.5, [1.6, 0, 0]) == 0

    drawn = [line.get_xdata()[0] for line in solution.plot().axes[0].lines if np.ptp(line.get_xdata()) == 0]
    assert pytest.approx(1.5) in drawn

    solution.save(tmp_path / "s.npz")
    assert Solution.load(tmp_path / "s.npz", make(1.5)).u(0.5, near) == solution.u(0.5, near)
    with pytest.raises(InputError, match="holds no code"):
        Solution.load(tmp_path / "s.npz")
    with pytest.raises(InputError, match="not the one that was solved"):
        Solution.load(tmp_path / "s.npz", make(1.6))


def test_threads_change_no_bit():
    first, second = (solve(ball.make(2), Newton(0.02), threads=threads) for threads in (1, 2))
    assert (first.y0, first.ci) == (second.y0, second.ci)


def test_a_start_on_the_wall_gives_its_value():
    solution = solve(barrier.make(spot=95))
    assert (solution.status, solution.y0, solution.ci) == ("ok", 3, (3, 3))
    with pytest.raises(InputError, match="starts on the wall"):
        solution.u(0, 100)


def test_format_3_opens():
    """The file is a solution of this problem, as format 3 first stored it. Never write it again."""
    problem = Problem(Brownian(2), None, one, 1, domain=Box(-1.5, 1.5), boundary=Dirichlet(0))
    solution = Solution.load(Path(__file__).parents[1] / "newton_format_3.npz", problem)
    assert solution.ci[0] < staying(0, 1.5, 1) ** 2 < solution.ci[1]
    assert solution.u(0.5, [1.2, 0]) == pytest.approx(staying(1.2, 1.5, 0.5) * staying(0, 1.5, 0.5), abs=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: {"domain": Box(-1, 1)}, "needs a boundary condition"),
        (lambda: {"boundary": Dirichlet(0)}, "needs a domain"),
        (lambda: {"domain": (-1, 1), "boundary": Dirichlet(0)}, "must be a Box"),
        (lambda: {"domain": Box(1, 2), "boundary": Neumann(0)}, "x0=0 lies outside"),
        (lambda: {"domain": Ball([0, 0, 0], 1), "boundary": Neumann(0)}, "center has shape"),
        (lambda: {"domain": Box(1, -1), "boundary": Neumann(0)}, "low < high"),
        (lambda: {"domain": Box([None, 0], 1), "boundary": Neumann(0)}, "write -np.inf"),
        (lambda: {"domain": Box(-1, 1), "boundary": Dirichlet("0")}, "finite number"),
        (lambda: {"domain": Box(-1, 1), "boundary": Dirichlet(lambda x: 0)}, "must take these 2"),
        (lambda: {"domain": Box(-1, 1), "boundary": Neumann(0), "periodic": True}, "not supported"),
        (lambda: {"domain": Region(lambda x: 1 - x[0]), "boundary": Neumann(0)}, "not supported on a Region"),
        (lambda: {"domain": Region(lambda x: x[0] < 1), "boundary": Dirichlet(0)}, "jumps at the wall"),
        (lambda: {"domain": Region(lambda x: (1 - x[0]) ** 3), "boundary": Dirichlet(0)}, "no finite slope"),
        (lambda: {"domain": Region(lambda x: x[0] - 1), "boundary": Dirichlet(0)}, "lies outside"),
        (lambda: {"forward": Brownian(2, Uniform(0, 0.8)), "domain": Ball(), "boundary": Neumann()}, "start reaches"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"forward": Brownian(2), "driver": None, "terminal": one, "horizon": 1} | given())


def square_root(drift):
    forward = Diffusion(1, 0.04, drift, lambda t, x: 0.5 * np.sqrt(np.maximum(x, 0.0)))
    return Problem(forward, None, one, 1, domain=Box(0), boundary=Dirichlet(0))


def test_a_square_root_process_that_dies_out():
    """Feller's branching diffusion."""
    assert_ok_around(square_root(0.0), 1 - math.exp(-2 * 0.04 / 0.25), rtol=0.02)


def test_a_wall_with_no_noise_and_an_inward_drift_is_refused():
    with pytest.raises(InputError, match="noise across the wall dies out"):
        solve(square_root(0.11), Newton(0.03))


def test_other_methods_refuse():
    with pytest.raises(InputError, match="with a domain. Use Newton"):
        solve(ball.make(2), Direct())
