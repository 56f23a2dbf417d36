"""A knock-out call or put, on one asset or on the index: in all dimensions for the solver, and on a line."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparse_bsde.solver import Box, Dirichlet, Problem, Region

from ..dice import Dice
from ..differences import Profile
from ..loops import geometric_mean
from ..market import CALL, PUT, Market
from ..stepping import line
from ..stepping.option import Option
from ..stepping.pricing import DRIVERS, calm, price, width, wind
from .frame import MOST

INDEX = -1  # in place of an asset's number


def underlying(asset: int, weights: np.ndarray, x: np.ndarray) -> float:
    return geometric_mean(weights, x) if asset == INDEX else x[asset]


class Rebate(NamedTuple):
    """Paid at the hit: a fixed sum, the present value of one at the horizon, or one that accrues from 0."""

    kind: str
    cash: float
    rate: float
    horizon: float

    @classmethod
    def draw(cls, dice: Dice, market: Market, kinds: Sequence[str]) -> "Rebate":
        kind, cash = dice.pick(*kinds), dice.uniform(0.05, 0.3) * market.notional * market.index * width(market)
        return cls(kind, 0.0 if kind == "no" else cash, market.rate, market.horizon)

    def at(self, t: np.ndarray) -> np.ndarray:
        if self.kind == "deferred":
            return self.cash * np.exp(-self.rate * (self.horizon - t))
        return self.cash * (t / self.horizon if self.kind == "accruing" else np.ones_like(t))

    @property
    def boundary(self) -> Dirichlet:
        kind, cash, rate, horizon = self
        if kind == "deferred":
            return Dirichlet(lambda t, x: cash * math.exp(-rate * (horizon - t)))
        return Dirichlet((lambda t, x: cash * t / horizon) if kind == "accruing" else cash)


class KnockOut(NamedTuple):
    option: Option
    asset: int
    kind: str
    low: float  # either barrier may be infinite
    high: float
    rebate: Rebate

    @classmethod
    def draw(cls, dice: Dice, on_index: bool, drivers: tuple[str, ...] = DRIVERS) -> "KnockOut":
        side, kind = dice.pick(CALL, PUT), dice.pick("down", "up", "double")
        market, asset = Market.draw(dice, shortest=0.25, most=MOST), INDEX
        if not on_index:
            asset = int(dice.rng.integers(len(market.spots)))
            market = dataclasses.replace(market, weights=np.eye(len(market.spots))[asset])
        market = calm(market, dice.uniform(0, 0.06) if side == CALL else 0.0)
        strike = market.index * math.exp((wind(market) / 2 + dice.uniform(-0.4, 0.4)) * market.deviation)
        # On the side of the payoff, the barrier leaves room for it. On the other, a single one may be close.
        room, gap = dice.uniform(1, 2), dice.uniform(0.6, 1.4) if kind == "double" else dice.log(0.15, 1.2)
        low = min(market.index, strike) * math.exp(-(gap if side == CALL else room) * market.deviation)
        high = max(market.index, strike) * math.exp((room if side == CALL else gap) * market.deviation)
        low, high = -math.inf if kind == "up" else low, math.inf if kind == "down" else high
        rebate = Rebate.draw(dice, market, ("no", "no", "fixed", "deferred", "accruing"))
        return cls(Option(price(dice, market, drivers), side, strike), asset, kind, low, high, rebate)

    @property
    def market(self) -> Market:
        return self.option.pricing.market

    @property
    def words(self) -> str:
        return (
            f"{self.kind} {'index' if self.asset == INDEX else 'asset'} {self.rebate.kind} rebate {self.option.words}"
        )

    @property
    def domain(self) -> Box | Region:
        weights, low, high = self.market.weights, self.low, self.high
        if self.asset != INDEX:
            return Box(np.where(weights, low, -np.inf), np.where(weights, high, np.inf))
        if self.kind == "down":
            return Region(lambda x: geometric_mean(weights, x) - low)
        if self.kind == "up":
            return Region(lambda x: high - geometric_mean(weights, x))
        middle, half = (low + high) / 2, (high - low) / 2
        return Region(lambda x: half - abs(geometric_mean(weights, x) - middle))

    @property
    def payoff(self) -> Callable[[np.ndarray], float]:
        (_, side, strike), asset, weights, notional = self.option, self.asset, self.market.weights, self.market.notional
        return lambda x: notional * max(side * (underlying(asset, weights, x) - strike), 0.0)

    def problem(self, **contract: Any) -> Problem:
        pricing, boundary = self.option.pricing, self.rebate.boundary
        forward, horizon = contract.pop("forward", pricing.forward), self.market.horizon
        return Problem(forward, pricing.driver, self.payoff, horizon, domain=self.domain, boundary=boundary, **contract)

    def on_a_line(self, american: bool = False, dates: Sequence[line.Dates] = ()) -> line.Line:
        payoff = self.option.payoff
        free = self.option.pricing.on_a_line(
            payoff, dates=dates, jumps=[self.option.strike], obstacle=payoff if american else None
        )

        def end(barrier: float, far: float) -> tuple[float, Profile | None]:
            if math.isinf(barrier):
                return far, None
            floor = payoff(np.array(barrier)) if american else 0.0
            return float(free.place(np.array(barrier))), lambda t: np.maximum(self.rebate.at(t), floor)

        (low, below), (high, above) = end(self.low, free.ends[0]), end(self.high, free.ends[1])
        fineness = (2 * line.REACH / (high - low)) ** (1 / 3)  # as much work as on a line without walls
        return dataclasses.replace(free, ends=(low, high), walls=(below, above), fineness=fineness)
