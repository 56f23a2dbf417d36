"""A solution in a few lines."""

import math
import textwrap
from typing import Any

import numpy as np

from ..equation.wording import listed

WIDTH = 110


def with_margin(value: float, low: float, high: float) -> str:
    """The half-width to two digits, and the value to the same place."""
    margin = (high - low) / 2
    if not 0 < margin < math.inf:
        return f"{value:.6g}"
    digits = math.floor(math.log10(max(abs(value), margin))) - math.floor(math.log10(margin)) + 2
    return " +- ".join(f"{number:#.{count}g}".rstrip(".") for number, count in ((value, min(digits, 10)), (margin, 2)))


def describe_solution(solution: Any) -> str:
    lines = [f"Solution: {solution.status}"]
    lines += textwrap.wrap(solution.message, WIDTH, initial_indent="  ", subsequent_indent="  ")
    if math.isfinite(solution.y0):
        parts = ", ".join(f"{name.replace('_', ' ')} {error:.2g}" for name, error in solution.errors.items())
        interval = f"95%; {parts}" if parts else "95%"
        interval = interval if np.isfinite(solution.ci).all() else "no interval"
        lines.append(f"  y0    {with_margin(solution.y0, *solution.ci)}  ({interval})")
        components = list(zip(solution.z0, *solution.z0_ci, strict=True))
        lines.append(f"  z0    {listed(components, lambda c: with_margin(*c) if c[1] < c[2] else f'{c[0]:.4g}')}")
    counts = [f"{solution.details[name]:,.0f} {name}" for name in ("paths", "steps") if name in solution.details]
    seconds = f"{solution.runtime_s:.3g} s, after {solution.compile_s:.3g} s of compiling"
    return "\n".join([*lines, f"  cost  {', '.join([*counts, seconds])}"])
