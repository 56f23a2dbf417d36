"""Unlike, correlated lognormal assets, and their index: a weighted geometric mean, which is lognormal too."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from sparse_bsde.solver import GeometricBrownian

from .dice import MAX_DIM, Dice
from .loops import geometric_mean

Driver = Callable[[float, np.ndarray, float, np.ndarray], float]
Terminal = Callable[[np.ndarray], float]
CALL, PUT = 1.0, -1.0
SIDES = {CALL: "call", PUT: "put"}


@dataclass(frozen=True)
class Market:
    horizon: float
    rate: float
    spots: np.ndarray
    growth: np.ndarray
    vol: np.ndarray
    correlation: np.ndarray
    weights: np.ndarray
    notional: float  # the units of the index that a contract covers

    @classmethod
    def draw(cls, dice: Dice, shortest: float = 0.02, most: int = MAX_DIM, least: int = 1) -> "Market":
        dim, horizon, rate = max(dice.dim(most), least), dice.log(shortest, 10), dice.log(0.002, 0.1)
        spots = dice.x_unit() * dice.logs(0.5, 2, dim)
        vol = dice.log(0.08, 0.4) * dice.logs(0.6, 1.6, dim)
        growth = rate - dice.rng.uniform(0, 0.04, dim)
        return cls(horizon, rate, spots, growth, vol, dice.correlation(dim), dice.weights(dim), dice.log(1e-2, 1e3))

    @property
    def forward(self) -> GeometricBrownian:
        return GeometricBrownian(len(self.spots), self.spots, self.growth, self.vol, self.correlation)

    @property
    def sigma(self) -> np.ndarray:
        """Of the logarithms of the prices."""
        return self.vol[:, None] * np.linalg.cholesky(self.correlation)

    @property
    def index(self) -> float:
        return float(np.prod(self.spots**self.weights))

    @property
    def median(self) -> float:
        """Of the index at the horizon."""
        return self.index * math.exp(self.weights @ (self.growth - self.vol**2 / 2) * self.horizon)

    @property
    def exposure(self) -> np.ndarray:
        """The z of the index's logarithm."""
        return self.weights @ self.sigma

    @property
    def deviation(self) -> float:
        """Of the index's logarithm at the horizon."""
        return float(np.linalg.norm(self.exposure)) * self.horizon**0.5

    @property
    def discount(self) -> float:
        return math.exp(-self.rate * self.horizon)

    @property
    def words(self) -> str:
        return f"r={self.rate:.2g} deviation={self.deviation:.2g} x~{self.index:.2g} notional={self.notional:.2g}"

    def level(self, deviations: float) -> float:
        """The index that lies so many deviations above its median."""
        return self.median * math.exp(deviations * self.deviation)


def black(median: float, deviation: float, strike: float, side: float) -> float:
    """The mean of max(side * (S - strike), 0), for a lognormal S."""
    above = math.log(median / strike) / deviation
    mean = median * math.exp(deviation**2 / 2)
    return side * (mean * ndtr(side * (above + deviation)) - strike * ndtr(side * above))


def black_slope(median: float, deviation: float, strike: float, side: float) -> float:
    """The derivative of `black` in the logarithm of the median."""
    above = math.log(median / strike) / deviation
    return side * median * math.exp(deviation**2 / 2) * ndtr(side * (above + deviation))


def density(w: float) -> float:
    return math.exp(-w * w / 2) / math.sqrt(2 * math.pi)


def discounting(rate: float) -> Driver:
    return lambda t, x, y, z: -rate * y


def vanilla(market: Market, strike: float, side: float) -> Terminal:
    weights, notional = market.weights, market.notional
    return lambda x: notional * max(side * (geometric_mean(weights, x) - strike), 0.0)
