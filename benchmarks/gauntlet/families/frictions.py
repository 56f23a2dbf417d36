"""Contracts on the index of a market, under drivers with kinks in y or z.

Each reduces to one variable s, the index's logarithm in deviations from its median. Values are in units of
notional * median * deviation, in which an option near the money is of order 1.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparse_bsde.solver import Problem

from ..dice import Dice, Drawn
from ..differences import REACH, on_a_line
from ..loops import absolute_sum, dot, geometric_mean
from ..market import CALL, PUT, Driver, Market


class Leg(NamedTuple):
    amount: float
    side: float
    distance: float  # of the strike above the median, in deviations


def two_rates(dice: Dice) -> Drawn:
    """Hedge with cash that is borrowed at a higher rate than it is lent. The assets have their real drifts."""
    market = Market.draw(dice, shortest=0.1)
    rate, spread = market.rate, dice.log(0.005, 0.1)
    neutral = dataclasses.replace(market, growth=np.full_like(market.vol, rate))
    premium = dice.uniform(0, 0.3) * dice.rng.uniform(0.5, 1.5, len(market.vol)) / len(market.vol) ** 0.5
    real = dataclasses.replace(market, growth=rate + market.sigma @ premium)
    invested = np.linalg.solve(market.sigma, np.ones_like(premium))  # times z, the money held in assets
    name, legs = _strategy(dice, "call", "call spread", "straddle", "butterfly")

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        return -rate * y - dot(premium, z) + spread * max(dot(invested, z) - y, 0.0)

    deviation = market.deviation
    problem = Problem(real.forward, driver, _payoff(neutral, legs), market.horizon)
    truth = _truth(neutral, legs, lambda u, us: spread * np.maximum(us / deviation - u, 0))
    return Drawn.jointly(
        f"{name} spread={spread:.2g} premium={np.linalg.norm(premium):.2g} {market.words}", problem, truth
    )


def default(dice: Dice) -> Drawn:
    """A loss rate that depends on the value: it falls as a claim gains, or changes with the sign of a forward."""
    market = Market.draw(dice, shortest=0.25)
    rate, unit, high = market.rate, _unit(market), dice.log(0.02, 0.5)
    low = high * dice.uniform(0, 0.3)
    if dice.chance(0.5):
        name, legs = _strategy(dice, "call", "put", "straddle")
        first = dice.uniform(0.1, 0.6)
        last = first + dice.log(0.05, 1)

        def loss(u: np.ndarray) -> np.ndarray:
            return np.interp(u, (first, last), (high, low))

        driver = _sliding_loss(rate + high, rate + low, first * unit, last * unit)
    else:
        # The party that is out of the money is the safer, so the losses do not bring the value near 0.
        sign, distance = dice.pick(-1.0, 1.0), market.deviation / 2 - dice.uniform(0.2, 1)
        name, legs = (
            f"{'long' if sign > 0 else 'short'} forward",
            [Leg(sign, CALL, distance), Leg(-sign, PUT, distance)],
        )

        def loss(u: np.ndarray) -> np.ndarray:
            return np.where(sign * u > 0, low, high)

        def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
            return -(rate + (low if sign * y > 0 else high)) * y

    problem = Problem(market.forward, driver, _payoff(market, legs), market.horizon)
    truth = _truth(market, legs, lambda u, us: -loss(u) * u)
    return Drawn.jointly(f"{name} loss={low:.2g}..{high:.2g} {market.words}", problem, truth)


def ambiguity(dice: Dice) -> Drawn:
    """The best or worst value over a ball or a box of drifts, for a payoff whose slope changes sign."""
    market, (name, legs) = Market.draw(dice), _strategy(dice, "straddle", "strangle", "butterfly")
    strength, box = dice.pick(-1, 1) * dice.log(0.05, 1), dice.pick(0.0, 1.0)
    rate, horizon, exposure = market.rate, market.horizon, market.exposure
    radius = strength / horizon**0.5 * float(np.linalg.norm(exposure) / np.linalg.norm(exposure, 1 if box else 2))

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        return radius * (absolute_sum(z) if box else math.sqrt(dot(z, z))) - rate * y

    problem = Problem(market.forward, driver, _payoff(market, legs), horizon)
    # The kink lies where u is curved most, and leaves an error that extrapolation does not remove.
    truth = _truth(market, legs, lambda u, us: strength / horizon * np.abs(us), refine=4)
    return Drawn.jointly(f"{name} {'box' if box else 'ball'} strength={strength:.2g} {market.words}", problem, truth)


def _sliding_loss(high: float, low: float, first: float, last: float) -> Driver:
    return lambda t, x, y, z: -(high + (low - high) * min(max((y - first) / (last - first), 0.0), 1.0)) * y


def _strategy(dice: Dice, *names: str) -> tuple[str, list[Leg]]:
    name, middle, gap = dice.pick(*names), dice.uniform(-0.7, 0.7), dice.uniform(0.4, 1.2)
    legs = {
        "call": [Leg(1, CALL, middle)],
        "put": [Leg(1, PUT, middle)],
        "call spread": [Leg(1, CALL, middle - gap), Leg(-1, CALL, middle + gap)],
        "straddle": [Leg(1, CALL, middle), Leg(1, PUT, middle)],
        "strangle": [Leg(1, CALL, middle + gap / 2), Leg(1, PUT, middle - gap / 2)],
        "butterfly": [Leg(1, CALL, middle - gap), Leg(-2, CALL, middle), Leg(1, CALL, middle + gap)],
    }
    return name, legs[name]


def _table(market: Market, legs: list[Leg]) -> np.ndarray:
    """A row for each leg: its amount, side and strike. A butterfly's middle strike lies midway between the others."""
    table = np.array([(leg.amount * market.notional, leg.side, market.level(leg.distance)) for leg in legs])
    if len(legs) == 3:
        table[1, 2] = (table[0, 2] + table[2, 2]) / 2
    return table


def _unit(market: Market) -> float:
    return market.notional * market.median * market.deviation


def _payoff(market: Market, legs: list[Leg]) -> Callable[[np.ndarray], float]:
    weights, table = market.weights, _table(market, legs)

    def terminal(x: np.ndarray) -> float:
        index, total = geometric_mean(weights, x), 0.0
        for k in range(len(table)):
            total += table[k, 0] * max(table[k, 1] * (index - table[k, 2]), 0.0)
        return total

    return terminal


def _truth(
    market: Market, legs: list[Leg], friction: Callable[[np.ndarray, np.ndarray], np.ndarray], refine: float = 1
) -> Callable[[], tuple[float, np.ndarray | None]]:
    """`friction(u, u_s)` is the driver apart from its discounting."""
    table, unit, horizon = _table(market, legs), _unit(market), market.horizon

    def terminal(s: np.ndarray) -> np.ndarray:
        index = market.median * np.exp(market.deviation * s)
        amounts, sides, strikes = table.T
        return np.maximum(sides * (index[..., None] - strikes), 0) @ amounts / unit

    def slope(time: float, s: np.ndarray, u: np.ndarray, us: np.ndarray, uss: np.ndarray) -> np.ndarray:
        return uss / 2 + horizon * (friction(u, us) - market.rate * u)

    def solved() -> tuple[float, np.ndarray | None]:
        point = on_a_line(terminal, slope, 0.0, (-REACH, REACH + market.deviation), refine)
        return unit * point.u, point.z(unit / market.deviation * market.exposure)

    return solved
