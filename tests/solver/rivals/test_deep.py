"""What Deep BSDE and DBDP owe beyond the contract."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from support.methods import NEURAL, SIGMA, exact, small, wave

from sparse_bsde.solver import (
    Brownian,
    Diffusion,
    GeometricBrownian,
    InputError,
    OutsideRegionWarning,
    Problem,
    Solution,
    Uniform,
    solve,
)
from sparse_bsde.solver.catalogue import american_put

POINTS = np.array([[0.5, 0.1], [-1.0, -0.2], [0.9, 0.3]])


def full_vol():
    return wave(Diffusion(2, Uniform([-1.5, -0.5], [1.5, 0.5]), vol=lambda t, x: SIGMA + 0 * x[0]))


@pytest.mark.parametrize("name", NEURAL)
def test_from_a_box_the_fitted_functions_are_those_of_the_closed_form(name):
    solution = solve(full_vol(), small(name))
    for t in (0.0, 0.5):
        u, gradient = exact(t, POINTS)
        np.testing.assert_allclose(solution.z(t, POINTS), gradient @ SIGMA, atol=0.1)
        if t and name == "deep_bsde":
            with pytest.raises(InputError, match="at t=0 only"):
                solution.u(t, POINTS)
        else:
            np.testing.assert_allclose(solution.u(t, POINTS), u, atol=0.05)
    with pytest.warns(OutsideRegionWarning):
        solution.z(0.5, [40.0, 0.0])


@pytest.mark.parametrize("name", NEURAL)
def test_a_solution_saved_by_the_first_version_with_networks_still_loads(name):
    """These files are never written again."""
    solution = Solution.load(Path(__file__).with_name(f"{name}_first.npz"), full_vol())
    u, gradient = exact(0.0, POINTS)
    np.testing.assert_allclose(solution.u(0.0, POINTS), u, atol=0.06)
    np.testing.assert_allclose(solution.z(0.0, POINTS), gradient @ SIGMA, atol=0.12)


@pytest.mark.parametrize("name", ["dbdp1", "dbdp2"])
def test_an_obstacle_gives_the_american_put_of_the_tree(name, tmp_path):
    """The European put is worth 16% less."""
    problem = american_put.make(dim=2, rate=0.08)
    solution = solve(problem, small(name, steps=20))
    assert solution.status == "ok" and solution.y0 == pytest.approx(american_put.reference(dim=2, rate=0.08), rel=0.03)
    solution.save(tmp_path / "put")
    assert Solution.load(tmp_path / "put", problem).u(0.5, [0.8, 0.8]) == pytest.approx(1 - 0.64, abs=0.005)
    with pytest.raises(InputError, match="obstacle"):
        Solution.load(tmp_path / "put")
    pyplot.close(solution.plot())


@pytest.mark.parametrize("name", NEURAL)
def test_a_quadratic_driver_gives_cole_and_hopfs_value(name):
    """With g = a.log x, z is constant and the driver adds |z|^2 / 2 = 0.25."""
    forward = GeometricBrownian(2, x0=100.0, drift=0.125, vol=0.5)
    problem = Problem(forward, lambda t, x, y, z: np.sum(z * z) / 2, lambda x: np.log(x[0] / x[1]), 1.0)
    solution = solve(problem, small(name))
    assert solution.y0 == pytest.approx(0.25, abs=0.005)
    np.testing.assert_allclose(solution.gradient(0.0, [100.0, 100.0]), [0.01, -0.01], rtol=0.03)


def test_the_interval_of_a_descent_that_stopped_early_holds_the_truth():
    solution = solve(wave(), small("deep_bsde", iterations=3, start_y=3.0))
    assert solution.status == "not_converged" and "do not average to zero" in solution.message
    assert solution.ci[0] < exact(0.0, np.zeros((1, 2)))[0] < solution.y0 - 1


def test_a_z_that_was_not_learnt_widens_the_interval_where_the_driver_is_curved():
    """At z = 0 both f and f_z vanish, so the residuals average to zero around E g = 0, and the truth is 1."""
    problem = Problem(Brownian(2), lambda t, x, y, z: np.sum(z * z) / 2, lambda x: x[0] + x[1], 1.0)
    solution = solve(problem, small("deep_bsde", iterations=1, rate=1e-9))
    assert solution.status == "not_converged" and solution.errors["curvature"] == pytest.approx(1.0, rel=0.15)


@pytest.mark.parametrize("name", NEURAL)
def test_a_wild_rate_is_not_ok(name):
    assert solve(wave(), small(name, iterations=10, rate=1e4)).status != "ok"


def test_dbdp_takes_a_stiff_driver():
    problem = Problem(Brownian(2), lambda t, x, y, z: 200 * (3 - y), lambda x: np.sin(x[0]), 1.0)
    assert solve(problem, small("dbdp1")).y0 == pytest.approx(3.0, abs=0.02)


def test_without_jax_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(InputError, match=r"sparse-bsde\[deep\]"):
        solve(wave(), small("dbdp1"))


@pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="needs Linux's list of threads")
def test_jax_computes_on_one_thread():
    script = (
        "import pathlib; from sparse_bsde.solver.deep.descent import processor; processor()\n"
        "print(sum('XLAEigen' in path.read_text() for path in pathlib.Path('/proc/self/task').glob('*/comm')))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "1\n"
