"""X = d W from 0, f = (y - (2 + d) / (2 d)) sum(z), u = logistic(t + mean(x)).

From Han, Jentzen and E's Deep BSDE.
"""

import math

from .. import Brownian, Problem
from ..validate import number
from ._parts import Vector


def make(dim: int = 50, horizon: float = 0.2) -> Problem:
    horizon = number("horizon", horizon)

    def driver(t: float, x: Vector, y: float, z: Vector) -> float:
        return (y - 0.5 - 1 / z.size) * z.sum()

    def driver_dy(t: float, x: Vector, y: float, z: Vector) -> float:
        return z.sum()

    def driver_dz(t: float, x: Vector, y: float, z: Vector, out: Vector) -> None:
        out[:] = y - 0.5 - 1 / z.size

    def terminal(x: Vector) -> float:
        return 0.5 + 0.5 * math.tanh((horizon + x.mean()) / 2)

    forward = Brownian(dim, vol=dim)
    return Problem(forward, driver, terminal, horizon, driver_dy=driver_dy, driver_dz=driver_dz)


def reference(dim: int = 50, horizon: float = 0.2) -> float:
    return 0.5
