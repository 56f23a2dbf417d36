"""The contract: what every method owes a user. A new method joins by its entry in support/methods.py."""

import dataclasses
import functools
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from support.methods import NEURAL, SIGMA, SMALL, exact, small, wave

from sparse_bsde.solver import Box, Brownian, Dirichlet, Event, InputError, Problem, Solution, check, solve
from sparse_bsde.solver.method import METHODS

START, POINTS = np.zeros((1, 2)), np.array([[0.5, 0.1], [-1.0, -0.2]])
(Y0,), (GRADIENT,) = exact(0.0, START)
every_method = pytest.mark.parametrize("name", METHODS)


@functools.cache
def solved(name):
    return solve(wave(), small(name), seed=1, threads=1)


def test_every_method_has_a_config_a_place_of_its_own_and_a_size_here():
    configs = {path.stem for path in Path(str(files("sparse_bsde.conf"))).glob("method/*.yaml")}
    assert configs == METHODS.keys() == SMALL.keys()
    assert sorted(entry.place for entry in METHODS.values()) == list(range(len(METHODS)))


def test_naming_the_methods_loads_neither_numba_nor_jax():
    script = (
        "import sys; from sparse_bsde.solver import *; p = Problem(Brownian(2), None, lambda x: x[0], 1.0)\n"
        "for m in DeepBSDE(), DBDP(), MultilevelPicard(): check(p, m)\n"
        "print({'numba', 'jax', 'optax'} & sys.modules.keys())"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


@every_method
def test_y0_and_z0_are_those_of_the_closed_form(name):
    solution = solved(name)
    assert solution.status == "ok", solution.message
    assert solution.y0 == pytest.approx(Y0, rel=0.05 if name in ("direct", "picard") else 0.02)
    np.testing.assert_allclose(solution.z0, GRADIENT @ SIGMA, atol=0.15 if name in ("direct", "picard") else 0.05)
    half_width = sum(solution.errors.values())
    assert 0 < solution.ci[1] - solution.y0 <= half_width * (1 + 1e-9) < 0.1 * Y0


@every_method
def test_the_curve_ends_near_the_result(name):
    solution = solved(name)
    assert np.all(np.diff(solution.trace["step"]) > 0) and solution.trace["z0"].shape[1] == 2
    assert solution.trace["y0"][-1] == pytest.approx(solution.y0, rel=0.03)


@every_method
def test_a_seed_gives_the_same_bits_on_any_threads_and_another_seed_does_not(name):
    lines = []
    first, again = solved(name), solve(wave(), small(name), seed=1, threads=3, progress=lines.append)
    assert (again.y0, again.ci, again.z0.tolist()) == (first.y0, first.ci, first.z0.tolist()) and lines
    assert solve(wave(), small(name), seed=2).y0 != first.y0


@every_method
def test_a_saved_solution_comes_back_and_plots(name, tmp_path):
    solution = solved(name)
    solution.save(tmp_path / "saved")
    loaded = Solution.load(tmp_path / "saved")
    assert repr(loaded) == repr(solution)
    if name == "mlp":
        with pytest.raises(InputError, match="y0 and z0 alone"):
            loaded.u(0.0, START)
    else:
        np.testing.assert_array_equal(loaded.z(0.5, POINTS), solution.z(0.5, POINTS))
        np.testing.assert_allclose(loaded.gradient(0.5, POINTS) @ SIGMA, loaded.z(0.5, POINTS), atol=1e-6)
    pyplot.close(loaded.plot())


@every_method
def test_a_solution_that_blows_up_is_never_ok(name):
    """y' = -y^2 from 2 is infinite after half the horizon."""
    problem = Problem(Brownian(2), lambda t, x, y, z: y * y, lambda x: 2 + 0.1 * np.sin(x[0]), 1.0)
    budget = {"max_work": 0.5} if hasattr(small(name), "max_work") else {}
    solution = solve(problem, small(name, **budget))
    assert solution.status != "ok" and solution.message
    assert np.isnan(solution.y0) == (solution.status == "diverged")


@every_method
def test_too_little_memory_is_refused(name):
    with pytest.raises(InputError, match="GB. Lower"):
        check(wave(), small(name), memory_bytes=1e3)


@pytest.mark.parametrize("name", [name for name in METHODS if name != "newton"])
def test_what_a_method_cannot_solve_is_refused(name):
    extras = {
        "events": {"events": [Event([0.5], value=lambda t, x, y: y + 1)]},
        "a domain": {"domain": Box(-1, 1), "boundary": Dirichlet(0.0)},
    }
    if not name.startswith("dbdp"):
        extras["an obstacle"] = {"obstacle": lambda t, x: -1.0}
    for words, given in extras.items():
        with pytest.raises(InputError, match=f"{words}. Use Newton"):
            solve(wave(**given), small(name))


@pytest.mark.parametrize("name", [*NEURAL, "mlp"])
def test_the_units_of_x_and_y_change_nothing(name):
    scaled = solve(wave(size=1e6, length=1e-4), small(name), seed=1)
    assert scaled.y0 / 1e6 == pytest.approx(solved(name).y0, rel=3e-3)


@pytest.mark.parametrize("name", [*NEURAL, "mlp"])
def test_each_bad_setting_is_refused_by_name(name):
    for field in dataclasses.fields(method := small(name)):
        for value in ("many", np.nan) if field.name == "start_y" else ("many", np.nan, -1):
            with pytest.raises(InputError, match=f"^{field.name}="):
                dataclasses.replace(method, **{field.name: value})
