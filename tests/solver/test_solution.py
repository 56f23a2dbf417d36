"""A solution's u and z, its region, and its file."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from sparse_bsde.solver import Brownian, Diffusion, InputError, Newton, OutsideRegionWarning, Problem, Solution, solve
from sparse_bsde.solver.display.section import Section

RHO = 0.95
SIGMA = 2 * np.linalg.cholesky([[1, RHO], [RHO, 1]])
POINTS = np.array([[0.4, 0.5], [-1.0, -0.6], [1.5, 1.3]])


def truth(t, x):
    """u = exp(1 - t) (x_0 x_1 + 4 RHO (1 - t)) solves the equation with f = y and g = x_0 x_1."""
    return np.exp(1 - t) * (x[:, 0] * x[:, 1] + 4 * RHO * (1 - t)), np.exp(1 - t) * x[:, ::-1] @ SIGMA


def product(forward):
    return Problem(forward, lambda t, x, y, z: y, lambda x: x[0] * x[1], 1)


@pytest.fixture(scope="module")
def solution():
    return solve(product(Brownian(2, vol=2, correlation=RHO)))


@pytest.mark.parametrize("t", [0.2, 0.63, 1.0])
def test_u_and_z_are_those_of_the_closed_form(solution, t):
    u, z = truth(t, POINTS)
    np.testing.assert_allclose(solution.u(t, POINTS), u, atol=0.06)
    np.testing.assert_allclose(solution.z(t, POINTS), z, rtol=0.03, atol=0.1)
    assert solution.u(t, POINTS[1]) == solution.u(t, POINTS)[1]


@pytest.mark.parametrize(("t", "x"), [(0.5, [30, 30]), (0.5, [2, -2]), (0.0, [4, 4])])
def test_it_says_when_asked_outside_the_paths(solution, t, x):
    assert not solution.covers(t, x)
    with pytest.warns(OutsideRegionWarning, match="1 of 1 points"):
        solution.u(t, x)


@pytest.mark.parametrize(
    ("t", "x", "message"), [(1.5, [0, 0], "horizon"), (0.5, [0, 0, 0], "shape"), (0, [np.nan, 0], "finite")]
)
def test_a_bad_query_is_refused(solution, t, x, message):
    with pytest.raises(InputError, match=message):
        solution.z(t, x)


def test_a_saved_solution_comes_back_whole_without_its_problem(solution, tmp_path):
    solution.save(tmp_path / "résultat")
    loaded = Solution.load(tmp_path / "résultat")
    assert repr(loaded) == repr(solution)
    assert loaded.details == solution.details
    np.testing.assert_array_equal(loaded.trace["z0"], solution.trace["z0"])
    np.testing.assert_array_equal(loaded.z(0.4, POINTS), solution.z(0.4, POINTS))


def test_the_interval_of_z0_is_saved_and_format_1_has_none(solution, tmp_path):
    dataclasses.replace(solution, z0_ci=(solution.z0 - 1, solution.z0 + 2)).save(tmp_path / "s.npz")
    np.testing.assert_array_equal(Solution.load(tmp_path / "s.npz").z0_ci, [solution.z0 - 1, solution.z0 + 2])
    np.testing.assert_array_equal(
        Solution.load(Path(__file__).with_name("newton_format_1.npz")).z0_ci, np.full((2, 2), np.nan)
    )


def test_fewer_noises_than_states_give_a_shorter_z(tmp_path):
    """x_1 integrates the sum of the others, and z_0 is a drift: u = x_1 + (x_0 + x_2) s + 0.4 s^2, with s = 1 - t."""
    forward = Diffusion(
        3, [1, 0, 2], lambda t, x: [0, x[0] + x[2], 0], lambda t, x: [[0.5, 0], [0, 0], [0, 0.5]], [[1, 0.6], [0.6, 1]]
    )
    problem = Problem(forward, lambda t, x, y, z: z @ [1.0, 0.0], lambda x: x[1], 1)
    solve(problem, Newton(max_seconds=None, max_work=5)).save(tmp_path / "s.npz")
    found = Solution.load(tmp_path / "s.npz", problem)
    assert found.y0 == pytest.approx(3.4, rel=3e-3)
    np.testing.assert_allclose([found.z0, 2 * found.z(0.5, [1, 1.5, 2])], [[0.8, 0.4]] * 2, rtol=0.05)
    assert np.shape(found.z0_ci) == (2, 2) and found.trace["z0"].shape[1] == 2


def test_a_printed_solution_is_a_few_plain_lines():
    z0 = np.arange(1.0, 7.0)
    made = Solution(
        np.float64(12.3456),
        (12.3156, 12.3756),
        z0,
        "not_converged",
        "Raise max_work.",
        {"time_step": np.float64(0.03)},
        details={"paths": 4096.0},
        runtime_s=1.5,
        z0_ci=(z0 - 0.25, z0 + 0.25),
    )
    assert str(made).splitlines() == [
        "Solution: not_converged",
        "  Raise max_work.",
        "  y0    12.346 +- 0.030  (95%; time step 0.03)",
        "  z0    [1.00 +- 0.25, 2.00 +- 0.25, 3.00 +- 0.25, ... 3 more]",
        "  cost  4,096 paths, 1.5 s, after 0 s of compiling",
    ]


def test_the_plot_shows_the_closed_form_and_the_estimate(solution):
    figure = solution.plot(coordinate=1, t=0.5)
    pyplot.close(figure)
    profile, plane, convergence = figure.axes[:3]
    x, u = profile.lines[0].get_data()
    shown = np.isfinite(u)
    points = np.column_stack([np.full(x.size, Section(solution, 1).cut(0.5).points[0, 0]), x])
    assert 10 < shown.sum() < x.size  # the paths keep near the diagonal
    np.testing.assert_allclose(u[shown], truth(0.5, points)[0][shown], rtol=0.06)
    assert 4 < plane.get_ylim()[1] < 12  # a few times the deviation, 2
    assert convergence.containers[0].lines[0].get_ydata() == [solution.y0]
    with pytest.raises(InputError, match="coordinate=2"):
        solution.plot(2)


def test_the_plot_of_a_diverged_solution_says_why():
    trace = {"step": np.arange(1, 4), "y0": np.array([1.0, -1e20, 1e300])}
    figure = Solution(np.nan, (np.nan, np.nan), np.full(2, np.nan), "diverged", "Lower the rates.", trace=trace).plot()
    figure.canvas.draw()
    pyplot.close(figure)
    assert figure.get_suptitle() == "diverged: Lower the rates." and figure.axes[0].get_yscale() == "symlog"


def test_a_diffusion_needs_its_own_problem_for_z(tmp_path):
    problem = product(Diffusion(2, vol=SIGMA))
    solve(problem).save(tmp_path / "s.npz")
    u, z = truth(0.5, POINTS)
    np.testing.assert_allclose(Solution.load(tmp_path / "s.npz").u(0.5, POINTS), u, atol=0.06)
    np.testing.assert_allclose(Solution.load(tmp_path / "s.npz", problem).z(0.5, POINTS), z, atol=0.1)
    with pytest.raises(InputError, match=r"load\(path, problem\)"):
        Solution.load(tmp_path / "s.npz").z(0.5, POINTS)
    with pytest.raises(InputError, match="not the one that was solved"):
        Solution.load(tmp_path / "s.npz", product(Diffusion(2, vol=2 * SIGMA)))


def test_format_1_opens():
    """The file is the `solution` fixture as format 1 stored it. Never write it again."""
    loaded = Solution.load(Path(__file__).with_name("newton_format_1.npz"))
    u, z = truth(0.5, POINTS)
    assert loaded.ci[0] < np.e * 4 * RHO < loaded.ci[1]
    np.testing.assert_allclose(loaded.u(0.5, POINTS), u, atol=0.06)
    np.testing.assert_allclose(loaded.z(0.5, POINTS), z, atol=0.1)


def test_damaged_pickled_and_newer_files_are_refused(solution, tmp_path):
    path = tmp_path / "s.npz"
    solution.save(path)
    arrays = dict(np.load(path))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        Solution.load(path)
    np.savez(path, **arrays | {"z0": np.array([{}], dtype=object)})
    with pytest.raises(InputError, match="pickle"):
        Solution.load(path)
    np.savez(path, **arrays | {"header": json.dumps(json.loads(str(arrays["header"])) | {"version": 99})})
    with pytest.raises(InputError, match="Upgrade"):
        Solution.load(path)
