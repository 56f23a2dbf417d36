"""Contracts that read two correlated levels of a market, so that u varies in two directions."""

import dataclasses
import math

import numpy as np

from sparse_bsde.solver import Box, Problem

from ..dice import Dice, Drawn
from ..market import CALL, PUT, SIDES, Market, black, discounting
from .contract import INDEX, Rebate, underlying
from .densities import between, in_a_quadrant
from .frame import MOST


def outside(dice: Dice) -> Drawn:
    """A call or put on one asset or on the index, knocked out by another asset.

    Given where that asset ends, the level that pays is lognormal whatever the path was.
    """
    market, winds, (watched, asset) = _market(dice)
    side, kind, single = dice.pick(CALL, PUT), dice.pick("down", "up", "double"), np.eye(len(winds))
    asset = dice.pick(asset, INDEX)
    market = market if asset == INDEX else dataclasses.replace(market, weights=single[asset])
    wind, deviation = winds[watched], market.vol[watched] * market.horizon**0.5
    nearest = 0.9 if kind == "double" else 0.3
    low = -math.inf if kind == "up" else min(wind, 0) / 2 - dice.uniform(nearest, 1.6)
    high = math.inf if kind == "down" else max(wind, 0) / 2 + dice.uniform(nearest, 1.6)
    strike, weights, notional = market.level(-side * dice.uniform(-0.3, 0.6)), market.weights, market.notional
    rebate = Rebate.draw(dice, market, ("no", "deferred"))
    correlation = float(market.exposure @ market.sigma[watched]) * market.horizon / (market.deviation * deviation)

    def truth() -> float:
        s, (masses,) = between(low, high, wind, np.zeros(1))
        rest = market.deviation * math.sqrt(1 - correlation**2)
        means = np.array([black(market.level(correlation * (end - wind)), rest, strike, side) for end in s])
        return market.discount * (notional * masses @ means + rebate.cash * (1 - masses.sum()))

    lows, highs = np.full(len(winds), -np.inf), np.full(len(winds), np.inf)
    lows[watched], highs[watched] = (
        end if math.isinf(end) else market.spots[watched] * math.exp(deviation * end) for end in (low, high)
    )
    problem = Problem(
        market.forward,
        discounting(market.rate),
        lambda x: notional * max(side * (underlying(asset, weights, x) - strike), 0.0),
        market.horizon,
        domain=Box(lows, highs),
        boundary=rebate.boundary,
    )
    words = f"{kind} {'index' if asset == INDEX else 'asset'} {rebate.kind} rebate {SIDES[side]}"
    return Drawn(f"{words} correlation={correlation:.2g} {market.words}", problem, truth)


def wedge(dice: Dice) -> Drawn:
    """Two firms, each of which defaults at a lower barrier. A firm's cover is its value over its barrier.

    If both survive, the contract pays 1, the worse of the two covers, or the excess of the first over the second.
    """
    market, winds, (first, second) = _market(dice)
    pair, notional, kind = [first, second], market.notional, dice.pick("bond", "worst", "exchange")
    deviations, start = market.vol[pair] * market.horizon**0.5, dice.rng.uniform(0.6, 1.8, 2)
    start += np.maximum(-winds[pair], 0) / 2
    if kind == "exchange" and deviations[0] * start[0] < deviations[1] * start[1]:  # it starts in the money
        pair, deviations, start = pair[::-1], deviations[::-1], start[::-1]
    (first, second), lows = pair, np.full(len(winds), -np.inf)
    lows[pair] = one, other = market.spots[pair] * np.exp(-deviations * start)
    correlation, rebate = market.correlation[first, second], Rebate("deferred", 0.0, market.rate, market.horizon)
    rebate = rebate._replace(cash=0.0 if kind == "exchange" else dice.pick(0.0, 0.4) * notional)
    terminal = {
        "bond": lambda x: notional,
        "worst": lambda x: notional * min(x[first] / one, x[second] / other),
        "exchange": lambda x: notional * max(x[first] / one - x[second] / other, 0.0),
    }[kind]

    def truth() -> float:
        s, masses = in_a_quadrant(start, winds[pair], correlation, 1 / deviations)
        a, b = np.exp(deviations * s).T
        paid = {"bond": np.ones_like(a), "worst": np.minimum(a, b), "exchange": np.maximum(a - b, 0)}[kind]
        return market.discount * (notional * masses @ paid + rebate.cash * (1 - masses.sum()))

    driver, boundary = discounting(market.rate), (rebate if rebate.cash else rebate._replace(kind="no")).boundary
    problem = Problem(market.forward, driver, terminal, market.horizon, domain=Box(lows), boundary=boundary)
    words = f"{kind} recovery={rebate.cash / notional:.2g} correlation={correlation:.2g} {market.words}"
    return Drawn(words, problem, truth)


def _market(dice: Dice) -> tuple[Market, np.ndarray, list[int]]:
    """With each asset's wind, held within 1, and two assets. In one draw of four, the first opposes the rest."""
    market = Market.draw(dice, shortest=0.25, most=MOST, least=2)
    pair, signs = dice.rng.permutation(len(market.spots))[:2].tolist(), np.ones(len(market.spots))
    signs[pair[0]] = dice.pick(1, 1, 1, -1)
    pace = market.vol / market.horizon**0.5
    winds = np.clip((market.growth - market.vol**2 / 2) / pace, -1, 1)
    growth, correlation = winds * pace + market.vol**2 / 2, market.correlation * np.outer(signs, signs)
    return dataclasses.replace(market, growth=growth, correlation=correlation), winds, pair
