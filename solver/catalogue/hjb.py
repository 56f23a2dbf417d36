"""A control problem: X = sqrt(2) W from 0, f = -lam |z|^2 / 2, g = log((1 + |x|^2) / 2).

From Han, Jentzen and E's Deep BSDE.
"""

import math

from .. import Brownian, Problem
from ..validate import number
from . import quadratic


def make(dim: int = 100, lam: float = 1.0, horizon: float = 1.0) -> Problem:
    return quadratic.on_paths(Brownian(dim, vol=math.sqrt(2)), -number("lam", lam), horizon)


def reference(dim: int = 100, lam: float = 1.0, horizon: float = 1.0) -> float:
    # sqrt(2) W at time T has the law of W at time 2 T.
    return quadratic.reference(dim, -lam, 2 * horizon)


reference_accuracy = quadratic.reference_accuracy
