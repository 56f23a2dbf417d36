"""Where Picard bifurcates: X = W from 0, f = arctan(a y) + sum(z), g = logistic(1 + sum(x))."""

import math

import numpy as np

from .. import Brownian, Problem
from ..validate import number
from ._line import ACCURACY, Line, value_at_start
from ._parts import Vector


def make(dim: int = 2, a: float = -0.4, horizon: float = 1.0) -> Problem:
    a = number("a", a)

    def driver(t: float, x: Vector, y: float, z: Vector) -> float:
        return math.atan(a * y) + z.sum()

    def driver_dy(t: float, x: Vector, y: float, z: Vector) -> float:
        return a / (1 + a * y * a * y)

    def driver_dz(t: float, x: Vector, y: float, z: Vector, out: Vector) -> None:
        out[:] = 1.0

    def terminal(x: Vector) -> float:
        return 0.5 + 0.5 * math.tanh((1 + x.sum()) / 2)

    return Problem(Brownian(dim), driver, terminal, horizon, driver_dy=driver_dy, driver_dz=driver_dz)


def reference(dim: int = 2, a: float = -0.4, horizon: float = 1.0) -> float | None:
    """u depends on s = sum(x) + dim (T - t) alone, in which the term sum(z) disappears."""
    start, reach = dim * horizon, 7 * math.sqrt(dim * horizon)
    line = Line(
        drift=0.0,
        diffusion=lambda s: np.full_like(s, dim / 2),
        reaction=lambda u: np.arctan(a * u),
        terminal=lambda s: 0.5 + 0.5 * np.tanh((1 + s) / 2),
        horizon=horizon,
        start=start,
        low=start - reach,
        high=start + reach,
    )
    return value_at_start(line)


def reference_accuracy(**constants: float) -> float:
    return ACCURACY
