"""The one entry point, which joins a problem and a method."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from .compiling.interpreted import Allowance, OutOfTime, allowing
from .display.progress import QUIET_SECONDS, reporter
from .equation.problem import Problem
from .method import METHODS, Listing, Method
from .newton.settings import Newton
from .paths.team import Team, cores
from .solution import Solution
from .validate import InputError, integer

# Newton keeps to max_seconds between its steps. A step that Python makes far too long is cut off at this multiple.
OVERRUN = 1.25

METHODS["newton"] = Listing("Newton", Newton, 2, rounds=True)


def check(problem: Problem, method: Method, memory_bytes: float | None = None) -> None:
    """Raise InputError if the run cannot be done in `memory_bytes` (default: all that the process may use)."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem={problem!r:.60} must be a Problem.")
    if isinstance(method, type) or not isinstance(method, Method):
        raise InputError(f"method={method!r:.60} must be Newton(...), or the settings of another method.")
    have = memory() if memory_bytes is None else memory_bytes
    need = method.estimate(problem).memory_bytes
    if need > have:
        level = getattr(getattr(method, "basis", None), "level", None)
        what = type(method).__name__ if level is None else f"basis.level={level}"
        sizes = [f"method.{name}" for name in ("steps", "samples", "batch", "width") if hasattr(method, name)]
        *others, last = ["problem.dim" if level is None else "basis.level", *sizes]
        remedy = f"Lower {', '.join(others)}{' or ' * bool(others)}{last}."
        raise InputError(
            f"{what} at problem.dim={problem.dim} needs {need / 1e9:.3g} GB, and there are {have / 1e9:.3g} GB. "
            + remedy
        )


@functools.cache
def memory(cgroup: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> float:
    """The bytes that this process may use: the machine's, within the limits of a container or a scheduler's job."""
    limits, groups = [psutil.virtual_memory().total], {Path()}
    with contextlib.suppress(OSError):
        for _, controllers, name in (line.split(":", 2) for line in membership.read_text().splitlines()):
            if controllers in ("", "memory"):
                groups |= {Path(name.lstrip("/")), *Path(name.lstrip("/")).parents}
    for group in groups:
        for file in (cgroup / group / "memory.max", cgroup / "memory" / group / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # no such file, or the word "max"
                limits.append(int(file.read_text()))
    return min(limits)


def solve(
    problem: Problem,
    method: Method | None = None,
    seed: int = 0,
    *,
    threads: int | None = None,
    progress: bool | Callable[[str], None] | None = None,
) -> Solution:
    """Solve `problem` with `method` (default `Newton()`).

    A seed gives the same bits on any number of `threads` (default: every core that the process may use).
    A long solve shows its progress on a terminal or in a notebook;
    `progress` forces that on or off, or receives each line.
    """
    method = Newton() if method is None else method
    check(problem, method)
    seed = integer("seed", seed, least=0)
    threads = cores() if threads is None else integer("threads", threads)

    from numba.core import event

    from .compiling.jit import CompileNotice

    compiling: list[float] = []
    # BLAS stays on one thread, because its sums depend on how it splits them.
    with _blas().limit(limits=1), reporter(progress) as report, Team(threads) as team:
        start = time.perf_counter()
        with (
            event.install_timer("numba:compiler_lock", compiling.append),
            event.install_listener("numba:compile", CompileNotice(report, start + QUIET_SECONDS)),
        ):
            solution = _run(problem, method, seed, team, report)
        elapsed = time.perf_counter() - start
    return dataclasses.replace(solution, runtime_s=elapsed - sum(compiling), compile_s=float(sum(compiling)))


def _run(problem: Problem, method: Method, seed: int, team: Team, report: Callable[[str], None]) -> Solution:
    def alone() -> None:
        team.size = 1  # threads that take turns in Python spend longer on the turns than on the calls

    with allowing(OVERRUN * (getattr(method, "max_seconds", None) or math.inf), alone) as allowance:
        try:
            solution = method.run(problem, seed, team, report)
        except OutOfTime:
            solution = _out_of_time(problem, allowance)
    noises = slice(problem._functions["driver"].noises)  # a method sees as many as there are states
    return dataclasses.replace(
        solution,
        z0=solution.z0[noises],
        z0_ci=(solution.z0_ci[0][noises], solution.z0_ci[1][noises]),
        trace={name: values[:, noises] if name == "z0" else values for name, values in solution.trace.items()},
        _start=problem.forward.x0,
    )


def _out_of_time(problem: Problem, allowance: Allowance) -> Solution:
    message = (
        f"max_seconds ran out after {allowance.calls:,} calls of functions that run as plain Python, at "
        f"{1e6 * allowance.spent / allowance.calls:,.0f} microseconds each. Make them compile, as the warning says, or "
        "raise max_seconds."
    )
    return Solution(np.nan, (np.nan, np.nan), np.full(problem.dim, np.nan), "not_converged", message)


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (numba calls SciPy's BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
