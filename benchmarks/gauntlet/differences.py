"""Truths by finite differences in one variable s, with the time to the horizon scaled to run from 0 to 1.

Central differences are integrated by LSODA on two grids, and extrapolated to a step of 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

STEP = 0.02  # of the coarser grid, where the noise over the whole horizon has a deviation of 1
REACH = 9.0  # from the start to either end of the grid, in those deviations
TOLERANCE = 1e-9  # of the integration in time, for a solution of order 1
FLAT = 1e-3  # a slope below this share of the value is not known to four digits
_SAMPLES_IN_A_CELL = 32

Profile = Callable[[np.ndarray], np.ndarray]
Slope = Callable[[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Point(NamedTuple):
    """The solution at the start."""

    u: float
    us: float

    def z(self, of_unit_slope: np.ndarray) -> np.ndarray | None:
        return self.us * of_unit_slope if abs(self.us) > FLAT * abs(self.u) else None


def on_a_line(
    terminal: Profile, slope: Slope, start: float, ends: tuple[float, float] | None = None, refine: float = 1.0
) -> Point:
    """u(1, start), where du/dtime = slope(time, s, u, u_s, u_ss) and u(0, s) = terminal(s)."""
    low, high = ends or (start - REACH, start + REACH)

    def value(h: float) -> Point:
        s = h * np.arange(np.floor(low / h), np.ceil(high / h) + 1)
        first, second = np.zeros_like(s), np.zeros_like(s)

        def derivative(time: float, u: np.ndarray) -> np.ndarray:
            first[1:-1] = (u[2:] - u[:-2]) / (2 * h)
            second[1:-1] = (u[2:] - 2 * u[1:-1] + u[:-2]) / h**2
            return slope(time, s, u, first, second)

        # With the mean over each cell, the error does not depend on where in its cell a kink lies.
        offsets = h * ((np.arange(_SAMPLES_IN_A_CELL) + 0.5) / _SAMPLES_IN_A_CELL - 0.5)
        return _march(derivative, s, terminal(s[:, None] + offsets).mean(axis=1), start)

    return _extrapolated(value, STEP / refine)


def on_a_radius(
    terminal: Profile, reaction: Callable[[np.ndarray, np.ndarray], np.ndarray], start: float, dim: int
) -> Point:
    """u(1, start), where du/dtime = Laplacian(u) / 2 + reaction(s, u) and s is the radius in `dim` dimensions."""

    def value(h: float) -> Point:
        s = h * np.arange(np.ceil((np.hypot(start, dim**0.5) + REACH) / h))
        # Fluxes between shells keep the scheme monotone at the origin, where (dim - 1) / s is unbounded.
        outer = s + h / 2
        ratio = np.maximum(s - h / 2, 0) / outer
        outward = dim / (2 * h * outer * (1 - ratio**dim))
        inward = outward * ratio ** (dim - 1)

        def derivative(time: float, u: np.ndarray) -> np.ndarray:
            change, rise = reaction(s, u), np.diff(u)
            change[:-1] += outward[:-1] * rise
            change[1:] -= inward[1:] * rise
            return change

        return _march(derivative, s, terminal(s), start)

    return _extrapolated(value, STEP)


def _march(derivative: Callable[[float, np.ndarray], np.ndarray], s: np.ndarray, u: np.ndarray, start: float) -> Point:
    run = solve_ivp(derivative, (0, 1), u, "LSODA", [1], rtol=TOLERANCE, atol=TOLERANCE / 10, lband=1, uband=1)
    if not run.success:
        raise ArithmeticError(f"The finite differences failed: {run.message}")
    spline = CubicSpline(s, run.y[:, 0])
    return Point(float(spline(start)), float(spline(start, 1)))


def _extrapolated(value: Callable[[float], Point], h: float) -> Point:
    return Point(*((4 * fine - coarse) / 3 for fine, coarse in zip(value(h / 2), value(h), strict=True)))
