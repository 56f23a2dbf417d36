"""Term structures: an option on an index whose hazard rate, dividend yield or volatility depends on time.

A curve is a table with a row for each piece: its start, its value there, its slope, and the height, centre and
width of a bell on top. So one compiled function serves every shape.
"""

import math

import numpy as np
from scipy.special import ndtr

from sparse_bsde.solver import Diffusion, Problem

from ..dice import Dice, Drawn
from ..market import CALL, PUT, SIDES, Market, black, black_slope, vanilla

SHAPES = ("steps", "knots", "pulse", "bell")


def curves(dice: Dice) -> Drawn:
    market, side = Market.draw(dice, shortest=0.25), dice.pick(CALL, PUT)
    horizon, rate, growth, vols = market.horizon, market.rate, market.growth, market.vol
    shapes = [dice.pick("flat", dice.pick(*SHAPES)) for _ in range(3)]
    shapes[dice.pick(0, 1, 2)] = dice.pick(*SHAPES)
    hazard, hazard_words = _curve(dice, shapes[0], horizon, dice.log(0.005, 0.1), dice.log(0.01, 0.3))
    payout, payout_words = _curve(dice, shapes[1], horizon, dice.log(0.005, 0.04), dice.log(0.005, 0.08))
    variance, variance_words = _curve(dice, shapes[2], horizon, 1.0, dice.log(0.03, 1) * horizon)
    clock = integral(variance, horizon)  # the time in which a flat volatility would give the same variance
    deviation = market.deviation * math.sqrt(clock / horizon)
    gain = market.weights @ (growth * horizon - vols**2 / 2 * clock) - integral(payout, horizon)
    median = market.index * math.exp(gain)
    strike = median * math.exp(dice.uniform(-1, 1) * deviation)

    def drift(t: float, x: np.ndarray, out: np.ndarray) -> None:
        paid = height(payout, t)
        for i in range(len(x)):
            out[i] = (growth[i] - paid) * x[i]

    def vol(t: float, x: np.ndarray, out: np.ndarray) -> None:
        factor = math.sqrt(height(variance, t))
        for i in range(len(x)):
            out[i] = factor * vols[i] * x[i]

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        return -(rate + height(hazard, t)) * y

    def solved() -> tuple[float, np.ndarray]:
        unit = market.discount * math.exp(-integral(hazard, horizon)) * market.notional
        exposure = math.sqrt(height(variance, 0.0)) * market.exposure
        option = median, deviation, strike, side
        return unit * black(*option), unit * black_slope(*option) * exposure

    forward = Diffusion(len(vols), market.spots, drift, vol, market.correlation)
    words = f"{SIDES[side]} f:{hazard_words} drift:{payout_words} vol:{variance_words} {market.words}"
    return Drawn.jointly(words, Problem(forward, driver, vanilla(market, strike, side), horizon), solved)


def height(curve: np.ndarray, t: float) -> float:
    k = 0
    while k + 1 < len(curve) and curve[k + 1, 0] <= t:
        k += 1
    value = curve[k, 1] + curve[k, 2] * (t - curve[k, 0])
    if curve[k, 3] != 0.0:
        value += curve[k, 3] * math.exp(-(((t - curve[k, 4]) / curve[k, 5]) ** 2) / 2)
    return value


def integral(curve: np.ndarray, horizon: float) -> float:
    total = 0.0
    for (start, value, slope, peak, centre, width), end in zip(curve, [*curve[1:, 0], horizon], strict=True):
        total += (value + slope * (end - start) / 2) * (end - start)
        if peak:
            share = ndtr((end - centre) / width) - ndtr((start - centre) / width)
            total += peak * width * math.sqrt(2 * math.pi) * share
    return total


def _curve(dice: Dice, shape: str, horizon: float, level: float, area: float) -> tuple[np.ndarray, str]:
    """A curve near `level`. A pulse or a bell adds `area` to its integral."""
    if shape in ("steps", "knots"):
        pieces = int(dice.log(2, 21))
        times = np.append(0, np.cumsum(dice.weights(pieces))) * horizon
        values = level * dice.logs(1 / 3, 3, pieces + 1)
        curve = np.zeros((pieces, 6))
        curve[:, 0], curve[:, 1] = times[:-1], values[:-1]
        if shape == "knots":
            curve[:, 2] = np.diff(values) / np.diff(times)
        return curve, f"{shape}({pieces})"
    if shape == "flat":
        return np.array([[0, level, 0, 0, 0, 0]]), shape
    share, place = dice.log(1e-3, 0.1), dice.uniform(0.05, 0.85)
    start, width = place * horizon, share * horizon
    words = f"{shape}({share:.2g}T at {place:.2g}T)"
    if shape == "bell":  # as high as the pulse of the same width and area
        return np.array([[0, level, 0, area / width, start, width / math.sqrt(2 * math.pi)]]), words
    curve = np.zeros((3, 6))
    curve[:, 0], curve[:, 1] = (0, start, start + width), (level, level + area / width, level)
    return curve, words
