"""Calls and puts on an index, with early exercise, cash dividends, or barriers that are watched on dates."""

import math

import numpy as np

from sparse_bsde import solver

from ..dice import Dice, Drawn
from ..loops import geometric_mean
from ..market import CALL
from ..stepping.line import Dates
from ..stepping.option import Option, schedule
from ..stepping.pricing import width


def bermudan(dice: Dice) -> Drawn:
    option = Option.draw(dice)
    event, dates = option.exercise(schedule(dice, option.pricing.market.horizon, 50))
    line = option.pricing.on_a_line(option.payoff, dates=[dates])
    return Drawn(f"dates={len(dates.times)} {option.words}", option.problem(events=[event]), line.solve)


def american(dice: Dice) -> Drawn:
    option = Option.draw(dice)
    line = option.pricing.on_a_line(option.payoff, obstacle=option.payoff)
    return Drawn(option.words, option.problem(obstacle=option.obstacle()), line.solve)


def dividends(dice: Dice) -> Drawn:
    """The index drops by a cash amount, though by no more than half, and every asset in proportion.

    A Bermudan holder may exercise on the same dates, either just before the drop (cum) or just after it (ex).
    """
    option, style = Option.draw(dice), dice.pick("European", "cum", "ex", "American")
    market = option.pricing.market
    times, weights = schedule(dice, market.horizon, 8), market.weights
    cash = dice.uniform(0.2, 0.8) * min(width(market), 0.3) * market.index / len(times)
    pairs = [
        (
            solver.Event(times, move=lambda t, x: x * (1 - cash / max(geometric_mean(weights, x), 2 * cash))),
            Dates(times, lambda index, after: after(np.maximum(index - cash, index / 2))),
        )
    ]
    if style in ("cum", "ex"):
        pairs.insert(0 if style == "cum" else 1, option.exercise(times))
    (events, dates), free = zip(*pairs, strict=True), style == "American"
    problem = option.problem(events=list(events), obstacle=option.obstacle() if free else None)
    line = option.pricing.on_a_line(option.payoff, dates=dates, obstacle=option.payoff if free else None)
    return Drawn(f"{style} dates={len(times)} cash={cash / market.index:.2g} {option.words}", problem, line.solve)


def watched(dice: Dice) -> Drawn:
    """Knocked out, for a rebate, beyond one barrier or two. Some holders who are still in may then exercise."""
    option, kind = Option.draw(dice, jumps=True), dice.pick("down", "up", "double")
    market = option.pricing.market
    times, weights, deviation = schedule(dice, market.horizon, 24), market.weights, market.deviation
    # On the side of the payoff, the barrier leaves room for it.
    below, above = (0.3, 0.8) if option.side == CALL else (0.8, 0.3)
    low = min(market.index, option.strike) * math.exp(-dice.uniform(below, below + 0.8) * deviation)
    high = max(market.index, option.strike) * math.exp(dice.uniform(above, above + 0.8) * deviation)
    low, high = 0.0 if kind == "up" else low, math.inf if kind == "down" else high
    rebate = dice.pick(0.0, dice.uniform(0.05, 0.3)) * market.notional * market.index * width(market)
    pairs = [
        (
            solver.Event(times, value=lambda t, x, y: y if low <= geometric_mean(weights, x) < high else rebate),
            Dates(times, lambda index, after: np.where((low <= index) & (index < high), after(index), rebate)),
        )
    ]
    if dice.chance(0.3):
        pairs.append(option.exercise(times))
    events, dates = zip(*pairs, strict=True)
    line = option.pricing.on_a_line(option.payoff, dates=dates, jumps=[b for b in (low, high) if 0 < b < math.inf])
    words = f"{kind}{' Bermudan' * (len(pairs) > 1)} dates={len(times)} rebate={rebate:.2g} {option.words}"
    return Drawn(words, option.problem(events=list(events)), line.solve)
