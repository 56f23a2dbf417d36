"""X = sqrt(2) W from 0, f = y - y^3, g = 1 / (2 + 0.4 |x|^2). From Han, Jentzen and E's Deep BSDE."""

import math

from .. import Brownian, Problem
from ._line import ACCURACY, Line, value_at_start
from ._parts import Vector, no_dz


def make(dim: int = 100, horizon: float = 0.3) -> Problem:
    def driver(t: float, x: Vector, y: float, z: Vector) -> float:
        return y - y * y * y

    def driver_dy(t: float, x: Vector, y: float, z: Vector) -> float:
        return 1 - 3 * y * y

    def terminal(x: Vector) -> float:
        square = 0.0
        for i in range(x.size):
            square += x[i] * x[i]
        return 1 / (2 + 0.4 * square)

    forward = Brownian(dim, vol=math.sqrt(2))
    return Problem(forward, driver, terminal, horizon, driver_dy=driver_dy, driver_dz=no_dz)


def reference(dim: int = 100, horizon: float = 0.3) -> float | None:
    """u depends on s = |x|^2 alone, in which the Laplacian is 4 s u_ss + 2 dim u_s."""
    line = Line(
        drift=2.0 * dim,
        diffusion=lambda s: 4 * s,
        reaction=lambda u: u - u**3,
        terminal=lambda s: 1 / (2 + 0.4 * s),
        horizon=horizon,
        start=0.0,
        low=0.0,
        high=2 * horizon * (math.sqrt(dim) + 6) ** 2,
    )
    return value_at_start(line)


def reference_accuracy(**constants: float) -> float:
    return ACCURACY
