"""Options on the arithmetic average over time of a market's index, which a last, noiseless coordinate gathers."""

import math

import numpy as np
from scipy.special import exprel

from sparse_bsde.solver import Diffusion, Problem

from ..dice import MAX_DIM, Dice, Drawn
from ..differences import on_a_line
from ..loops import geometric_mean
from ..market import CALL, PUT, SIDES, Market, discounting


def asian(dice: Dice) -> Drawn:
    market, side = Market.draw(dice, shortest=0.1, most=min(dice.max_dim, MAX_DIM) - 1), dice.pick(CALL, PUT)
    weights, growth, vols, horizon, notional = (
        market.weights,
        market.growth,
        market.vol,
        market.horizon,
        market.notional,
    )
    deviation, assets = market.deviation, len(weights)
    gain = math.log(market.median / market.index) + deviation**2 / 2
    moneyness = exprel(gain) * math.exp(dice.uniform(-0.7, 0.7) * deviation)
    strike = moneyness * market.index

    def drift(t: float, x: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(growth)):
            out[i] = growth[i] * x[i]
        out[-1] = geometric_mean(weights, x) / horizon

    def vol(t: float, x: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(vols)):
            out[i] = vols[i] * x[i]
        out[-1] = 0.0

    def solved() -> tuple[float, np.ndarray]:
        value, in_strike = average_call(gain, deviation, moneyness)
        if side == PUT:
            value, in_strike = value - exprel(gain) + moneyness, in_strike + 1
        unit = market.discount * notional * market.index
        return unit * value, unit * (value - moneyness * in_strike) * np.append(market.exposure, 0.0)

    correlation = np.eye(assets + 1)
    correlation[:assets, :assets] = market.correlation
    forward = Diffusion(assets + 1, np.append(market.spots, 0.0), drift, vol, correlation)
    problem = Problem(
        forward, discounting(market.rate), lambda x: notional * max(side * (x[-1] - strike), 0.0), horizon
    )
    return Drawn.jointly(f"{SIDES[side]} strike/spot={moneyness:.3g} {market.words}", problem, solved)


def average_call(gain: float, deviation: float, strike: float) -> tuple[float, float]:
    """The mean of max(A - strike, 0), where A averages over [0, 1] a lognormal S with mean exp(gain * t).

    With S as the numeraire, p = E[A - strike] / E[S(1)] is a martingale with dp = deviation * (held - p) dW, where
    `held` is the part of p that has yet to be averaged. The grid is in s, with p = core * sinh(s).
    The second number returned is the derivative in the strike.
    """
    core, whole = deviation / 4, exprel(-gain)

    def slope(time: float, s: np.ndarray, u: np.ndarray, us: np.ndarray, uss: np.ndarray) -> np.ndarray:
        held = time * exprel(-gain * time)
        return (deviation * (held / core - np.sinh(s)) / np.cosh(s)) ** 2 / 2 * (uss - np.tanh(s) * us)

    start = math.asinh((whole - strike * math.exp(-gain)) / core)
    ends = -math.asinh(2 * math.exp(7 * deviation) / core), math.asinh(2 * whole / core)
    u, us = on_a_line(lambda s: np.maximum(np.sinh(s), 0), slope, start, ends, refine=2)
    return math.exp(gain) * core * u, -us / math.cosh(start)
