"""Black-Scholes-Barenblatt, from Raissi's FBSNNs.

dX = vol X dW from (1, 0.5, 1, 0.5, ...), f = -rate (y - sum(z) / vol), g = |x|^2. The solution is
u = exp((rate + vol^2) (T - t)) |x|^2.
"""

import math

import numpy as np

from .. import GeometricBrownian, Problem
from ..equation.forward import MAX_DIM
from ..validate import integer, number
from ._parts import Vector


def make(dim: int = 100, rate: float = 0.05, vol: float = 0.4, horizon: float = 1.0) -> Problem:
    dim, rate, vol = integer("dim", dim, most=MAX_DIM), number("rate", rate), number("vol", vol)

    def driver(t: float, x: Vector, y: float, z: Vector) -> float:
        return -rate * (y - z.sum() / vol)

    def driver_dy(t: float, x: Vector, y: float, z: Vector) -> float:
        return -rate

    def driver_dz(t: float, x: Vector, y: float, z: Vector, out: Vector) -> None:
        out[:] = rate / vol

    def terminal(x: Vector) -> float:
        square = 0.0
        for i in range(x.size):
            square += x[i] * x[i]
        return square

    forward = GeometricBrownian(dim, x0=np.resize([1.0, 0.5], dim), vol=vol)
    return Problem(forward, driver, terminal, horizon, driver_dy=driver_dy, driver_dz=driver_dz)


def reference(dim: int = 100, rate: float = 0.05, vol: float = 0.4, horizon: float = 1.0) -> float:
    return math.exp((rate + vol**2) * horizon) * (dim - 0.75 * (dim // 2))
