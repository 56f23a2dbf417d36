"""An unbounded, oscillating solution, from Huré, Pham and Warin: X = 0.5 + W / sqrt(d), and

    u(t, x) = (T - t) (A + B) + cos(sum i x_i),    A = mean(sin x_i [x_i < 0]),    B = mean(x_i [x_i >= 0]).

The paper gives two drivers with this solution. This is the one without y: the other amplifies errors by
exp(C), with C = (d + 1)(2 d + 1) / 12, and stochastic gradient descent stalls on it.
"""

import math

from .. import Brownian, Problem
from ..validate import integer, number
from ._parts import Vector, no_dy, no_dz


def make(dim: int = 2, horizon: float = 1.0) -> Problem:
    dim, horizon = integer("dim", dim), number("horizon", horizon)

    def driver(t: float, x: Vector, y: float, z: Vector) -> float:
        d = x.size
        negative = positive = phase = 0.0
        for i in range(d):
            phase += (i + 1) * x[i]
            if x[i] < 0:
                negative += math.sin(x[i])
            else:
                positive += x[i]
        c = (d + 1) * (2 * d + 1) / 12
        return ((1 + (horizon - t) / (2 * d)) * negative + positive) / d + c * math.cos(phase)

    def terminal(x: Vector) -> float:
        phase = 0.0
        for i in range(x.size):
            phase += (i + 1) * x[i]
        return math.cos(phase)

    forward = Brownian(dim, x0=0.5, vol=1 / math.sqrt(dim))
    return Problem(forward, driver, terminal, horizon, driver_dy=no_dy, driver_dz=no_dz)


def reference(dim: int = 2, horizon: float = 1.0) -> float:
    return 0.5 * horizon + math.cos(dim * (dim + 1) / 4)
