"""How often Newton's 95% interval holds the truth, over many seeds, with the default settings."""

import argparse
from collections.abc import Callable

import numpy as np

from sparse_bsde.solver import Newton, Problem, catalogue, solve

from .manufactured import manufacture


def _catalogued(name: str, **constants: float) -> tuple[Problem, float]:
    module = getattr(catalogue, name)
    return module.make(**constants), module.reference(**constants)


def _manufactured(dim: int, kind: str) -> tuple[Problem, float]:
    equation = manufacture(dim, kind)
    return equation.problem, equation.y0


CASES: dict[str, Callable[[], tuple[Problem, float]]] = {
    "quadratic d = 5": lambda: _catalogued("quadratic", dim=5),
    "arctan a = -1.5": lambda: _catalogued("arctan", a=-1.5),
    "financial d = 10": lambda: _catalogued("financial", dim=10),
    "hjb lam = 40": lambda: _catalogued("hjb", lam=40.0),
    "allen_cahn": lambda: _catalogued("allen_cahn"),
    "challenging d = 2": lambda: _catalogued("challenging", dim=2),
    "barenblatt": lambda: _catalogued("barenblatt"),
    "manufactured d = 5, local": lambda: _manufactured(5, "local"),
}


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark coverage", description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--only", default="", help="only the cases whose name has this text")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args(argv)
    print(
        f"| Problem | Holds the truth, of {args.seeds} | Half-width within rtol | Median half-width | Largest error |"
    )
    print("|---" * 5 + "|")
    for name in (name for name in CASES if args.only in name):
        problem, truth = CASES[name]()
        runs = [solve(problem, Newton(), seed, threads=args.threads, progress=False) for seed in range(args.seeds)]
        y0, width = np.array([(run.y0, run.ci[1] - run.y0) for run in runs]).T
        error = np.abs(y0 - truth)
        print(
            f"| {name} | {np.sum(error <= width)} | {np.sum(width <= Newton().rtol * np.abs(y0))} "
            f"| {np.median(width / abs(truth)):.1e} | {error.max() / abs(truth):.1e} |",
            flush=True,
        )
