"""A Bermudan call on the best of independent assets, which pay dividends.

From Becker, Cheridito and Jentzen, "Deep optimal stopping" (2019). No true value is known: the report shows their
intervals beside ours.
"""

import math

import numpy as np

from .. import Event, GeometricBrownian, InputError, Problem
from ..validate import integer, number


def make(
    dim: int = 5,
    symmetric: bool = True,
    spot: float = 100.0,
    strike: float = 100.0,
    rate: float = 0.05,
    dividend: float = 0.1,
    dates: int = 9,
    horizon: float = 3.0,
) -> Problem:
    """The last of the `dates` is the horizon. Unless they are `symmetric`, the assets' volatilities rise in turn."""
    dim, strike, rate = integer("dim", dim), number("strike", strike), number("rate", rate)
    if not isinstance(symmetric, bool):
        raise InputError(f"symmetric={symmetric!r} must be true or false.")
    rising = np.linspace(0.08, 0.4, dim) if dim <= 5 else 0.1 + np.arange(1, dim + 1) / (2 * dim)
    forward = GeometricBrownian(dim, spot, rate - number("dividend", dividend), 0.2 if symmetric else rising)

    def payoff(x: np.ndarray) -> float:
        best = -math.inf
        for i in range(len(x)):
            best = max(best, x[i])
        return max(best - strike, 0.0)

    times = np.linspace(0, number("horizon", horizon, above=0), integer("dates", dates) + 1)[1:-1]
    exercise = Event(times, value=lambda t, x, y: max(y, payoff(x)))
    return Problem(forward, lambda t, x, y, z: -rate * y, payoff, horizon, events=[exercise])


def reference(
    dim: int = 5,
    symmetric: bool = True,
    spot: float = 100.0,
    strike: float = 100.0,
    rate: float = 0.05,
    dividend: float = 0.1,
    dates: int = 9,
    horizon: float = 3.0,
) -> None:
    return None
