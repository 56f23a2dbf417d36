"""A call or a put on the index, and the dates on which things happen to it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparse_bsde import solver

from ..dice import Dice
from ..loops import geometric_mean
from ..market import CALL, PUT, SIDES, Market, Terminal, vanilla
from .line import Dates
from .pricing import DRIVERS, WITH_ENTROPIC, Pricing, calm, price, wind


class Option(NamedTuple):
    pricing: Pricing
    side: float
    strike: float

    @classmethod
    def draw(cls, dice: Dice, jumps: bool = False) -> "Option":
        """A call's assets pay more, so that it is worth exercising early."""
        side = dice.pick(CALL, PUT)
        market = calm(Market.draw(dice, shortest=0.25), dice.uniform(0.02, 0.08) if side == CALL else 0.0)
        strike = market.index * math.exp((wind(market) / 2 + dice.uniform(-0.5, 0.5)) * market.deviation)
        return cls(price(dice, market, DRIVERS if jumps or side == CALL else WITH_ENTROPIC), side, strike)

    @property
    def words(self) -> str:
        return f"{SIDES[self.side]} strike/spot={self.strike / self.pricing.market.index:.3g} {self.pricing.words}"

    @property
    def terminal(self) -> Terminal:
        return vanilla(self.pricing.market, self.strike, self.side)

    def payoff(self, index: np.ndarray) -> np.ndarray:
        return self.pricing.market.notional * np.maximum(self.side * (index - self.strike), 0)

    def problem(self, **contract: Any) -> solver.Problem:
        pricing = self.pricing
        return solver.Problem(pricing.forward, pricing.driver, self.terminal, pricing.market.horizon, **contract)

    def exercise(self, times: np.ndarray) -> tuple["solver.Event", Dates]:
        (pricing, side, strike), payoff = self, self.payoff
        weights, notional = pricing.market.weights, pricing.market.notional
        return (
            solver.Event(times, value=lambda t, x, y: max(y, notional * side * (geometric_mean(weights, x) - strike))),
            Dates(times, lambda index, after: np.maximum(after(index), payoff(index))),
        )

    def obstacle(self) -> Callable[[float, np.ndarray], float]:
        pricing, side, strike = self
        weights, notional = pricing.market.weights, pricing.market.notional
        return lambda t, x: notional * max(side * (geometric_mean(weights, x) - strike), 0.0)


def schedule(dice: Dice, horizon: float, most: int) -> np.ndarray:
    """From one date to `most`, strictly within the horizon. They are evenly spaced in two draws of three."""
    periods = int(dice.log(2, most + 2))
    lengths = dice.weights(periods) if dice.chance(1 / 3) else np.full(periods, 1 / periods)
    return horizon * np.cumsum(lengths)[:-1]
