"""How often the intervals of z0 hold, and how narrow they are."""

import math
import statistics
import sys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sparse_bsde.solver import Newton, Solution, solve

from .case import draw

# A truth from a grid is one slope times an exact vector, so each component is as accurate as the norm.
Z_ACCURACY = 1e-4
ROUNDING = 1e-9  # of the norm, for a component that is 0 or nearly so
COLUMNS = ("Family", "Draws", "`ok`", "Hold, pooled", "Hold, by draw", "Median width", "Median s", "Total s")


class Finding(NamedTuple):
    family: str
    ok: bool
    held: int
    components: int
    width: float  # |half-widths| / |z0|: infinite without an interval, and NaN where z0 is 0
    seconds: float


def measure(seed: int, indices: Iterable[int], method: Newton, threads: int | None) -> list[Finding]:
    """Solve the draws whose z0 is known, with a line for each as it ends."""
    findings = []
    for index in indices:
        case = draw(seed, index)
        if case.z_truth is None:
            continue
        solution = solve(case.problem, method, seed=index, threads=threads)
        found = judge(case.family, case.z_truth, solution)
        findings.append(found)
        print(
            f"{index} {case.family} d={case.problem.dim} {solution.status}: {found.held} of {found.components} hold, "
            f"width {found.width:.2g}, {found.seconds:.1f} s",
            file=sys.stderr,
        )
    return findings


def judge(family: str, truth: np.ndarray, solution: Solution) -> Finding:
    """A component without a finite interval does not hold."""
    (low, high), size = solution.z0_ci, float(np.linalg.norm(truth))
    finite, slack = np.isfinite(low) & np.isfinite(high), Z_ACCURACY * np.abs(truth) + ROUNDING * size
    held = finite & (low - slack <= truth) & (truth <= high + slack)
    length = float(np.linalg.norm(high - low)) / 2 if finite.all() else math.inf
    width = length / size if size else math.nan
    return Finding(family, solution.status == "ok", int(held.sum()), len(truth), width, solution.runtime_s)


def table(findings: list[Finding]) -> str:
    if not findings:
        return "None of these draws has a known z0."
    groups: dict[str, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(finding.family, []).append(finding)
    rows = [COLUMNS, ("---",) * len(COLUMNS), *(_row(*group) for group in groups.items()), _row("**All**", findings)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _row(name: str, findings: list[Finding]) -> tuple[str, ...]:
    widths, seconds = [f.width for f in findings if not math.isnan(f.width)], [f.seconds for f in findings]
    return (
        name,
        str(len(findings)),
        f"{statistics.mean(f.ok for f in findings):.1%}",
        f"{sum(f.held for f in findings) / sum(f.components for f in findings):.1%}",
        f"{statistics.mean(f.held / f.components for f in findings):.1%}",
        f"{statistics.median(widths):.2g}" if widths else "",
        f"{statistics.median(seconds):.2f}",
        f"{sum(seconds):.1f}",
    )
