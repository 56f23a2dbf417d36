"""The paper's algorithms against the plain sparse loop, on the same noise and with the same iterates.

scripts/benchmark sgd [speed] [kernels] [beyond]  [--repeats N] [--only TEXT]
"""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from sparse_bsde.solver import solve
from sparse_bsde.solver.catalogue import quadratic
from sparse_bsde.solver.paths.euler import TRAINING, Simulator
from sparse_bsde.solver.paths.team import Team
from sparse_bsde.solver.sgd import schedules
from sparse_bsde.solver.sgd.boxes import make_boxes
from sparse_bsde.solver.sgd.field import GridField
from sparse_bsde.solver.sgd.sizes import Strategy, choose
from sparse_bsde.solver.sgd.training import Trainer

from ..measure import Timing, measure
from . import plain_loop, sgd_cases, sgd_kernels
from .sgd_cases import Case

SEED = 0
LEAST_SECONDS = 2.0  # a quick case is repeated for at least this long


def descend(case: Case, strategy: Strategy | None = None) -> float:
    """The solver's counterpart of `plain_loop.descend`: everything but the fresh paths."""
    problem, method = case.problem, case.method
    model, sizes = problem.compile(), method._sizes(problem)
    boxes = make_boxes(problem, model, sizes.steps, sizes.basis.radius, SEED)
    trainer = Trainer(model, method._plan(problem), strategy or choose(sizes), boxes)
    simulator = Simulator(problem, model, sizes.steps, SEED, TRAINING)
    for rates in method._schedule():
        schedules.descend(trainer, simulator, rates, Team(), lambda: None)
    field = GridField(sizes, problem.horizon, boxes, trainer.fit, trainer.state.head, np.empty(0))
    return float(field.u(0, problem.forward.x0[None])[0])


def _solve(case: Case) -> float:
    return solve(case.problem, case.method, SEED, threads=1, progress=False).y0


def _warm(case: Case) -> None:
    """Compile, and build the grid's tables, outside the timer."""
    _solve(case._replace(method=replace(case.method, samples=2)))


def speed(cases: list[Case], repeats: int) -> None:
    print("| Case | Strategy | Plain loop, s | Solver, s | Speed-up ", end="")
    print("| With the interval, s | Peak MB, plain / solver | Gap in y0 |")
    print("|---" * 8 + "|")
    for case in cases:
        _warm(case)
        plain_loop.descend(case.problem, type(case.method)(case.method.basis, 2, 2), SEED)
        sides = [
            partial(plain_loop.descend, case.problem, case.method, SEED),
            partial(descend, case),
            partial(_solve, case),
        ]
        rounds: list[list[Timing]] = []
        while len(rounds) < repeats or sum(timings[0].seconds for timings in rounds) < LEAST_SECONDS:
            rounds.append([measure(side) for side in sides])
        plain, ours, whole = (
            Timing(*map(statistics.median, zip(*side, strict=True))) for side in zip(*rounds, strict=True)
        )
        strategy, gap = choose(case.method._sizes(case.problem)), abs(plain.value - ours.value)
        if not gap < 1e-8:
            raise RuntimeError(f"{case.name}: the two sides give {plain.value!r} and {ours.value!r}.")
        print(
            f"| {case.name} | {strategy.name} | {plain.seconds:.3g} | {ours.seconds:.3g} "
            f"| **{plain.seconds / ours.seconds:.1f}** | {whole.seconds:.3g} "
            f"| {plain.peak_mb:.0f} / {whole.peak_mb:.0f} | {gap:.0e} |",
            flush=True,
        )


def beyond(cases: list[Case]) -> None:
    print("| Quadratic model, direct | Functions | Coefficients, GB | Seconds | Peak MB | y0 | True |")
    print("|---" * 7 + "|")
    for case in cases:
        _warm(case)
        dim, found = case.problem.dim, measure(partial(_solve, case))
        size = case.method.basis.size(dim)
        gigabytes = 8e-9 * size * dim * (case.method.steps - 1)
        print(
            f"| {case.name} | {size:,} | {gigabytes:.3g} | {found.seconds:.3g} "
            f"| {found.peak_mb:.0f} | {found.value:.4f} | {quadratic.reference(dim):.4f} |",
            flush=True,
        )


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark sgd", description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="speed, kernels or beyond (default: all)")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", default="", help="only the cases whose name has this text")
    args = parser.parse_args(argv)
    paper, larger = ([c for c in cases if args.only in c.name] for cases in (sgd_cases.paper(), sgd_cases.beyond()))
    parts: dict[str, Callable[[], None]] = {
        "speed": partial(speed, paper, args.repeats),
        "kernels": sgd_kernels.report,
        "beyond": partial(beyond, larger),
    }
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    with threadpool_limits(1):
        for name in args.parts or parts:
            parts[name]()
            print()
