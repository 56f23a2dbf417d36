"""Newton, with the default settings, on equations manufactured from a random u with no structure."""

import argparse
from itertools import product

from sparse_bsde.solver import solve

from .manufactured import KINDS, manufacture


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark unseen", description=__doc__)
    parser.add_argument("--dims", type=int, nargs="+", default=[3, 10, 30])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--seed", type=int, default=1, help="chooses the equations")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args(argv)
    print("| d | Volatility | Status | Relative error | Half-width | Holds | Seconds |")
    print("|---" * 7 + "|")
    for dim, kind in product(args.dims, args.kinds):
        equation = manufacture(dim, kind, args.seed)
        run, truth = solve(equation.problem, threads=args.threads), equation.y0
        print(
            f"| {dim} | {kind} | {run.status} | {abs(run.y0 / truth - 1):.1e} "
            f"| {(run.ci[1] - run.y0) / abs(truth):.1e} "
            f"| {'yes' if run.ci[0] <= truth <= run.ci[1] else 'NO'} | {run.runtime_s:.0f} |",
            flush=True,
        )
