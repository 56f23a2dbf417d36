"""Reference values for equations that reduce to one space dimension. No solver uses this.

    u_t + drift u_s + diffusion(s) u_ss + reaction(u) = 0,    u(T, s) = terminal(s)

The linear part is the exponential of a Chebyshev collocation matrix. It alternates with the reaction
(Strang splitting), and two step sizes are extrapolated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._parts import Vector

ACCURACY = 1e-7


class Line(NamedTuple):
    drift: float
    diffusion: Callable[[Vector], Vector]
    reaction: Callable[[Vector], Vector]
    terminal: Callable[[Vector], Vector]
    horizon: float
    start: float
    low: float  # Paths from `start` must all but never leave [low, high].
    high: float


def value_at_start(line: Line) -> float | None:
    """u(0, start), or None if no two successive grids agree to ACCURACY."""
    previous = np.nan
    with np.errstate(all="ignore"):
        for degree in (48, 96, 192, 384):
            value = (4 * _march(line, degree, 2 * degree) - _march(line, degree, degree)) / 3
            if abs(value - previous) < ACCURACY:
                return value
            previous = value
    return None


def _march(line: Line, degree: int, steps: int) -> float:
    from scipy.linalg import expm

    k = np.arange(degree + 1)
    s = line.low + (line.high - line.low) * (1 - np.cos(np.pi * k / degree)) / 2
    weights = (-1.0) ** k * np.where(k % degree == 0, 0.5, 1.0)
    derivative = np.outer(1 / weights, weights) / (s[:, None] - s + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    diffusion = line.diffusion(s)
    generator = line.drift * derivative + diffusion[:, None] * (derivative @ derivative)
    # Paths stop at an end where they still diffuse. Where they do not, the equation needs no condition.
    generator[(k % degree == 0) & (diffusion > 0)] = 0

    h = line.horizon / steps
    half_step = expm(generator * h / 2)
    u = line.terminal(s)
    for _ in range(steps):
        u = half_step @ u
        u = half_step @ (u + h * line.reaction(u + h / 2 * line.reaction(u)))

    nearest = np.argmin(abs(s - line.start))
    if s[nearest] == line.start:
        return float(u[nearest])
    weights /= line.start - s
    return float(weights @ u / weights.sum())
