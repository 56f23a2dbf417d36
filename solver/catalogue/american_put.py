"""An American put on the product of independent assets.

From Huré, Pham and Warin's reflected scheme. With dim=1, spot=36, strike=40 and rate=0.06 it is Longstaff and
Schwartz's.
"""

import math

import numpy as np

from .. import GeometricBrownian, Problem
from ..validate import integer, number

STEPS = 4000  # of the finer of two trees


def make(
    dim: int = 5, spot: float = 1.0, strike: float = 1.0, rate: float = 0.05, vol: float = 0.2, horizon: float = 1.0
) -> Problem:
    strike, rate = number("strike", strike, above=0), number("rate", rate)

    def payoff(x: np.ndarray) -> float:
        product = 1.0
        for i in range(len(x)):
            product *= x[i]
        return max(strike - product, 0.0)

    forward = GeometricBrownian(integer("dim", dim), spot, rate, vol)
    return Problem(forward, lambda t, x, y, z: -rate * y, payoff, horizon, obstacle=lambda t, x: payoff(x))


def reference(
    dim: int = 5, spot: float = 1.0, strike: float = 1.0, rate: float = 0.05, vol: float = 0.2, horizon: float = 1.0
) -> float:
    """The product is one lognormal asset. Its put is found on binomial trees whose last step is Black's formula."""
    from scipy.special import ndtr

    def tree(steps: int) -> float:
        h = horizon / steps
        leap, trend, discount = vol * math.sqrt(dim * h), dim * (rate - vol**2 / 2) * h, math.exp(-rate * h)
        prices = spot**dim * np.exp((steps - 1) * trend + leap * np.arange(1 - steps, steps, 2))
        below = (np.log(strike / prices) - trend) / leap
        values = discount * (strike * ndtr(below) - prices * math.exp(dim * rate * h) * ndtr(below - leap))
        for _ in range(steps - 1):
            values = np.maximum(values, strike - prices)
            values, prices = discount * (values[1:] + values[:-1]) / 2, prices[:-1] * math.exp(leap - trend)
        return float(max(values[0], strike - prices[0]))

    return 2 * tree(STEPS) - tree(STEPS // 2)


def reference_accuracy(**constants: float) -> float:
    return 2e-5 * reference(**constants)  # type: ignore[arg-type]
