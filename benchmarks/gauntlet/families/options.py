"""Contracts on the index of a market, whose values have formulas."""

import math

from scipy.special import ndtr, ndtri

from sparse_bsde.solver import Problem

from ..dice import Dice, Drawn
from ..loops import dot, geometric_mean
from ..market import CALL, PUT, SIDES, Market, Terminal, black, black_slope, density, discounting, vanilla


def basket(dice: Dice) -> Drawn:
    """A call or a put near the money or, in one draw of six, a forward at par, which is worth 0."""
    market = Market.draw(dice)
    if dice.chance(1 / 6):
        weights, notional, par = market.weights, market.notional, market.level(market.deviation / 2)
        return _linear(
            "forward at par", market, lambda x: notional * (geometric_mean(weights, x) - par), 0.0, notional * par
        )
    side, distance = dice.pick(CALL, PUT), dice.uniform(-1.5, 1.5)
    return _vanilla(f"{SIDES[side]} chance={ndtr(-distance):.2g}", market, side, distance)


def digital(dice: Dice) -> Drawn:
    """Cash or nothing: discounted, valued by exponential utility, or under the best or worst of a ball of drifts."""
    market, side, distance = Market.draw(dice), dice.pick(CALL, PUT), dice.uniform(-1.5, 2)
    kind, sign = dice.pick("linear", "entropic", "ambiguous"), dice.pick(-1.0, 1.0)
    cash, rate, chance = market.notional, market.rate, ndtr(-distance)
    terminal, words = _digital(market, side, distance), f"{kind} {SIDES[side]} chance={chance:.2g}"
    if kind == "linear":
        return _linear(words, market, terminal, cash * chance, cash * side * density(distance) / market.deviation)
    if kind == "entropic":
        strength = sign * dice.log(0.2, 5)
        aversion, value = strength / cash, cash / strength * math.log1p(chance * math.expm1(strength))
        slope = cash / strength * side * density(distance) / (chance + 1 / math.expm1(strength))
        problem = Problem(market.forward, lambda t, x, y, z: aversion / 2 * dot(z, z), terminal, market.horizon)
    else:  # u is monotone in the index, so the chosen drift is constant
        strength = sign * dice.log(0.05, 1)
        radius, value = strength / market.horizon**0.5, market.discount * cash * ndtr(strength - distance)
        slope = market.discount * cash * side * density(strength - distance)
        problem = Problem(
            market.forward, lambda t, x, y, z: radius * math.sqrt(dot(z, z)) - rate * y, terminal, market.horizon
        )
    words = f"{words} strength={strength:.2g} {market.words}"
    return Drawn(words, problem, lambda: value, lambda: slope / market.deviation * market.exposure)


def tail(dice: Dice) -> Drawn:
    """A value that comes from rare paths: a far strike, or a power of the index."""
    market, kind = Market.draw(dice), dice.pick("vanilla", "digital", "power")
    if kind == "power":
        market = market if market.deviation > 0.15 else Market.draw(dice, shortest=3)
        weights, notional, index, power = market.weights, market.notional, market.index, dice.pick(-2.0, 2.0, 3.0, 4.0)
        mean = notional * (market.median / index) ** power * math.exp((power * market.deviation) ** 2 / 2)
        return _linear(
            f"power={power:g}",
            market,
            lambda x: notional * (geometric_mean(weights, x) / index) ** power,
            mean,
            power * mean,
        )
    side, chance = dice.pick(CALL, PUT), dice.log(1e-6, 1e-2)
    words, distance = f"{kind} {SIDES[side]} chance={chance:.2g}", -ndtri(chance)
    if kind == "digital":
        slope = market.notional * side * density(distance) / market.deviation
        return _linear(words, market, _digital(market, side, distance), market.notional * chance, slope)
    return _vanilla(words, market, side, distance)


def _digital(market: Market, side: float, distance: float) -> Terminal:
    weights, cash, strike = market.weights, market.notional, market.level(side * distance)
    return lambda x: cash if side * (geometric_mean(weights, x) - strike) > 0 else 0.0


def _vanilla(words: str, market: Market, side: float, distance: float) -> Drawn:
    strike = market.level(side * distance)
    mean = market.notional * black(market.median, market.deviation, strike, side)
    slope = market.notional * black_slope(market.median, market.deviation, strike, side)
    return _linear(words, market, vanilla(market, strike, side), mean, slope)


def _linear(words: str, market: Market, terminal: Terminal, mean: float, slope: float) -> Drawn:
    """`slope` is the derivative of the mean payoff in the logarithm of the index."""
    problem = Problem(market.forward, discounting(market.rate), terminal, market.horizon)
    z = market.discount * slope * market.exposure
    return Drawn(f"{words} {market.words}", problem, lambda: market.discount * mean, lambda: z)
