"""A solution's u and z, its region, and its file."""

import json
from pathlib import Path

import numpy as np
import pytest

from sparse_bsde.solver import Brownian, Diffusion, InputError, OutsideRegionWarning, Problem, Solution, solve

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
    np.savez(path, **arrays | {"header": json.dumps(json.loads(str(arrays["header"])) | {"version": 3})})
    with pytest.raises(InputError, match="Upgrade"):
        Solution.load(path)
