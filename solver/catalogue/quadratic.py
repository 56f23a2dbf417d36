"""X = W from 0, f = (a/2) |z|^2, g = log((1 + |x|^2) / 2).

The paper prints the driver as a |z|^2, but its formula for u and all its figures belong to (a/2) |z|^2.
"""

import math

import numpy as np

from .. import Brownian, Problem
from ..validate import number
from ._parts import Vector, no_dy


def make(dim: int = 5, a: float = 1.0, horizon: float = 1.0) -> Problem:
    return on_paths(Brownian(dim), number("a", a), horizon)


def on_paths(forward: Brownian, a: float, horizon: float) -> Problem:
    def driver(t: float, x: Vector, y: float, z: Vector) -> float:
        square = 0.0
        for i in range(z.size):
            square += z[i] * z[i]
        return 0.5 * a * square

    def driver_dz(t: float, x: Vector, y: float, z: Vector, out: Vector) -> None:
        for i in range(z.size):
            out[i] = a * z[i]

    return Problem(forward, driver, terminal, horizon, driver_dy=no_dy, driver_dz=driver_dz)


def terminal(x: Vector) -> float:
    square = 0.0
    for i in range(x.size):
        square += x[i] * x[i]
    return math.log((1 + square) / 2)


def reference(dim: int = 5, a: float = 1.0, horizon: float = 1.0) -> float:
    """Cole-Hopf: y0 = log(E exp(a g)) / a, as an integral over the logarithm of a chi-square variable."""
    s = np.linspace(-80, math.log(4 * dim + 8 * abs(a) + 400), 2**16)
    log_density = (dim * s - np.exp(s)) / 2
    log_density -= np.logaddexp.reduce(log_density)
    g = np.log((1 + horizon * np.exp(s)) / 2)
    if abs(a) < 1e-7:
        return float(np.exp(log_density) @ g)
    return float(np.logaddexp.reduce(log_density + a * g) / a)


def reference_accuracy(**constants: float) -> float:
    """Against the closed form for a = 1, the integral is this close up to d = 10,000."""
    return 1e-10
