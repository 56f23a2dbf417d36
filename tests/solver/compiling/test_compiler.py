"""Compiled functions give Python's values, compile once for a sweep, and are never stale."""

import functools
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import event
from support.compiled import Compiled

from sparse_bsde.solver import Brownian, Diffusion, GeometricBrownian, Problem
from sparse_bsde.solver.compiling.calls import Function, call
from sparse_bsde.solver.compiling.jitting import jit

X = np.array([0.3, -1.2, 2.0])
SCALE = 2.0


@pytest.fixture(params=["as chosen", "by numba"])
def compiled(request):
    return by_numba if request.param == "by numba" else as_chosen


def as_chosen(terminal, x=X):
    problem = Problem(Brownian(x.size), lambda t, x, y, z: 0, terminal, 1)
    return call(problem.compile().terminal, 0.0, x, 0.0, x, x)


def by_numba(terminal, x=X):
    address, constants = jit(Problem(Brownian(x.size), None, terminal, 1)._functions["terminal"])
    return call(Function(address, constants.ctypes.data), 0.0, x, 0.0, x, x)


def helper(v, power=2):
    return SCALE * v**power


@numba.njit
def jitted(x):
    return x[0] * x[1]


def c_function(factor):
    @numba.cfunc("float64(float64)")
    def times(v):
        return factor * v

    return times


def closing_over(value):
    return lambda x: value @ x


def indexing(k):
    items = (1, 2.5)
    return lambda x: items[k] * x[0]


@pytest.mark.parametrize(
    "terminal",
    [
        lambda x: 3,
        lambda x: x[0] > 0,
        lambda x: np.float32(x[1]),
        lambda x: helper(x[0]) + jitted(x),
        lambda x, strike=0.5: sum([max(v - strike, 0.0) for v in x]),
        functools.partial(lambda a, x, b: a * x[0] + b, 2, b=0.5),
        closing_over(np.arange(3)),
        closing_over(np.array([0.5, 1, 2], dtype=np.float32)),
        closing_over([1.0, 2, 3]),
        indexing(1),
        jitted,
        np.max,
    ],
)
def test_functions_as_people_write_them(compiled, terminal):
    assert compiled(terminal) == pytest.approx(float(terminal(X)), rel=1e-12)


def test_a_sweep_over_closed_values_and_sizes_compiles_nothing():
    def make(a, dim):
        matrix = a * np.arange(dim * dim, dtype=float).reshape(dim, dim)
        return lambda x: a * dim + np.sum(matrix[1] * x)

    by_numba(make(1.0, 3))
    with event.install_recorder("numba:compile") as seen:
        assert by_numba(make(0.5, 4), np.ones(4)) == 2 + 0.5 * (4 + 5 + 6 + 7)
    assert not seen.buffer


def test_a_sweep_over_the_fields_of_an_object_gives_one_machine_code():
    problems = [Problem(Brownian(3), None, lambda x, p={"rate": rate}: p["rate"] * x[2], 1) for rate in (0.3, 0.4)]
    functions = [problem.compile().terminal for problem in problems]
    assert functions[0].address == functions[1].address
    assert [call(function, 0.0, X, 0.0, X, X) for function in functions] == [0.6, 0.8]


def test_loops_see_as_many_components_of_z_as_there_are_noises():
    def vol(t, x):
        rows = np.empty((3, 2))
        for i in range(3):
            rows[i] = x[i]
        return rows

    def slopes(t, x, y, z, buf):
        for j in range(len(z)):
            buf[j] = 2 * z[j]

    problem = Problem(Diffusion(3, vol=vol), lambda t, x, y, z: z @ z, np.sum, 1, driver_dz=slopes)
    assert Compiled(problem, "vol")(0.0, X, 0.0, X).tolist() == [0.3, 0.3, 0, -1.2, -1.2, 0, 2, 2, 0]
    assert Compiled(problem, "driver_dz")(0.0, X, 0.0, X).tolist() == [0.6, -2.4, 0]


def test_numba_is_left_as_it_was_for_other_code():
    assert as_chosen(lambda x: np.heaviside(x[0], 0.5)) == 1
    with pytest.raises(numba.TypingError):
        numba.njit(lambda v: np.heaviside(v, 0.5))(1.0)


def test_a_changed_global_reaches_a_helper(compiled, monkeypatch):
    terminal = lambda x: helper(x[2])  # noqa: E731
    assert compiled(terminal) == 8
    monkeypatch.setitem(globals(), "SCALE", 3.0)
    assert compiled(terminal) == 12


def written(text):
    scope = {}
    exec(text, scope)
    return scope["terminal"]


def test_a_helper_whose_parameters_swap_names_is_another(compiled):
    text = "def gap({}):\n    return {}\ndef terminal(x):\n    return gap(a=x[2], b=x[0])"
    assert compiled(written(text.format("a, b", "a - b"))) == 1.7
    assert compiled(written(text.format("b, a", "b - a"))) == -1.7


def test_an_edited_cfunc_is_another(compiled):
    def calling(times):
        return lambda x: times(x[2])

    assert [compiled(calling(c_function(factor))) for factor in (2.0, 3.0)] == [4, 6]


@pytest.mark.parametrize("forward", [GeometricBrownian(1, 100.0, vol=0.2), Diffusion(1, 100.0, vol=20.0)])
def test_wrong_machine_code_is_dropped_though_only_far_paths_meet_it(forward):
    def terminal(x):  # 0 near the start; beyond the strike its integers outgrow numba's 64 bits
        total = 0
        for v in x:
            total += int(max(v - 115.0, 0.0)) * 2**62
        return float(total)

    problem, x = Problem(forward, None, terminal, 1), np.array([120.0])
    assert call(problem.compile().terminal, 0.0, x, 0.0, x, x) == 5 * 2.0**62


def test_an_exception_in_compiled_code_reaches_python(compiled):
    def terminal(x):
        if x[2] > 1:
            raise ArithmeticError("too far")
        return 0.0

    with pytest.raises(ArithmeticError, match="too far"):
        compiled(terminal)


def test_a_second_process_uses_the_cache_and_an_edit_does_not(tmp_path):
    """The user's module has the name of one in Python's library."""
    (tmp_path / "main.py").write_text(
        "import numpy as np, wave\n"
        "from numba.core import event\n"
        "from sparse_bsde.solver import Brownian, Problem\n"
        "from sparse_bsde.solver.compiling.calls import call\n"
        "problem, x = Problem(Brownian(1), lambda t, x, y, z: 0, lambda x: wave.pay(x), 1), np.ones(1)\n"
        "with event.install_recorder('numba:compile') as seen:\n"
        "    print(call(problem.compile().terminal, 0.0, x, 0.0, x, x), bool(seen.buffer))\n"
    )

    def run(rate):
        (tmp_path / "wave.py").write_text(
            f"RATE = {rate}\ndef pay(x):\n    for v in x:\n        s = RATE * v\n    return s\n"
        )
        os.utime(tmp_path / "wave.py", (1e9, 1e9))  # the same size and time, so only the text differs
        variables = os.environ | {"SPARSE_BSDE_CACHE": str(tmp_path / "cache")}
        return subprocess.check_output(
            [sys.executable, "-B", "main.py"], cwd=tmp_path, env=variables, text=True
        ).split()

    assert [run(2.0), run(2.0), run(3.0)] == [["2.0", "True"], ["2.0", "False"], ["3.0", "True"]]


RACER = """
import os, sys, time
from sparse_bsde.solver.compiling.jit import kernel

@kernel
def double(v):
    return 2 * v

def keep_step(event, arguments, renames=[]):
    if event == "os.rename":
        renames.append(f"renames-{len(renames)}")
        os.makedirs(f"{renames[-1]}/{os.getpid()}")
        while len(os.listdir(renames[-1])) < 2:
            time.sleep(0.01)

if sys.argv[2:]:
    print(*(double(eval(word)) for word in sys.argv[1:]), len(double.stats.cache_misses))
else:
    sys.addaudithook(keep_step)
    double(eval(sys.argv[1]))
"""


def test_two_processes_that_save_a_kernel_at_the_same_moment_keep_both_versions(tmp_path):
    (tmp_path / "racer.py").write_text(RACER)
    command = [sys.executable, "-B", "racer.py"]
    place = {"cwd": tmp_path, "env": os.environ | {"SPARSE_BSDE_CACHE": str(tmp_path / "cache")}}
    racers = [subprocess.Popen([*command, value], **place) for value in ("3", "0.25")]
    try:
        assert [racer.wait(120) for racer in racers] == [0, 0]
    finally:
        for racer in racers:
            racer.kill()
    assert subprocess.check_output([*command, "3", "0.25"], text=True, **place).split() == ["6", "0.5", "0"]
