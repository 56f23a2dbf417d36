"""The paper's periodic example. X starts uniformly on the unit cube, and the result is u(0, .) on it.

b_i = 0.2 sin(2 pi x_i),    sigma_ii = (0.25 + 0.1 cos(2 pi x_i)) / sqrt(d pi),
u(t, x) = (sin(p) + cos(p)) / pi,    p = 2 pi (sum(x) + T - t).
"""

import math

import numpy as np

from .. import Diffusion, Problem, Uniform
from ..validate import number
from ._parts import Vector


def make(dim: int = 3, horizon: float = 0.3) -> Problem:
    horizon = number("horizon", horizon)

    def drift(t: float, x: Vector, out: Vector) -> None:
        for i in range(x.size):
            out[i] = 0.2 * math.sin(math.tau * x[i])

    def vol(t: float, x: Vector, out: Vector) -> None:
        for i in range(x.size):
            out[i] = (0.25 + 0.1 * math.cos(math.tau * x[i])) / math.sqrt(x.size * math.pi)

    def driver(t: float, x: Vector, y: float, z: Vector) -> float:
        phase = math.tau * (x.sum() + horizon - t)
        f = 2 * (math.cos(phase) - math.sin(phase))
        for i in range(x.size):
            sigma = (0.25 + 0.1 * math.cos(math.tau * x[i])) / math.sqrt(x.size * math.pi)
            f += 2 * (math.pi * sigma) ** 2 * y - 0.2 * math.sin(math.tau * x[i]) * z[i] / sigma
        return f

    def driver_dy(t: float, x: Vector, y: float, z: Vector) -> float:
        total = 0.0
        for i in range(x.size):
            total += (0.25 + 0.1 * math.cos(math.tau * x[i])) ** 2
        return math.tau * total / x.size

    def driver_dz(t: float, x: Vector, y: float, z: Vector, out: Vector) -> None:
        for i in range(x.size):
            sigma = (0.25 + 0.1 * math.cos(math.tau * x[i])) / math.sqrt(x.size * math.pi)
            out[i] = -0.2 * math.sin(math.tau * x[i]) / sigma

    def terminal(x: Vector) -> float:
        phase = math.tau * x.sum()
        return (math.sin(phase) + math.cos(phase)) / math.pi

    forward = Diffusion(dim, x0=Uniform(0.0, 1.0), drift=drift, vol=vol)
    return Problem(forward, driver, terminal, horizon, driver_dy=driver_dy, driver_dz=driver_dz, periodic=True)


def exact(x: Vector, dim: int = 3, horizon: float = 0.3) -> Vector:
    """u(0, x) at each row of x."""
    phase = math.tau * (np.sum(x, axis=-1) + horizon)
    return (np.sin(phase) + np.cos(phase)) / math.pi


def reference(dim: int = 3, horizon: float = 0.3) -> float:
    """The mean of u(0, .) on the cube. The mean squared error against `exact` says far more."""
    return 0.0
