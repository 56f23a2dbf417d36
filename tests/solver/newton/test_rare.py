"""Payoffs that plain paths all but never meet, and that still make much of the value."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support.newton import engine_for, holds

from sparse_bsde.solver import Box, Brownian, Diffusion, Event, Neumann, Newton, Problem, solve
from sparse_bsde.solver.newton.measure.levels import Levels
from sparse_bsde.solver.newton.measure.rung import Hazards
from sparse_bsde.solver.newton.surrogate.function import Surrogate
from sparse_bsde.solver.paths.bridge import Tilt

OBLIQUE, FAR = np.resize([1.0, -1.0], 30) / 30**0.5, 4.5  # no slope of `gentle` shows that direction


def gentle(x):
    return 1 + np.sin(x[0] + x[1]) / 10


def assert_found(problem):
    """The rare payoff adds 0.3 to the 1 that `gentle` is worth."""
    solution = solve(problem, Newton(0.05, max_work=1))
    assert abs(solution.y0 - 1.3) <= 2 * (solution.ci[1] - solution.y0) < 2


def time_beyond(level, start, end, weight=lambda t: 1.0):
    """The mean time that a Brownian motion spends above a level."""
    return quad(lambda t: weight(t) * norm.sf(level / t**0.5), start, end, epsabs=0)[0]


def test_a_rare_large_payoff_is_not_overlooked():
    problem = Problem(Brownian(2), lambda t, x, y, z: 0.0 * (z @ z), lambda x: 1 + x[1] + 1e4 * (x[0] > 4.5), 1)
    solution = solve(problem, Newton(max_work=3))
    assert holds(solution, 1 + 1e4 * norm.sf(4.5))


@pytest.mark.parametrize("where", ["driver", "event", "wall"])
def test_a_rare_large_payoff_on_the_way_is_not_overlooked(where):
    parts = {"forward": Brownian(30), "driver": None, "terminal": gentle, "horizon": 1}
    if where == "driver":
        rate = 0.3 / time_beyond(FAR, 0, 1)
        parts["driver"] = lambda t, x, y, z: rate * (OBLIQUE @ x > FAR)
    elif where == "wall":  # the flux times the mean of the path's overshoot, had it been free
        flux = 0.15 / (norm.pdf(FAR) - FAR * norm.sf(FAR))
        parts |= {"domain": Box(high=np.where(np.arange(30) == 7, FAR, np.inf)), "boundary": Neumann(flux)}
    else:
        size = 0.3 / (norm.pdf(FAR) - FAR * norm.sf(FAR))
        parts["events"] = [Event([0.25], value=lambda t, x, y: y + size * max(2 * (OBLIQUE @ x) - FAR, 0.0))]
    assert_found(Problem(**parts))


def test_a_grid_that_has_not_met_a_rare_payoff_does_not_overrule_a_finer_one_that_has():
    engine = engine_for(Problem(Brownian(1), None, lambda x: x[0] > 3.6, 1))
    draws = [Levels(engine, Surrogate.constant(0.0), Tilt.none(1), 4, 2, 0.0, Hazards()) for _ in range(20)]
    met = [levels for levels in draws if levels.top.loss > 0]
    assert met
    assert all(abs(levels.mean - norm.sf(3.6)) <= levels.sampling for levels in met)


@pytest.mark.parametrize("cause", ["move", "drift", "vol"])
def test_a_flag_that_is_rarely_raised_is_not_overlooked(cause):
    """The last coordinate stands still but for the rare event, and g pays for its square or itself."""
    flag, w, power = np.eye(31)[-1], np.append(OBLIQUE, 0.0), 1 + (cause == "vol")
    drift = (lambda t, x: flag * (w @ x > FAR)) if cause == "drift" else 0.0
    vol = (lambda t, x: 1 - flag * (w @ x <= FAR)) if cause == "vol" else 1 - flag
    events = [Event([0.25], move=lambda t, x: x + flag * (2 * (w @ x) > FAR))] if cause == "move" else []
    size = 0.3 / (norm.sf(FAR) if cause == "move" else time_beyond(FAR, 0, 1))
    forward = Diffusion(31, 0.0, drift, vol)
    assert_found(Problem(forward, None, lambda x: gentle(x) + size * x[-1] ** power, 1, events=events))


@pytest.mark.parametrize(
    "window",
    [lambda t: 1.0 * (0.1 < t < 0.25), lambda t: 1.0 * (0.23 < t < 0.25), lambda t: np.exp(-(((t - 0.2) / 0.04) ** 2))],
    ids=["long", "shorter than a step", "smooth"],
)
def test_a_rare_payoff_in_a_window_of_time_is_not_overlooked(window):
    rate = 0.3 / sum(
        time_beyond(FAR / 2, *piece, window) for piece in [(0.01, 0.1), (0.1, 0.23), (0.23, 0.25), (0.25, 1)]
    )
    assert_found(Problem(Brownian(30), lambda t, x, y, z: rate * window(t) * (2 * (OBLIQUE @ x) > FAR), gentle, 1))


def test_a_rare_payoff_on_one_of_an_events_dates_is_not_overlooked():
    size = 0.3 / norm.sf(FAR)
    event = Event([0.25, 0.9], value=lambda t, x, y: y + size * (t < 0.5) * (2 * (OBLIQUE @ x) > FAR))
    assert_found(Problem(Brownian(30), None, gentle, 1, events=[event]))
