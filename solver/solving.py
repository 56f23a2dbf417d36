"""The one entry point, which joins a problem and a method."""

import contextlib
import dataclasses
import functools
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from .equation.problem import Problem
from .method import Method
from .newton.settings import Newton
from .paths.team import Team, cores
from .solution import Solution
from .validate import InputError, integer

QUIET_SECONDS = 2.0


def check(problem: Problem, method: Method, memory_bytes: float | None = None) -> None:
    """Raise InputError if the run cannot be done in `memory_bytes` (default: all that the process may use)."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem={problem!r:.60} must be a Problem.")
    if isinstance(method, type) or not isinstance(method, Method):
        raise InputError(f"method={method!r:.60} must be Newton(...), Direct(...) or Picard(...).")
    have = memory() if memory_bytes is None else memory_bytes
    need = method.estimate(problem).memory_bytes
    if need > have:
        level = getattr(getattr(method, "basis", None), "level", None)
        what = type(method).__name__ if level is None else f"basis.level={level}"
        remedy = "Lower problem.dim." if level is None else "Lower basis.level, method.steps or method.samples."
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
    A long solve shows its progress on a terminal; `progress` forces that on or off, or receives each line.
    """
    method = Newton() if method is None else method
    check(problem, method)
    seed = integer("seed", seed, least=0)
    threads = cores() if threads is None else integer("threads", threads)

    from numba.core import event

    from .compiling.jit import CompileNotice

    compiling: list[float] = []
    # BLAS stays on one thread, because its sums depend on how it splits them.
    with _blas().limit(limits=1), _reporter(progress) as report, Team(threads) as team:
        start = time.perf_counter()
        with (
            event.install_timer("numba:compiler_lock", compiling.append),
            event.install_listener("numba:compile", CompileNotice(report, start + QUIET_SECONDS)),
        ):
            solution = method.run(problem, seed, team, report)
        elapsed = time.perf_counter() - start
    return dataclasses.replace(solution, runtime_s=elapsed - sum(compiling), compile_s=float(sum(compiling)))


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (numba calls SciPy's BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def _reporter(progress: bool | Callable[[str], None] | None) -> Iterator[Callable[[str], None]]:
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if callable(progress) or not (terminal if progress is None else progress):
        yield progress if callable(progress) else lambda line: None
        return
    quiet_until = time.monotonic() + (0.0 if progress else QUIET_SECONDS)

    def report(line: str) -> None:
        if not terminal:
            print(line, file=sys.stderr, flush=True)
        elif time.monotonic() >= quiet_until:
            print(f"\r\x1b[K{line[: shutil.get_terminal_size().columns - 1]}", end="", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if terminal:
            report("")
