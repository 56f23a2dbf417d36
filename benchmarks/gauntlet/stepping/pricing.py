"""A market with a driver, in two forms: in all its dimensions for the solver, and on a line for the truth."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from sparse_bsde.solver import GeometricBrownian

from ..dice import Dice
from ..differences import Profile
from ..loops import dot
from ..market import Driver, Market, discounting
from . import line
from .kernel import Terms

DRIVERS = ("linear", "linear", "linear", "two rates", "default", "ambiguous")
# Quadratic in z: for payoffs that are bounded, or the value may be infinite, and without jumps, which grids converge
# to slowly.
WITH_ENTROPIC = (*DRIVERS, "entropic")


class Pricing(NamedTuple):
    market: Market
    forward: GeometricBrownian
    driver: Driver
    terms: Terms
    words: str

    def on_a_line(self, terminal: Profile, **contract: Any) -> line.Line:
        """The level is the index, and s its logarithm in deviations from the start."""
        index, deviation, horizon = self.market.index, self.market.deviation, self.market.horizon
        return line.Line(
            horizon,
            (-line.REACH, line.REACH + deviation),
            lambda s: index * np.exp(deviation * s),
            lambda levels: np.log(levels / index) / deviation,
            lambda s: np.full_like(s, wind(self.market) / horizon),
            lambda s: np.full_like(s, horizon**-0.5),
            self.terms,
            terminal,
            **contract,
        )


def wind(market: Market) -> float:
    """How many deviations the index's median moves over the horizon."""
    return math.log(market.median / market.index) / market.deviation


def calm(market: Market, payout: float = 0.0) -> Market:
    """Add a dividend yield, and then as much as holds the wind within 1: a stronger one leaves nothing to decide."""
    market = dataclasses.replace(market, growth=market.growth - payout)
    excess = wind(market) - min(max(wind(market), -1), 1)
    return dataclasses.replace(market, growth=market.growth - excess * market.deviation / market.horizon)


def width(market: Market) -> float:
    """The relative size of a usual move of the index."""
    return -math.expm1(-market.deviation)


def price(dice: Dice, market: Market, kinds: tuple[str, ...] = DRIVERS, principal: float = 0.0) -> Pricing:
    """Draw a driver for a contract that is worth about `principal`, give or take an option on the index."""
    kind, rate, horizon, forward = dice.pick(*kinds), market.rate, market.horizon, market.forward
    unit, terms = market.notional * market.index * width(market), Terms(rate)
    driver, strength = discounting(rate), 0.0
    if kind == "two rates":
        strength = min(dice.log(0.005, 0.1), market.deviation / horizon)
        premium = dice.uniform(0, 0.3) * dice.rng.uniform(0.5, 1.5, forward.dim) / forward.dim**0.5
        forward = dataclasses.replace(market, growth=market.growth + market.sigma @ premium).forward
        driver = _two_rates(rate, strength, premium, np.linalg.solve(market.sigma, np.ones(forward.dim)))
        terms = Terms(rate, spread=strength, leverage=horizon**0.5 / market.deviation)
    elif kind == "default":
        strength, collateral = min(dice.log(0.02, 0.5), 1.5 / horizon), dice.uniform(0.05, 0.4) * unit
        collateral = principal - collateral if principal else collateral
        driver, terms = _default(rate, strength, collateral), Terms(rate, loss=strength, collateral=collateral)
    elif kind == "ambiguous":
        strength = dice.pick(-1, 1) * dice.log(0.05, 0.6)
        driver, terms = _ambiguous(rate, strength / horizon**0.5), Terms(rate, ambiguity=strength / horizon**0.5)
    elif kind == "entropic":
        strength = dice.pick(-1, 1) * dice.log(0.2, 1.5)
        driver, terms = _entropic(rate, strength / unit), Terms(rate, aversion=strength / unit)
    return Pricing(market, forward, driver, terms, f"{kind}{f'={strength:.2g}' * bool(strength)} {market.words}")


def _two_rates(rate: float, spread: float, premium: np.ndarray, invested: np.ndarray) -> Driver:
    return lambda t, x, y, z: -rate * y - dot(premium, z) + spread * max(dot(invested, z) - y, 0.0)


def _default(rate: float, loss: float, collateral: float) -> Driver:
    return lambda t, x, y, z: -rate * y - loss * max(y - collateral, 0.0)


def _ambiguous(rate: float, radius: float) -> Driver:
    return lambda t, x, y, z: -rate * y + radius * math.sqrt(dot(z, z))


def _entropic(rate: float, aversion: float) -> Driver:
    return lambda t, x, y, z: -rate * y + aversion / 2 * dot(z, z)
