"""Knock-out options whose payoff and barriers read the same level: one asset in a Box, or the index in a Region."""

import dataclasses
import math

import numpy as np

from sparse_bsde.solver import Diffusion, Event

from ..dice import Dice, Drawn
from ..stepping.line import Dates
from ..stepping.option import schedule
from ..stepping.pricing import width
from .contract import KnockOut, underlying


def knock_out(dice: Dice) -> Drawn:
    contract = KnockOut.draw(dice, on_index=dice.chance(0.5))
    return Drawn(contract.words, contract.problem(), contract.on_a_line().solve)


def early_knock_out(dice: Dice) -> Drawn:
    """With early exercise, cash dividends, or both. A dividend may take the level through a lower barrier."""
    contract = KnockOut.draw(dice, on_index=dice.chance(0.5))
    style = dice.pick("Bermudan", "Bermudan", "American", "dividends", "American dividends")
    american, payoff, times = "American" in style, contract.payoff, schedule(dice, contract.market.horizon, 12)
    pairs = [] if style == "American" else [_exercise(contract, times)]
    if "dividends" in style:
        pairs = [_dividends(dice, contract, times)]
    problem = contract.problem(
        events=[event for event, _ in pairs], obstacle=(lambda t, x: payoff(x)) if american else None
    )
    line = contract.on_a_line(american, [dates for _, dates in pairs])
    return Drawn(f"{style} dates={len(times) * len(pairs)} {contract.words}", problem, line.solve)


def local_vol(dice: Dice) -> Drawn:
    """Each asset's volatility has a skew and a smile in its own price, and levels off far from the spot."""
    contract = KnockOut.draw(dice, on_index=False, drivers=("linear", "linear", "default", "ambiguous"))
    market, skew, smile = contract.market, dice.uniform(0.1, 0.4), dice.uniform(0, 0.2)
    spots, growth, base, horizon = market.spots, market.growth, market.vol, market.horizon
    spans = 1.5 * base * horizon**0.5

    def vol(t: float, x: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(x)):
            moneyness = math.tanh(math.log(max(x[i] / spots[i], 1e-12)) / spans[i])
            out[i] = x[i] * base[i] * (1 - skew * moneyness + smile * moneyness**2)

    def drift(t: float, x: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(x)):
            out[i] = growth[i] * x[i]

    def vol_of_s(s: np.ndarray) -> np.ndarray:
        return (1 - skew * np.tanh(s / 1.5) + smile * np.tanh(s / 1.5) ** 2) / horizon**0.5

    def drift_of_s(s: np.ndarray) -> np.ndarray:
        return growth[contract.asset] / market.deviation - market.deviation * vol_of_s(s) ** 2 / 2

    problem = contract.problem(forward=Diffusion(len(spots), spots, drift, vol, market.correlation))
    line = dataclasses.replace(contract.on_a_line(), drift=drift_of_s, vol=vol_of_s, fineness=1.0)
    return Drawn(f"skew={skew:.2g} smile={smile:.2g} {contract.words}", problem, line.solve)


def _exercise(contract: KnockOut, times: np.ndarray) -> tuple[Event, Dates]:
    payoff = contract.payoff
    return (
        Event(times, value=lambda t, x, y: max(y, payoff(x))),
        Dates(times, lambda level, after: np.maximum(after(level), contract.option.payoff(level))),
    )


def _dividends(dice: Dice, contract: KnockOut, times: np.ndarray) -> tuple[Event, Dates]:
    """The level drops by a cash amount, though by no more than half, and the assets in it in proportion."""
    market, asset, weights = contract.market, contract.asset, contract.market.weights
    cash, paying = dice.uniform(0.2, 0.6) * min(width(market), 0.3) * market.index / len(times), np.sign(weights)
    return (
        Event(times, move=lambda t, x: x * (1 - paying * cash / max(underlying(asset, weights, x), 2 * cash))),
        Dates(times, lambda level, after: after(np.maximum(level - cash, level / 2))),
    )
