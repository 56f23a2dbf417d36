"""A call that is knocked out at `low` or `high`, and then pays a rebate at once. The defaults are Haug's.

It is written on the geometric mean of independent assets, which is one lognormal asset.
"""

import math

import numpy as np

from .. import Box, Dirichlet, GeometricBrownian, Problem, Region
from ..validate import InputError, integer, number

FAR = 12.0  # standard deviations, at which a missing barrier is put
IMAGES, NODES = 40, 400


def make(
    dim: int = 1,
    spot: float = 100.0,
    strike: float = 100.0,
    low: float | None = 95.0,
    high: float | None = None,
    rebate: float = 3.0,
    rate: float = 0.08,
    dividend: float = 0.04,
    vol: float = 0.25,
    horizon: float = 0.5,
) -> Problem:
    dim, strike, rate = integer("dim", dim), number("strike", strike, above=0), number("rate", rate)
    below = 0.0 if low is None else number("low", low, above=0)
    above = math.inf if high is None else number("high", high, above=below)
    if low is None and high is None:
        raise InputError("A barrier option needs low, high or both.")

    def mean(x: np.ndarray) -> float:
        return np.exp(np.mean(np.log(x)))

    def level(x: np.ndarray) -> float:
        s = mean(x)
        return min(s - below, above - s)

    return Problem(
        GeometricBrownian(dim, spot, rate - number("dividend", dividend), vol),
        lambda t, x, y, z: -rate * y,
        lambda x: max((mean(x) if dim > 1 else x[0]) - strike, 0.0),
        horizon,
        domain=Region(level) if dim > 1 else Box(below, above),
        boundary=Dirichlet(rebate),
    )


def reference(
    dim: int = 1,
    spot: float = 100.0,
    strike: float = 100.0,
    low: float | None = 95.0,
    high: float | None = None,
    rebate: float = 3.0,
    rate: float = 0.08,
    dividend: float = 0.04,
    vol: float = 0.25,
    horizon: float = 0.5,
) -> float:
    """The perpetual rebate's value, plus the rest under the density of the surviving paths, by the method of images."""
    trend, variance = rate - dividend - vol**2 / 2, vol**2 / dim
    spread, far = variance * horizon, FAR * math.sqrt(variance * horizon) + abs(trend) * horizon
    a, b = -far if low is None else math.log(low / spot), far if high is None else math.log(high / spot)
    root = np.sqrt(complex(trend**2 + 2 * rate * variance) or 1e-12)

    def perpetual(s: np.ndarray | float) -> np.ndarray:
        def from_end(near: float, other: float) -> np.ndarray:
            inward, width = np.abs(s - near) / variance, abs(other - near) / variance
            shape = np.exp(-root * inward) * np.expm1(-2 * root * (width - inward)) / np.expm1(-2 * root * width)
            return np.exp(-trend * (s - near) / variance) * shape.real

        return rebate * (from_end(a, b) + from_end(b, a))

    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    kink, total = min(max(math.log(strike / spot), a), b), 0.0
    for left, right in ((a, kink), (kink, b)):
        s, shifts = (left + right + (right - left) * nodes) / 2, 2 * (b - a) * np.arange(-IMAGES, IMAGES + 1)[:, None]
        tilt = trend * s / variance - trend**2 * horizon / (2 * variance)
        plain, mirrored = (np.exp(tilt - (end + shifts) ** 2 / (2 * spread)).sum(axis=0) for end in (s, s - 2 * a))
        rest = np.maximum(spot * np.exp(s) - strike, 0.0) - perpetual(s)
        total += (right - left) / 2 * weights @ (rest * (plain - mirrored)) / math.sqrt(2 * math.pi * spread)
    return float(perpetual(0.0) + math.exp(-rate * horizon) * total)
