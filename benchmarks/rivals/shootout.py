"""Newton's time beside the best other method's, from the runs of experiment=shootout, in turn on one thread.

A method's time at an error is that of its quickest setting whose root mean square error over the seeds is no larger.
That favours the others: a setting counts even if it cannot tell that it is so accurate.
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from sparse_bsde.pipeline import run
from sparse_bsde.pipeline.report.rows import Row, make_rows, split
from sparse_bsde.pipeline.store.folder import load_sweep

ERRORS = (1e-2, 1e-3, 1e-4)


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
        rival = f"none; {best.listing.title} has {relative_error(best):.1e} after {_seconds(best):.2g} s"
        ratio = f"over {_seconds(best) / _seconds(ours):.2g}" if ours else ""
    else:
        rival = f"{theirs.listing.title}, {_seconds(theirs):.2g} s"
        ratio = f"{_seconds(theirs) / _seconds(ours):.2g}" if ours else ""
    return [f"{error:.0e}", f"{_seconds(ours):.2g}" if ours else "not reached", rival, ratio]


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark shootout", description=__doc__)
    parser.add_argument("overrides", nargs="*", help="as for `sparse-bsde run`, such as problem=hjb")
    parser.add_argument("--output", type=Path, default=Path("results"), help="runs stored there are not repeated")
    args = parser.parse_args(argv)
    options = f"output_dir='{args.output}'", "executor=inline", "executor.threads=1", "tracking=none"
    sweep = load_sweep(run("experiment=shootout", *args.overrides, *options).report.parent)
    print("| Equation | Error | Newton, s | Best other method | Its time / Newton's |")
    print("|---" * 5 + "|")
    for rows in split(make_rows(sweep.records, sweep.axes, sweep.cases), ["problem", "problem.dim"]):
        for error in ERRORS:
            name = rows[0].label(["problem", "problem.dim"]) * (error == ERRORS[0])
            print(f"| {' | '.join([name, *line(rows, error)])} |")
