"""The reference price of the financial model, with no regression. No solver uses this.

The driver is a maximum over rates r between lending and borrowing, so y0 is the largest price that a
choice of r(t, x) can give. Let v be the price at the mid rate m, a one-dimensional integral. By Ito's
formula any choice gives

    v(0, x0) + E integral of discount(t) (r - m) debt(t, X_t) dt,    debt = x . grad v - v,

with X growing at r. We borrow exactly when the debt is positive. This is a lower bound, and it misses
the best choice by a term of third order in the gap between the rates. The debt has a closed form: with M
the largest asset at T, it is exp(-m (T - t)) (K1 P(M > K1) - 2 K2 P(M > K2)).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ._parts import Vector

DATES = 16
MOST_PATHS = 2**15
WIDEST_GAP = 0.1  # (borrow - lend) sqrt(T) / vol. The paper has 0.07.


class Market(NamedTuple):
    dim: int
    x0: float
    vol: float
    lend_rate: float
    borrow_rate: float
    low_strike: float
    high_strike: float
    horizon: float

    @property
    def mid_rate(self) -> float:
        return (self.lend_rate + self.borrow_rate) / 2


@lru_cache(maxsize=256)
def price(market: Market) -> float | None:
    """None where the rates are so far apart that the lower bound is no longer tight."""
    gap = (market.borrow_rate - market.lend_rate) * math.sqrt(market.horizon) / market.vol
    if not 0 <= gap <= WIDEST_GAP or min(market.low_strike, market.high_strike) <= 0:
        return None
    return _price_at_mid_rate(market) + _gain(market)


def accuracy(market: Market) -> float:
    """Two standard deviations of the sampled gain, or more. It scales as the gain does: prices, gap and time."""
    size = market.x0 * (market.borrow_rate - market.lend_rate) * market.horizon  # 1 in the paper
    return round(max(0.002 * size * math.sqrt(MOST_PATHS / _paths(market)), 1e-7), 9)


def _paths(market: Market) -> int:
    return min(2 ** max(20 - market.dim.bit_length(), 10), MOST_PATHS)


def _price_at_mid_rate(market: Market) -> float:
    from scipy.integrate import quad
    from scipy.special import log_ndtr

    spread = market.vol * math.sqrt(market.horizon)
    median = market.x0 * math.exp(market.mid_rate * market.horizon - spread**2 / 2)

    def call(strike: float) -> float:
        """E (M - strike)+, the integral of P(M > k) over k = median exp(spread w) above the strike."""
        low = math.log(strike / median) / spread
        high = max(low, spread) + 12
        area = quad(lambda w: -math.expm1(market.dim * log_ndtr(w)) * math.exp(spread * w), low, high)[0]
        return median * spread * area

    payoff = call(market.low_strike) - 2 * call(market.high_strike)
    return math.exp(-market.mid_rate * market.horizon) * payoff


def _debt(market: Market, t: float, log_x: Vector) -> Vector:
    from scipy.special import ndtr

    left = market.horizon - t
    spread = market.vol * math.sqrt(left)
    centre = log_x + (market.mid_rate * left - spread**2 / 2)
    low, high = (
        strike * (1 - ndtr((math.log(strike) - centre) / spread).prod(axis=1))
        for strike in (market.low_strike, market.high_strike)
    )
    return math.exp(-market.mid_rate * left) * (low - 2 * high)


def _gain(market: Market) -> float:
    """The integral above, by the midpoint rule on seeded paths."""
    half_gap = (market.borrow_rate - market.lend_rate) / 2
    h = market.horizon / DATES
    paths = _paths(market)
    rng = np.random.default_rng(0)
    log_x = np.full((paths, market.dim), math.log(market.x0))
    growth, total, now = np.zeros(paths), 0.0, 0.0
    debt = _debt(market, 0.0, log_x)
    for t in (np.arange(DATES) + 0.5) * h:
        step, now = t - now, t
        rate = market.mid_rate + half_gap * np.sign(debt)
        growth += rate * step
        log_x += (rate[:, None] - market.vol**2 / 2) * step
        log_x += market.vol * math.sqrt(step) * rng.standard_normal(log_x.shape)
        debt = _debt(market, t, log_x)
        total += h * half_gap * np.mean(np.exp(-growth) * abs(debt))
    return float(total)
