"""Nüsken and Richter's equation in the unit ball, whose solution is exp(|x|^2 + t) under either condition."""

import math

import numpy as np

from .. import Ball, Brownian, Dirichlet, Neumann, Problem
from ..validate import InputError


def make(dim: int = 20, condition: str = "dirichlet", x0: float = 0.0, horizon: float = 1.0) -> Problem:
    conditions: dict[str, Dirichlet | Neumann] = {
        "dirichlet": Dirichlet(lambda t, x: math.exp(1 + t)),
        "neumann": Neumann(lambda t, x: 2 * math.exp(1 + t)),
    }
    if condition not in conditions:
        raise InputError(f"condition={condition!r} must be dirichlet or neumann.")

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        square = x @ x
        return -y * (4 * square + 2 * len(x) + 1) + math.sin(math.exp(2 * square + 2 * t) - y * y)

    return Problem(
        Brownian(dim, x0, vol=math.sqrt(2)),
        driver,
        lambda x: math.exp(x @ x + horizon),
        horizon,
        domain=Ball(0.0, 1.0),
        boundary=conditions[condition],
    )


def reference(dim: int = 20, condition: str = "dirichlet", x0: float = 0.0, horizon: float = 1.0) -> float:
    return math.exp(dim * x0**2)
