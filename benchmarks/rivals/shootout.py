"""Newton's time beside the best other method's, from the runs of experiment=shootout, in turn on one thread.

A method's time at an error is that of its quickest setting whose root mean square error over the seeds is no larger.
That favours the others: a setting counts even if it cannot tell that it is so accurate. Where none of them gets there,
the nearest method's longest run is a lower bound on its time.
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from sparse_bsde.pipeline import run
from sparse_bsde.pipeline.report.rows import Row, make_rows, split
from sparse_bsde.pipeline.store.folder import load_sweep

ERRORS = (1e-2, 1e-3, 1e-4)
# On these two equations the experiment's sizes are over in seconds, so the nearest methods get larger ones too.
LARGER = (
    "problem=quadratic method=picard method.samples=600000",
    "problem=quadratic method=deep_bsde method.width=32 method.steps=80 method.iterations=5000",
    "problem=quadratic method=dbdp2 method.width=32 method.steps=120",
    "problem=random_basket method=dbdp2 method.width=32 method.steps=120",
    "problem=random_basket method=mlp method.rtol=2e-4 method.max_work=25",
)


def relative_error(row: Row) -> float:
    """Infinite if any seed has no result."""
    if row.squared_errors.size < len(row.runs):
        return math.inf
    return max(math.sqrt(row.squared_errors.mean()), row.accuracy) / abs(row.summary.reference)


def quickest(rows: Sequence[Row], error: float) -> Row | None:
    return min((row for row in rows if relative_error(row) <= error), key=_seconds, default=None)


def _seconds(row: Row) -> float:
    return row.summary.runtime_s


def line(rows: Sequence[Row], error: float) -> list[str]:
    others = [row for row in rows if row.method != "newton"]
    ours, theirs = quickest([row for row in rows if row.method == "newton"], error), quickest(others, error)
    if theirs is None:
        best = min(others, key=relative_error)
        longest = max(_seconds(row) for row in others if row.method == best.method)
        rival = f"none; {best.listing.title} has {relative_error(best):.1e} at best, in up to {longest:.2g} s"
        ratio = f"over {longest / _seconds(ours):.2g}" if ours else ""
    else:
        rival = f"{theirs.listing.title}, {_seconds(theirs):.2g} s"
        ratio = f"{_seconds(theirs) / _seconds(ours):.2g}" if ours else ""
    return [f"{error:.0e}", f"{_seconds(ours):.2g}" if ours else "not reached", rival, ratio]


def _rows(*overrides: str) -> list[Row]:
    sweep = load_sweep(run(*overrides, "executor=inline", "executor.threads=1", "tracking=none").report.parent)
    return make_rows(sweep.records, sweep.axes, sweep.cases)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark shootout", description=__doc__)
    parser.add_argument("overrides", nargs="*", help="as for `sparse-bsde run`, such as problem=hjb")
    parser.add_argument("--output", type=Path, default=Path("results"), help="runs stored there are not repeated")
    parser.add_argument("--larger", action="store_true", help="add long runs of the others on two small equations")
    args = parser.parse_args(argv)
    output = f"output_dir='{args.output}'"
    found = _rows("experiment=shootout", *args.overrides, output)
    seeds = ",".join(str(run.seed) for run in found[0].runs)
    for k, size in enumerate(LARGER if args.larger else ()):
        found += _rows(*size.split(), f"seed={seeds}", f"name=shootout-larger-{k}", output)
    print("| Equation | Error | Newton, s | Best other method | Its time / Newton's |")
    print("|---" * 5 + "|")
    for rows in split(found, ["problem", "problem.dim"]):
        for error in ERRORS:
            name = rows[0].label(["problem", "problem.dim"]) * (error == ERRORS[0])
            print(f"| {' | '.join([name, *line(rows, error)])} |")
