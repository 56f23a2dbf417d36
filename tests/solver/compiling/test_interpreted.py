"""What cannot be compiled is called as Python."""

import math
import types
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest
from scipy import integrate, interpolate
from support.compiled import Compiled

from sparse_bsde.solver import Brownian, Diffusion, InputError, Newton, Problem, solve
from sparse_bsde.solver.compiling import interpreted

X = np.array([0.3, -1.2])


def exactly(v):
    half = v / 2
    return 2 * float(Decimal(half))


def area(x):
    return integrate.quad(math.cos, 0, x[0])[0]


def test_one_warning_names_each_line_and_the_values_are_pythons():
    problem = Problem(Diffusion(2, vol=lambda t, x: [[exactly(t)], [x[1]]]), None, area, 1)
    with pytest.warns(RuntimeWarning) as caught:
        vol = Compiled(problem, "vol")
    (warning,) = (str(item.message) for item in caught)
    assert f"line {exactly.__code__.co_firstlineno + 2}: vol(t, x) runs as plain Python" in warning
    assert "return integrate.quad(math.cos" in warning and "quad has no compiled form" in warning
    assert "To make it fast" in warning
    with ThreadPoolExecutor(2) as pool:
        values = list(pool.map(lambda t: vol(t, X, 0.0, X).tolist(), range(200)))
    assert values == [[t, 0, -1.2, 0] for t in range(200)]


@pytest.mark.filterwarnings("ignore:.*plain Python")
def test_arithmetic_errors_are_nan_and_others_reach_the_caller():
    table = {0: 1.0, 1: 2.0}
    problem = Problem(Brownian(2), None, lambda x: math.sqrt(exactly(x[0]) + 1) * table[max(int(x[1]), 0)], 1)
    terminal = Compiled(problem, "terminal")
    assert math.isnan(terminal(0.0, np.array([-2.0, 0.0]), 0.0, X))
    with pytest.raises(KeyError, match=r"terminal\(x\) was called at x=\[0. 9.\]"):
        terminal(0.0, np.array([0.0, 9.0]), 0.0, X)


def test_a_compiled_table_raises_where_python_does_but_reaches_the_horizon():
    rates, curve = np.array([1.0, 2.0]), interpolate.interp1d([-9, 9], [-9, 9])
    driver = Compiled(Problem(Brownian(2), lambda t, x, y, z: rates[int(2 * t)] * curve(y), np.sum, 1), "driver")
    assert driver(1.0, X, 3.0, X) == pytest.approx(6)
    with pytest.raises(ValueError, match="above the interpolation range"):
        driver(0.0, X, 10.0, X)
    with pytest.raises(IndexError):
        driver(1.5, X, 3.0, X)


class Tally:
    count = 0

    def add(self):
        self.count += 1


def tallies(x):
    tally = Tally()
    if x[0] <= 99:
        tally.add()
    return tally.count


def shares_an_iterator(x):
    items = (2 * v for v in x)
    return sum(items) if x[0] <= 99 else sum(items) / 2


@pytest.mark.filterwarnings("ignore:.*plain Python")
@pytest.mark.parametrize("terminal", [tallies, shares_an_iterator])
def test_a_branch_not_taken_has_no_effect_even_where_no_trial_goes(terminal):
    far = np.array([100.0, 1.0])
    assert Compiled(Problem(Brownian(2), None, terminal, 1), "terminal")(0.0, far, 0.0, far) == terminal(far)


def test_random_numbers_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="no random numbers"):
        Problem(Brownian(2), None, lambda x: x[0] + rng.normal(), 1).compile()


def test_no_symbol_is_left_in_the_users_objects():
    state = types.SimpleNamespace(memo={}, log=[], buffer=np.zeros(1))

    def logs(x):
        state.log.append(x[0])
        return x[0]

    def remembers(t, x, y, z):
        state.memo["y"] = y
        return y

    def buffers(t, x):
        state.buffer[0] = t
        return state.buffer[0]

    with pytest.warns(RuntimeWarning, match="outlives the call"):
        Problem(Brownian(2), remembers, logs, 1, features=[buffers]).compile()
    assert all(isinstance(value, float) for value in [*state.log, *state.memo.values(), *state.buffer])


@pytest.mark.filterwarnings("ignore:.*plain Python")
def test_a_solve_gives_the_closed_form():
    """u = exp(-(1 - t) / 2) sin x."""
    solution = solve(Problem(Brownian(1, 0.7), None, area, 1), Newton(1e-2, max_seconds=None))
    assert solution.status == "ok" and solution.y0 == pytest.approx(math.exp(-0.5) * math.sin(0.7), rel=2e-2)


@pytest.mark.filterwarnings("ignore:.*plain Python")
def test_calls_that_outlast_the_budget_end_the_solve(monkeypatch):
    clock = iter(range(10**9))  # each call takes a second
    monkeypatch.setattr(interpreted, "time", types.SimpleNamespace(perf_counter=lambda: next(clock)))
    solution = solve(Problem(Brownian(1, 0.7), None, area, 1), Newton(max_seconds=200))
    assert solution.status == "not_converged" and "after 251 calls" in solution.message
