"""Events and obstacles, against formulas, published values and the gauntlet's grids."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from support.newton import assert_ok_around, engine_for

from benchmarks.gauntlet import SETS, draw
from sparse_bsde.solver import (
    Brownian,
    Diffusion,
    Direct,
    Event,
    GeometricBrownian,
    InputError,
    Newton,
    Picard,
    Problem,
    Solution,
    solve,
)
from sparse_bsde.solver.catalogue import american_put, max_call
from sparse_bsde.solver.newton.measure.regret import Regret
from sparse_bsde.solver.newton.surrogate.function import Surrogate
from sparse_bsde.solver.newton.survey.survey import Survey
from sparse_bsde.solver.newton.walk.engine import Course


def put(x):
    return max(40 - x[0], 0.0)


def longstaff_schwartz(**rights):
    return Problem(GeometricBrownian(1, 36, 0.06, 0.2), lambda t, x, y, z: -0.06 * y, put, 1, **rights)


def chooser():
    """Half way, take x or 0. So u is x+ just before, x just after, and y0 = 1 / sqrt(4 pi)."""
    return Problem(Brownian(1), None, lambda x: x[0], 1, events=Event(0.5, value=lambda t, x, y: max(y, 0.0)))


def test_a_bermudan_put():
    exercise = Event(np.arange(1, 50) / 50, value=lambda t, x, y: max(y, put(x)))
    assert "exercise" in assert_ok_around(longstaff_schwartz(events=[exercise]), 4.47781).errors


def test_an_american_put_has_the_value_of_exercise_at_any_time_and_shows_where():
    solution = assert_ok_around(longstaff_schwartz(obstacle=lambda t, x: put(x)), 4.48667, rtol=4e-4)
    assert solution.u(0.5, 32.0) == 8.0 and solution.u(0.5, 36.0) > 4.1
    assert solution.gradient(0.5, 32.0) == pytest.approx([-1.0]) and solution.z(0.5, 32.0) == pytest.approx([-6.4])


def test_an_option_that_is_best_exercised_at_once():
    assert_ok_around(american_put.make(1, 25.0, 40.0, 0.06), 15.0)


def test_an_american_put_under_stochastic_volatility():
    """Ikonen and Toivanen's."""
    drift, vol = (lambda t, x: [0.1 * x[0], 5 * (0.16 - x[1])]), (lambda t, x: np.sqrt(x[1]) * np.array([x[0], 0.9]))
    forward, payoff = Diffusion(2, [10, 0.0625], drift, vol, 0.1), lambda x: max(10 - x[0], 0)
    problem = Problem(forward, lambda t, x, y, z: -0.1 * y, payoff, 0.25, obstacle=lambda t, x: payoff(x))
    assert_ok_around(problem, 0.52003, rtol=4e-3)


@pytest.mark.parametrize(("dim", "symmetric", "low", "high"), [(10, True, 38.300, 38.367), (5, False, 37.940, 38.014)])
def test_a_max_call_meets_its_published_interval(dim, symmetric, low, high):
    solution = solve(max_call.make(dim, symmetric), Newton(2e-3 if symmetric else 6e-3, max_seconds=None, max_work=20))
    assert solution.status == "ok" and solution.ci[0] < high and low < solution.ci[1]


def test_the_bound_covers_the_loss_of_a_rule_that_is_known_to_be_bad():
    """Under v = 1 no path stops, so the rule's value is 0 and its loss is the whole of y0."""
    with np.errstate(all="ignore"):
        engine = Survey(engine_for(chooser())).engine
        regret = Regret(engine, Course(engine, Surrogate.constant(1.0), 2), 1.0, 1.0)
        regret._measure(1, 256)
    assert regret.correction == pytest.approx(regret.error)  # the rule's value is a lower bound
    assert (4 * math.pi) ** -0.5 < 2 * regret.error < 1.15 * (4 * math.pi) ** -0.5


def test_u_and_z_on_both_sides_of_an_event_and_after_saving(tmp_path):
    assert_ok_around(chooser(), (4 * math.pi) ** -0.5).save(tmp_path / "s.npz")
    solution, x = Solution.load(tmp_path / "s.npz", chooser()), np.array([-0.8, 0.6])
    np.testing.assert_allclose([solution.u(0.5, x), solution.u(0.5 - 1e-12, x)], [x, [0, 0.6]], atol=1e-3)
    np.testing.assert_allclose([solution.z(0.5, x)[:, 0], solution.z(0.5 - 1e-9, x)[:, 0]], [[1, 1], [0, 1]], atol=1e-2)
    assert solution.u(0.25, 0.0) == pytest.approx(0.5 * norm.pdf(0), rel=0.02)
    assert "stop" in solution.plot().axes[1].get_legend_handles_labels()[1]
    with pytest.raises(InputError, match="events, obstacle or domain"):
        Solution.load(tmp_path / "s.npz")
    with pytest.raises(InputError, match="not the one"):
        Solution.load(tmp_path / "s.npz", Problem(Brownian(1), None, lambda x: x[0], 1))


def test_format_2_opens():
    """The file is a solution of `chooser`, as format 2 first stored it. Never write it again."""
    solution = Solution.load(Path(__file__).parents[1] / "newton_format_2.npz", chooser())
    assert solution.ci[0] < (4 * math.pi) ** -0.5 < solution.ci[1]
    np.testing.assert_allclose(solution.z0_ci, [[0.50086], [0.51034]], atol=1e-5)  # as stored
    np.testing.assert_allclose([solution.u(t, -0.8) for t in (0.5 - 1e-9, 0.75)], [0, -0.8], atol=1e-3)


def test_events_on_one_date_act_in_the_order_of_the_list():
    double, add = Event(0.5, move=lambda t, x: 2 * x), Event(0.5, lambda t, x: x + 1, lambda t, x, y: 3 * y + x[0])
    for events, truth in (([double, add], 3 * 3 + 2), ([add, double], 3 * 4 + 1)):
        assert_ok_around(Problem(Brownian(2, 1.0), None, lambda x: x[0], 1, events=events), truth)


def test_a_barrier_watched_on_dates_in_a_direction_of_its_own():
    watch = Event([0.3, 0.7], value=lambda t, x, y: y if x[1] > -0.5 else 0.0)
    alive = multivariate_normal.cdf([0.5, 0.5], cov=[[0.3, 0.3], [0.3, 0.7]])
    assert_ok_around(Problem(Brownian(3), None, lambda x: 2 + x[0], 1, events=[watch]), 2 * alive, rtol=3e-3)


def test_a_fixing_and_a_rate_that_jumps_on_its_date():
    """A forward-start call: x[1] keeps the price of the half-way date."""
    forward = Diffusion(2, [100, 100], 0.0, lambda t, x: [0.2 * x[0], 0])
    fixing = Event(0.5, move=lambda t, x: [x[0], x[0]])
    problem = Problem(
        forward, lambda t, x, y, z: -0.2 * (t <= 0.5) * y, lambda x: max(x[0] - x[1], 0), 1, events=fixing
    )
    assert_ok_around(problem, math.exp(-0.1) * 100 * (2 * norm.cdf(0.1 * 0.5**0.5) - 1), rtol=3e-3)


@pytest.mark.parametrize("date", [0.5, 0.04])
def test_a_rare_windfall_on_a_date(date):
    windfall = Event(date, value=lambda t, x, y: max(y, 1e4 * (x[0] > 4.2 * date**0.5) - 100))
    assert_ok_around(Problem(Brownian(4), None, lambda x: 1 + x[1], 1, events=windfall), 1 + 9899 * norm.sf(4.2), 1e-2)


def test_an_obstacle_with_a_jump_whose_dates_leave_a_bias_of_order_one_half():
    problem = Problem(Brownian(1), None, lambda x: x[0] > 1, 1, obstacle=lambda t, x: x[0] > 1)
    assert_ok_around(problem, 2 * norm.sf(1), rtol=5e-2)


def test_a_price_that_a_move_takes_below_0_is_absorbed_there():
    problem = Problem(GeometricBrownian(1, 1, 0, 0.4), None, lambda x: x[0], 2, events=Event(1, lambda t, x: x - 1))
    assert_ok_around(problem, 2 * norm.cdf(0.2) - 1)


@pytest.mark.parametrize(
    ("rights", "words"),
    [
        (lambda: {"events": [Event([0.5, 1.0], value=lambda t, x, y: y)]}, "strictly between.*terminal"),
        (lambda: {"events": [Event(0, value=lambda t, x, y: y)]}, "strictly between"),
        (lambda: {"events": [Event([0.5, 0.5], value=lambda t, x, y: y)]}, "twice"),
        (lambda: {"events": [Event([0.5])]}, "move=, value= or both"),
        (lambda: {"events": [Event("soon", value=max)]}, "times must be a number"),
        (lambda: {"events": [0.5]}, "must be an Event"),
        (lambda: {"events": [Event(0.5, value=lambda t, x: 1.0)]}, r"events\[0\].value\(t, x, y\) must take"),
        (lambda: {"events": [Event(0.5, move=lambda t, x: np.ones(3))]}, "returned shape"),
        (lambda: {"obstacle": lambda t, x: 41 - x[0]}, "above terminal"),
        (lambda: {"obstacle": 3.0}, "must be a function"),
    ],
)
def test_bad_input_is_named(rights, words):
    with pytest.raises(InputError, match=words):
        longstaff_schwartz(**rights())


def test_a_value_that_is_undefined_on_the_paths_is_named():
    event = Event(0.5, value=lambda t, x, y: y + np.sqrt(x[0]))
    with pytest.raises(InputError, match=r"events\[0\].value.*NaN"):
        solve(Problem(Brownian(1, 1.0), None, lambda x: x[0], 1, events=event))


@pytest.mark.parametrize("method", [Direct(), Picard()])
def test_other_methods_refuse(method):
    with pytest.raises(InputError, match="(events|an obstacle). Use Newton"):
        solve(chooser(), method)


@pytest.mark.parametrize(("index", "max_dim"), [*((k, 4) for k in range(len(SETS["events"]))), (24, 100)])
def test_a_slice_of_the_gauntlet_is_never_wrong(index, max_dim):
    case = draw(0, index, max_dim, "events")
    solution = solve(case.problem, Newton(max_work=0.5, max_seconds=None), seed=index)
    assert abs(solution.y0 - case.truth) <= 2 * (solution.ci[1] - solution.y0) + 1e-4 * abs(case.truth) < math.inf
