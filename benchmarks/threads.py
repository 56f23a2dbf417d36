"""One solve on two threads against one, by the clock, beside what the machine itself gives at that moment."""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from sparse_bsde.solver import Newton, Problem, solve
from sparse_bsde.solver.catalogue import arctan, financial, financial_100, hjb, quadratic
from sparse_bsde.solver.method import Method
from sparse_bsde.solver.paths.team import Team

from .descent import sgd_cases

LEAST_SECONDS = 10.0  # a quick case is repeated for at least this long


def _products(threads: int) -> None:
    """Work that shares nothing, and needs neither Python nor memory."""
    square = np.ones((300, 300))
    with Team(threads) as team:
        team.map(lambda _: square @ square, range(60))


def _solve(problem: Problem, method: Method, threads: int) -> None:
    solve(problem, method, threads=threads, progress=False)


def _pair(work: Callable[[int], None]) -> list[float]:
    marks = [time.perf_counter()]
    for threads in (1, 2):
        work(threads)
        marks.append(time.perf_counter())
    return np.diff(marks).tolist()


def _cases() -> dict[str, tuple[Problem, Method]]:
    cases: dict[str, tuple[Problem, Method]] = {
        "financial 100, Newton": (financial_100.make(), Newton()),
        "quadratic 100, Newton, rtol 2e-6": (quadratic.make(100), Newton(2e-6)),
        "financial 25, Newton": (financial.make(25), Newton()),
        "hjb, Newton": (hjb.make(), Newton()),
        "arctan, Newton": (arctan.make(), Newton()),
    }
    descents = [*sgd_cases.beyond()[1:2], *sgd_cases.paper()[:5], sgd_cases.paper()[-1]]
    return cases | {case.name: (case.problem, case.method) for case in descents}


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark threads", description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", default="", help="only the cases whose name has this text")
    args = parser.parse_args(argv)
    print("| Case | One thread, s | Two, s | Ratio | Matrix products' ratio |\n" + "|---" * 5 + "|")
    with threadpool_limits(1):
        for name, case in _cases().items():
            if args.only not in name:
                continue
            _solve(*case, 2)
            rounds: list[list[float]] = []
            while len(rounds) < args.repeats or np.sum(rounds) < LEAST_SECONDS:
                rounds.append(_pair(partial(_solve, *case)) + _pair(_products))
            one, two, alone, shared = np.transpose(rounds)
            cells = map(statistics.median, (one, two, one / two, alone / shared))
            print("| {} | {:.3g} | {:.3g} | **{:.2f}** | {:.2f} |".format(name, *cells), flush=True)
