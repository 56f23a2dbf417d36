"""Where Newton cannot reach the tolerance, its status says so and its interval still holds."""

import math
import re
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support.newton import engine_for, holds

from sparse_bsde.solver import Brownian, Diffusion, InputError, Newton, Problem, solve
from sparse_bsde.solver.catalogue import quadratic
from sparse_bsde.solver.newton.measure.levels import Levels
from sparse_bsde.solver.newton.measure.probe import Probe
from sparse_bsde.solver.newton.measure.rung import Hazards
from sparse_bsde.solver.newton.surrogate.function import Surrogate
from sparse_bsde.solver.newton.survey.cloud import spread_out
from sparse_bsde.solver.newton.survey.survey import Survey
from sparse_bsde.solver.newton.walk.engine import Course
from sparse_bsde.solver.paths.bridge import Tilt

SMALL = Newton(max_work=3)


def squared(c):
    return lambda t, x, y, z: c / 2 * (z @ z)


def gaussian_mean(function, points):
    return quad(lambda s: function(s) * norm.pdf(s), -12, 12, points=points, limit=500)[0]


def test_the_interval_holds_for_most_seeds_and_is_not_idly_wide():
    runs = [solve(quadratic.make(5), seed=seed, threads=1) for seed in range(30)]
    scores = np.array([(run.y0 - math.log(3)) / (run.ci[1] - run.y0) for run in runs])
    assert np.sum(np.abs(scores) <= 1) >= 27
    assert scores.std() > 0.15


def test_the_probe_measures_the_bias_of_a_useless_fit():
    """Under v = constant, E[R] is E g, and Cole-Hopf gives what it lacks."""
    survey = Survey(engine_for(quadratic.make(10, a=0.2)))
    probe = Probe(survey.engine, Course(survey.engine, Surrogate.constant(0.0), 5), survey.pilot, 0.0, groups=10)
    probe.add(3)
    assert probe.bias == pytest.approx(quadratic.reference(10, 0.2) - quadratic.reference(10, 0.0), rel=0.2)


@pytest.mark.parametrize("budget", [{"max_work": 0.5}, {"max_seconds": 0.2}])
def test_a_budget_that_ends_gives_not_converged(budget):
    solution = solve(quadratic.make(5), Newton(rtol=1e-7, **budget))
    assert solution.status == "not_converged"
    assert "above the tolerance" in solution.message
    assert next(iter(budget)) in solution.message
    assert holds(solution, math.log(3))
    assert solution.details["work"] < 5


@pytest.mark.parametrize("remedy", ["budget", "atol"])
def test_the_remedies_in_the_message_work(remedy):
    problem, method = quadratic.make(5), Newton(rtol=1e-4, max_work=0.1)
    message = solve(problem, method).message
    factor, atol = map(float, re.search(r"about (\S+)-fold, or accept atol=(\S+)\.$", message).groups())
    solution = solve(
        problem, replace(method, max_work=0.1 * factor) if remedy == "budget" else replace(method, atol=atol)
    )
    assert solution.status == "ok"


def test_many_directions_on_a_small_budget():
    rng = np.random.default_rng(2)
    waves, phases = rng.normal(size=(40, 30)) * 0.3, rng.uniform(0, 6, 40)
    problem = Problem(
        Brownian(30), squared(3.0), lambda x: math.log(2 + np.mean(np.cos(waves @ x + phases)) * 2) / 3, 1
    )
    truth = math.log(2 + 2 * np.mean(np.cos(phases) * np.exp(-np.sum(waves**2, axis=1) / 2))) / 3  # Cole-Hopf
    solution = solve(problem, Newton(1e-5, max_work=1))
    assert solution.status == "not_converged"
    assert holds(solution, truth)
    assert solution.ci[1] - solution.ci[0] < 0.02 * truth


def test_a_stiff_driver_is_resolved():
    """Coarse grids all agree on cos(0) = 1."""
    solution = solve(Problem(Brownian(2), lambda t, x, y, z: -200 * (y - math.cos(x[0])), lambda x: math.cos(x[0]), 1))
    assert solution.status == "ok"
    assert holds(solution, 200 / 200.5)


def test_a_driver_with_its_kinks_at_the_solution():
    """z has three positive components and seven that are 0, so the driver is a drift of 0.3 in those three."""
    problem = Problem(Brownian(10), lambda t, x, y, z: 0.3 * np.abs(z).sum(), lambda x: math.tanh(x[:3].sum()), 1)
    solution, truth = solve(problem, SMALL), gaussian_mean(lambda s: math.tanh(s * 3**0.5 + 0.9), None)
    assert abs(solution.y0 - truth) <= solution.ci[1] - solution.ci[0] < 2e-3 * truth


def test_a_payoff_with_a_jump():
    solution = solve(Problem(Brownian(3), squared(1.0), lambda x: x[0] + x[1] > 0, 1), SMALL)
    assert holds(solution, math.log((1 + math.e) / 2))


@pytest.mark.parametrize(("c", "place"), [(4.0, 3.0), (10.0, 4.5)])
def test_a_distant_optimum_is_not_overlooked(c, place):
    def terminal(x):
        return 1 + 2 * math.exp(-4 * (x[0] - place) ** 2)

    truth = math.log(gaussian_mean(lambda s: math.exp(c * terminal([s])), [place])) / c
    assert holds(solve(Problem(Brownian(1), squared(c), terminal, 1), SMALL), truth)


def test_paths_that_are_all_alike_can_be_planned_for():
    engine = engine_for(Problem(Brownian(1), None, lambda x: 0.0, 1))
    levels = Levels(engine, Surrogate.constant(0.0), Tilt.none(1), 4, 2, 0.0, Hazards())
    assert levels._read(np.full(5, 1e40)).means[0] == 0


def test_a_payoff_that_no_path_reaches_is_not_called_zero():
    solution = solve(Problem(Brownian(1), squared(0.0), lambda x: x[0] > 30, 1), Newton(max_work=0.5))
    assert solution.status == "not_converged"
    assert holds(solution, norm.sf(30))


@pytest.mark.parametrize(
    ("driver", "terminal"),
    [
        (lambda t, x, y, z: y * y, lambda x: 1 + 0.1 * math.sin(x[0])),
        (lambda t, x, y, z: 1 + y * y, lambda x: 0.0),
        (lambda t, x, y, z: math.exp(y), lambda x: 1 / (2 + x[0] ** 2 + x[1] ** 4)),
        (squared(1.0), lambda x: x[0] ** 2 + 0.1 * x[1] ** 2),
    ],
    ids=["square", "tangent", "exponential", "riccati"],
)
def test_a_solution_that_blows_up_is_diverged(driver, terminal):
    solution = solve(Problem(Brownian(2), driver, terminal, 2), Newton(max_work=10))
    assert solution.status == "diverged"
    assert "blows up" in solution.message


def test_a_front_from_beyond_the_paths_is_not_overlooked():
    """The blob covers a disc of radius 6, from 4.5 standard deviations away. Nagumo's front has the speed 6.4."""

    def blob(x):
        return 1 / (1 + math.exp(8 * (math.sqrt((x[0] - 10.5) ** 2 + x[1] ** 2 / 4) - 6)))

    solution = solve(
        Problem(Brownian(2), lambda t, x, y, z: -200 * y * (1 - y) * (0.95 - y), lambda x: 1 - blob(x), 1),
        Newton(max_work=1),
    )
    assert solution.status == "not_converged"
    assert holds(solution, 0.0)


def test_a_driver_that_reads_a_noiseless_component_of_z_gets_a_warning():
    forward = Diffusion(2, 1.0, lambda t, x: np.array([0.0, x[0]]), [1.0, 0.0])
    with pytest.warns(UserWarning, match=r"test_honesty.py, line \d+: driver.* reads z\[1\], which is always 0"):
        solve(Problem(forward, lambda t, x, y, z: z[1], lambda x: x[1], 1), SMALL)
    with warnings.catch_warnings(action="error"):
        assert holds(solve(Problem(forward, lambda t, x, y, z: z[0], lambda x: x[1], 1), SMALL), 2.5)


def from_callers_frame(text):
    return eval(text, {}, sys._getframe(1).f_locals)


@pytest.mark.filterwarnings("ignore:.*plain Python")
@pytest.mark.parametrize(
    "driver", [lambda t, x, y, z: eval("x[0] * y"), lambda t, x, y, z: from_callers_frame("x[0] * y")]
)
def test_a_driver_that_finds_x_by_its_name_is_given_each_paths_own(driver):
    """The integral of W has the variance 1 / 3."""
    solution = solve(Problem(Brownian(1), driver, lambda x: 1.0, 1), Newton(0.02))
    assert solution.status == "ok"
    assert holds(solution, math.exp(1 / 6))


def test_the_survey_looks_far_out_on_both_sides():
    engine = engine_for(Problem(Brownian(1), None, lambda x: x[0], 1))
    far = spread_out(engine, Survey(engine).pilot.points(-1, 256), np.zeros(1), engine.rng())[1::2]
    assert 0.35 < np.mean(far > 0) < 0.65


def test_paths_that_blow_up_are_diverged():
    solution = solve(Problem(Diffusion(1, 2.0, lambda t, x: x**3), squared(0.0), lambda x: x[0], 5), SMALL)
    assert solution.status == "diverged"
    assert math.isnan(solution.y0)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"terminal": lambda x: np.log(1 + x[0])}, "terminal"),
        ({"driver": lambda t, x, y, z: np.log(1 + x[0])}, "driver"),
        ({"forward": Diffusion(1, vol=lambda t, x: np.sqrt(0.1 + x))}, "vol"),
    ],
)
def test_a_nan_on_the_paths_names_the_function(changes, name):
    parts = {"forward": Brownian(1), "driver": squared(0.0), "terminal": lambda x: x[0], "horizon": 1}
    with pytest.raises(InputError, match=rf"test_honesty.py, line \d+: {name}\(.*returned NaN"):
        solve(Problem(**parts | changes))
