"""Bad input is refused at once, with its cause and the user's line."""

import ctypes
import math
import subprocess
import sys

import numpy as np
import psutil
import pytest

from sparse_bsde.solver import (
    Brownian,
    Diffusion,
    GeometricBrownian,
    InputError,
    Newton,
    Problem,
    Uniform,
    check,
    solve,
)
from sparse_bsde.solver.equation.outline import Outline
from sparse_bsde.solver.solving import memory


def problem(**changes):
    parts = {"forward": Brownian(3), "driver": lambda t, x, y, z: y * z[0], "terminal": np.sum, "horizon": 1}
    return Problem(**parts | changes)


def in_place(x):
    x -= 1
    return x[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terminal": lambda x: x}, r"test_problem.py, line \d+: terminal\(x\) returned shape \(3,\)"),
        ({"terminal": lambda x: np.log(x[0] - 5)}, "returned NaN at x="),
        ({"terminal": lambda x: x[7]}, "raised IndexError"),
        ({"terminal": lambda x: None}, "returned None"),
        ({"terminal": lambda x: 1j}, "real numbers"),
        ({"terminal": in_place}, "in place"),
        ({"terminal": 3.0}, "must be a function"),
        ({"driver": lambda y, z: y}, r"driver\(t, x, y, z\) must take these 4"),
        ({"driver_dy": lambda t, x, y, z: -z[0]}, "driver_dy.* gives a slope"),
        ({"driver_dz": lambda t, x, y, z: np.full(3, y)}, "driver_dz.* gives a slope"),
        ({"forward": Diffusion(3, vol=lambda t, x: np.ones((2, 3)))}, r"vol\(t, x\) returned shape \(2, 3\)"),
        ({"forward": Diffusion(3, vol=np.ones((3, 4)))}, "4 noises for 3 states.*cholesky"),
        ({"forward": Diffusion(3, vol=np.ones((3, 2)), correlation=np.eye(3))}, "3 rows, but vol has 2 noises"),
        ({"forward": Diffusion(3, correlation=np.eye(2))}, "2 rows, but vol has 3 noises"),
        ({"forward": Diffusion(3, vol=lambda t, x, y: 0.2 * y * x)}, "argument, y, .*cannot depend on y"),
        ({"forward": Diffusion(3, drift=lambda t, x, y: max(y, 0) * x)}, "argument, y, .*cannot depend on y"),
        ({"forward": Diffusion(3, -1.0, vol=lambda t, x: np.sqrt(x))}, r"NaN at .*np.sqrt\(np.maximum\(x, 0.0\)\)"),
        ({"terminal": lambda x: math.sqrt(x[0]), "forward": Brownian(3, -1.0)}, r"np.sqrt\(np.maximum"),
        ({"forward": "brownian"}, "must be a Brownian"),
        ({"horizon": 0}, "horizon=0 must be above 0"),
        ({"periodic": True}, "period 1"),
    ],
)
def test_a_faulty_problem_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        problem(**changes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Brownian(0), "dim=0"),
        (lambda: Brownian(2.5), "whole number"),
        (lambda: Brownian(10**9), "limit"),
        (lambda: Brownian(2, x0=[1, 2, 3]), r"x0 has shape \(3,\)"),
        (lambda: Brownian(2, vol=np.nan), "finite"),
        (lambda: Brownian(2, vol=-1), "above 0"),
        (lambda: Brownian(2, drift=lambda t, x: x), "use Diffusion"),
        (lambda: Brownian(3, correlation=-0.9), "positive definite"),
        (lambda: Brownian(2, correlation=[[2, 0], [0, 2]]), "ones on its diagonal"),
        (lambda: Brownian(2, x0=Uniform(1, 0)), "low < high"),
        (lambda: GeometricBrownian(2, x0=0), "above 0"),
        (lambda: Newton(rtol=0), "cannot be met"),
        (lambda: Newton(rtol="tight"), "finite number"),
        (lambda: solve(problem(), Newton), r"must be Newton\(...\)"),
        (lambda: solve(problem(), seed=-1), "seed=-1"),
        (lambda: check(problem(), Newton(), memory_bytes=1e6), "needs .* GB"),
    ],
)
def test_a_faulty_value_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_printed_problem_is_a_few_plain_lines():
    def payoff(x):
        return x[0]

    forward = Diffusion(9, Uniform(0, np.arange(1.0, 10)), drift=np.float64(0.05), vol=np.eye(9), correlation=0.3)
    assert str(problem(forward=forward, driver=None, terminal=payoff)).splitlines() == [
        "Problem",
        "  forward   Diffusion(dim=9, x0=Uniform(0, [1, 2, 3, ... 6 more]), drift=0.05, vol=a 9 x 9 matrix, "
        "correlation=0.3)",
        "  driver    None",
        f"  terminal  payoff (test_problem.py, line {payoff.__code__.co_firstlineno})",
        "  horizon   1",
    ]


def test_right_derivatives_pass_even_at_a_kink():
    made = problem(
        driver=lambda t, x, y, z: abs(y) + max(z[0], 0.0),
        driver_dy=lambda t, x, y, z: np.sign(y),
        driver_dz=lambda t, x, y, z: np.array([z[0] > 0, 0, 0]),
    )
    assert made.dim == 3


def test_an_error_points_to_the_line_that_raised():
    def terminal(x):
        scale = 2.0
        return scale * x[5]

    with pytest.raises(InputError, match=f"line {terminal.__code__.co_firstlineno + 2}:"):
        problem(terminal=terminal)


def test_stating_a_problem_imports_no_heavy_library():
    code = (
        "import sys; from sparse_bsde.solver import *; "
        "check(Problem(Brownian(2), lambda t, x, y, z: y, lambda x: x[0], 1), Newton()); "
        "print(*(m for m in ('numba', 'ray', 'mlflow', 'hydra', 'sparse_bsde.pipeline') if m in sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"memory.max": "max"}, None),
        ("0::/", {"memory.max": "5000"}, 5000),
        ("0::/job/step", {"job/memory.max": "7000", "job/step/memory.max": "max", "other/memory.max": "1"}, 7000),
        ("4:memory:/docker/abc\n0::/", {"memory/memory.limit_in_bytes": "6000"}, 6000),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": str(2**63 - 4096)}, None),
    ],
)
def test_a_containers_or_a_jobs_limit_is_the_memory_that_there_is(tmp_path, membership, files, expected):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory(tmp_path, tmp_path / "membership") == (expected or psutil.virtual_memory().total)


def outline(level=1.0, bound=np.inf, rho=0.3, power=2, inner=abs):
    weights = np.array([level, 2.0, bound])
    return Outline.of(
        problem(forward=Brownian(3, correlation=rho), terminal=lambda x: inner(weights[0]) * x[0] ** power)
    )


@pytest.mark.parametrize(
    ("change", "differences"),
    [
        ({"level": 1 + 1e-15}, []),
        ({"level": 1 + 1e-5}, ["weights in terminal"]),
        ({"bound": -np.inf}, ["weights in terminal"]),
        ({"rho": 0.31}, ["root in forward"]),
        ({"power": 3}, ["terminal"]),
        ({"inner": lambda v: v}, ["terminal"]),
    ],
)
def test_an_outline_names_every_bit_and_tells_a_change_from_rounding(change, differences):
    assert outline() == outline() and outline().digest != outline(**change).digest
    assert outline().differences(outline(**change)) == differences


def test_a_function_that_cannot_be_looked_into_is_known_by_its_values():
    def through_c(factor):
        return outline(inner=ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(lambda v: factor * v))

    assert through_c(2) == through_c(2) and "terminal in values" in through_c(2).differences(through_c(3))
