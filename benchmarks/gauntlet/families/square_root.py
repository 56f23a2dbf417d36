"""Factors with dv = reversion * (mean - v) dt + noise * sqrt(v) dW.

Feller's ratio is 2 * reversion * mean / noise^2. Below 1, the factor reaches 0.
"""

import math
from typing import NamedTuple

import numpy as np

from sparse_bsde.solver import Diffusion, Problem

from ..dice import Dice, Drawn
from ..loops import dot
from ..market import CALL, PUT, SIDES, discounting

FREQUENCY_STEP = 0.1  # poles lie 1/2 from the path of integration, so the error is near exp(-pi / step)
NEGLIGIBLE = 1e-12


class Factors(NamedTuple):
    start: np.ndarray
    mean: np.ndarray
    reversion: np.ndarray
    noise: np.ndarray

    @classmethod
    def draw(cls, dice: Dice, count: int, level: float, reversion: float, feller: float) -> "Factors":
        mean, speed = level * dice.logs(0.6, 1.6, count), reversion * dice.logs(0.5, 2, count)
        return cls(mean * dice.logs(0.5, 2, count), mean, speed, np.sqrt(2 * speed * mean / feller))

    def exponent(self, horizon: float, cost: np.ndarray | float, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each factor's A + B * start, and B.

        They solve B' = noise^2 B^2 / 2 - pull * B - cost, and A' = reversion * mean * B.
        """
        root = np.sqrt(pull**2 + 2 * self.noise**2 * cost)
        limit, ratio, decay = (pull - root) / self.noise**2, (pull - root) / (pull + root), np.exp(-root * horizon)
        b = limit * (1 - decay) / (1 - ratio * decay)
        a = limit * horizon - 2 * np.log((1 - ratio * decay) / (1 - ratio)) / self.noise**2
        return self.reversion * self.mean * a + b * self.start, b


def bond(dice: Dice) -> Drawn:
    """A zero-coupon bond whose short rate is a sum of factors, quoted as fractions, per cent or basis points."""
    dim, horizon, face, quote = dice.dim(), dice.log(0.25, 10), dice.y_unit(), dice.pick(1.0, 1e2, 1e4)
    rate, feller = dice.log(0.01, 0.15), dice.log(0.2, 5)
    factors = Factors.draw(dice, dim, rate / dim, dice.log(0.1, 1.5), feller)
    reversion, mean, noise = factors.reversion, quote * factors.mean, quote**0.5 * factors.noise

    def drift(t: float, x: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(x)):
            out[i] = reversion[i] * (mean[i] - x[i])

    def vol(t: float, x: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(x)):
            out[i] = noise[i] * math.sqrt(max(x[i], 0.0))

    forward = Diffusion(dim, quote * factors.start, drift, vol)
    problem = Problem(forward, lambda t, x, y, z: -np.sum(x) / quote * y, lambda x: face, horizon)
    words = f"r={rate:.2g} Feller={feller:.2g} reversion={reversion.mean():.2g} quote={quote:g} y~{face:.2g}"
    exponents, slopes = factors.exponent(horizon, 1.0, reversion)
    value = face * math.exp(exponents.sum())
    return Drawn(words, problem, lambda: value, lambda: value * slopes * factors.noise * np.sqrt(factors.start))


def heston(dice: Dice) -> Drawn:
    """An option on one asset, or on the geometric mean of independent ones. x holds them, then their variances.

    Several assets are written in logarithms, and a single one either so or as a price.
    """
    count, horizon, rate = dice.dim(min(25, dice.max_dim // 2)), dice.log(0.1, 10), dice.log(0.002, 0.08)
    level, feller, side = dice.log(0.1, 0.4), dice.log(0.1, 3), dice.pick(CALL, PUT)
    factors = Factors.draw(dice, count, level**2, dice.log(0.4, 3), feller)
    _, mean, reversion, noise = factors
    rho, weights, notional = dice.rng.uniform(-0.9, 0, count), dice.weights(count), dice.log(1e-2, 1e3)
    spots, logarithms = dice.x_unit() * dice.logs(0.5, 2, count), float(count > 1 or dice.chance(0.3))
    carried = float(np.prod(spots**weights)) * math.exp(rate * horizon)
    moneyness = math.exp(dice.uniform(-1, 1) * math.sqrt(weights**2 @ mean * horizon))
    strike = carried * moneyness * math.exp((weights**2 - weights) @ mean * horizon / 2)

    def drift(t: float, x: np.ndarray, out: np.ndarray) -> None:
        n = len(mean)
        for i in range(n):
            variance = max(x[n + i], 0.0)
            out[i] = rate - variance / 2 if logarithms else rate * x[i]
            out[n + i] = reversion[i] * (mean[i] - variance)

    def vol(t: float, x: np.ndarray, out: np.ndarray) -> None:
        n = len(noise)
        for i in range(n):
            root = math.sqrt(max(x[n + i], 0.0))
            out[i] = root if logarithms else root * x[i]
            out[n + i] = noise[i] * root

    def terminal(x: np.ndarray) -> float:
        index = math.exp(dot(weights, x)) if logarithms else x[0]
        return notional * max(side * (index - strike), 0.0)

    def solved() -> tuple[float, np.ndarray]:
        unit, roots = notional * carried * math.exp(-rate * horizon), np.sqrt(factors.start)
        found = unit * heston_option(factors, rho, weights, horizon, strike / carried, side)
        return found[0], (found[1:] * np.append(roots, noise * roots)) @ np.linalg.cholesky(correlation)

    correlation = np.eye(2 * count) + np.diag(rho, count) + np.diag(rho, -count)
    x0 = np.append(np.log(spots) if logarithms else spots, factors.start)
    problem = Problem(Diffusion(2 * count, x0, drift, vol, correlation), discounting(rate), terminal, horizon)
    words = (
        f"{SIDES[side]} in {'logarithms' if logarithms else 'prices'} moneyness={moneyness:.3g} vol={level:.2g} "
        f"Feller={feller:.2g} reversion={reversion.mean():.2g} rho={rho.mean():.2g} x~{spots.mean():.2g} "
        f"notional={notional:.2g}"
    )
    return Drawn.jointly(words, problem, solved)


def heston_option(
    factors: Factors, rho: np.ndarray, weights: np.ndarray, horizon: float, strike: float, side: float
) -> np.ndarray:
    """The mean payoff on the geometric mean G of assets that start at 1 and have no drift, by Fourier inversion.

    It is followed by its derivatives in the assets' logarithms, and then in their variances.
    """

    def moments(powers: np.ndarray) -> np.ndarray:
        a = powers[:, None] * weights
        exponents, b = factors.exponent(horizon, (a - a * a) / 2, factors.reversion - rho * factors.noise * a)
        return np.exp(exponents.sum(1)) * np.vstack([np.ones(len(a)), a.T, b.T])

    highest = 10.0
    while abs(moments(np.array([0.5 + 1j * highest]))[0, 0]) > NEGLIGIBLE * highest:
        highest *= 1.5
    powers = 0.5 + 1j * np.arange(FREQUENCY_STEP / 2, highest, FREQUENCY_STEP)
    terms = moments(powers) * strike ** (1 - powers) / (powers * (1 - powers))
    lesser = FREQUENCY_STEP / math.pi * terms.real.sum(axis=1)  # the mean of min(G, strike)
    return (moments(np.ones(1))[:, 0] if side == CALL else strike * np.eye(len(lesser))[0]) - lesser
