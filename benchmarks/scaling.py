"""How cost grows with the dimension, the steps and the paths, and what a new process pays."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from os import environ
from pathlib import Path

from threadpoolctl import threadpool_limits

from sparse_bsde.solver import Newton, Problem, solve
from sparse_bsde.solver.catalogue import quadratic
from sparse_bsde.solver.newton.aim import Aim
from sparse_bsde.solver.newton.control import Controller
from sparse_bsde.solver.newton.measure.rung import Hazards, Rung
from sparse_bsde.solver.newton.walk.engine import Engine
from sparse_bsde.solver.paths.bridge import Tilt
from sparse_bsde.solver.paths.team import Team

from .measure import Timing, measure

_COUNT_COMPILES = """
from numba.core import event
from sparse_bsde.solver import Newton, solve
from sparse_bsde.solver.catalogue import quadratic
with event.install_recorder("numba:compile") as seen:
    seconds = solve(quadratic.make({dim}, a={a}), Newton(rtol=0.01)).compile_s
print(f"{{len(seen.buffer) // 2}} | {{seconds:.2g}}")
"""


def _medians(sides: list[Callable[[], float]], repeats: int) -> list[Timing]:
    rounds = [[measure(side) for side in sides] for _ in range(repeats)]
    return [Timing(*map(statistics.median, zip(*side, strict=True))) for side in zip(*rounds, strict=True)]


def _solve(problem: Problem, method: Newton) -> float:
    return solve(problem, method, threads=1, progress=False).y0


def dimension(repeats: int) -> None:
    dims = (10, 100, 1000)
    print("| Quadratic model, Newton | Seconds | Seconds / d | Peak MB | Relative error |\n" + "|---" * 5 + "|")
    sides: list[Callable[[], float]] = [partial(_solve, quadratic.make(dim), Newton()) for dim in dims]
    sides[0]()
    for dim, found in zip(dims, _medians(sides, repeats), strict=True):
        error = abs(found.value / quadratic.reference(dim) - 1)
        print(f"| d = {dim:,} | {found.seconds:.3g} | {found.seconds / dim:.2g} | {found.peak_mb:.0f} | {error:.0e} |")


def sampling(repeats: int) -> None:
    engine = Engine(quadratic.make(100), Aim(1e-3, 0.0, None, 120.0), 0, Team())
    surrogate = Controller(engine, lambda line: None).learner.surrogate

    def walk(steps: int, paths: int) -> float:
        rung = Rung(engine, surrogate, engine.timeline.level_with(steps), Tilt.none(engine.dim), Hazards())
        rung.grow(paths // rung.paths)
        return rung.mean

    sizes = [(32, 2048), (128, 2048), (512, 2048), (32, 8192), (32, 32768)]
    print("| Steps | Paths | Seconds | ns a step and coordinate | Peak MB |\n" + "|---" * 5 + "|")
    for (steps, paths), found in zip(sizes, _medians([partial(walk, *size) for size in sizes], repeats), strict=True):
        each = found.seconds / (1.5 * steps * paths * engine.dim) * 1e9
        print(f"| {steps} | {paths:,} | {found.seconds:.3g} | {each:.1f} | {found.peak_mb:.0f} |")


def _clock(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def start(repeats: int) -> None:
    print("| Command | Seconds |\n|---|---|")
    for words in ("--help", "list", "run problem.dmi=3"):
        command = partial(
            subprocess.run, [Path(sys.executable).with_name("sparse-bsde"), *words.split()], capture_output=True
        )
        print(f"| `sparse-bsde {words}` | {statistics.median(_clock(command) for _ in range(repeats)):.2g} |")
    print("\n| Newton in a new process | Functions compiled | compile_s |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as cache:
        for name, dim, a in (("empty cache", 5, 1.0), ("again, with another dim and a", 7, 0.5)):
            code, variables = _COUNT_COMPILES.format(dim=dim, a=a), {**environ, "SPARSE_BSDE_CACHE": cache}
            counts = subprocess.check_output([sys.executable, "-c", code], env=variables, text=True)
            print(f"| {name} | {counts.strip()} |")


def main(argv: list[str]) -> None:
    parts = {part.__name__: part for part in (dimension, sampling, start)}
    parser = argparse.ArgumentParser(prog="scripts/benchmark scaling", description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args(argv)
    with threadpool_limits(1):
        for name in args.only:
            parts[name](args.repeats)
            print(flush=True)
