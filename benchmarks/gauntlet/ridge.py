"""One variable hidden among many: s = weights . x - shift, where x has unlike, often correlated coordinates.

Over the horizon s gains a deviation of 1 and a mean of `wind`. So for u = unit * U(time, s), where time runs from
0 at the horizon to 1 at the start, the generator is U_ss / 2 + wind * U_s, and z = unit * U_s * direction / sqrt(T).
"""

from typing import NamedTuple

import numpy as np

from sparse_bsde.solver import Brownian

from .dice import Dice


class Ridge(NamedTuple):
    forward: Brownian
    horizon: float
    unit: float  # of y
    weights: np.ndarray
    shift: float
    wind: float
    direction: np.ndarray  # of z, with length 1
    words: str


def hide(dice: Dice, centre: float) -> Ridge:
    """`centre` is the mean of s at the horizon."""
    dim, horizon, length, unit = dice.dim(), dice.horizon(), dice.x_unit(), dice.y_unit()
    vol = length / horizon**0.5 * dice.logs(0.5, 2, dim)
    drift = dice.pick(0.0, 0.5) * length / horizon * dice.rng.normal(size=dim)
    correlation = dice.correlation(dim) if dice.chance(0.5) else None
    x0, weights = length * dice.rng.normal(size=dim), dice.rng.normal(size=dim)
    direction = weights * vol if correlation is None else (weights * vol) @ np.linalg.cholesky(correlation)
    size = float(np.linalg.norm(direction))
    weights /= size * horizon**0.5
    wind = float(weights @ drift) * horizon
    shift = float(weights @ x0) + wind - centre
    words = f"x~{length:.2g} y~{unit:.2g}" + " correlated" * (correlation is not None)
    return Ridge(
        Brownian(dim, x0, drift, vol, correlation), horizon, unit, weights, shift, wind, direction / size, words
    )
