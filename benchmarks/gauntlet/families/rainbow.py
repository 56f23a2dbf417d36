"""Options on the best or the worst performance among unlike assets that follow one common factor."""

import dataclasses

import numpy as np
from scipy.special import ndtr, roots_legendre, softmax

from sparse_bsde.solver import Problem

from ..dice import Dice, Drawn
from ..loops import absolute_sum
from ..market import CALL, PUT, SIDES, Market, discounting

BEST, WORST = 1.0, -1.0
NODES = 300  # of each of the two quadratures


def rainbow(dice: Dice) -> Drawn:
    """In half of the draws each noise has an ambiguous drift, which adds a multiple of sum |z_i| to the driver."""
    market, side, rank = Market.draw(dice), dice.pick(CALL, PUT), dice.pick(BEST, WORST)
    spots, notional, horizon, rate = market.spots, market.notional, market.horizon, market.rate
    loadings = dice.pick(0.0, 1.0, 1.0) * dice.rng.uniform(0.2, 0.9, len(spots))
    market = dataclasses.replace(market, correlation=np.outer(loadings, loadings) + np.diag(1 - loadings**2))
    strength = dice.pick(0.0, dice.pick(-1, 1) * dice.log(0.02, 0.3))
    radius = strength / horizon**0.5
    # The payoff is monotone and sigma has no negative entry, so every z_i has the sign of `side`.
    means = (market.growth - market.vol**2 / 2 + radius * side * market.sigma.sum(axis=1)) * horizon
    sample = means + dice.rng.normal(size=(200, len(spots))) @ market.sigma.T * horizon**0.5
    strike = float(np.exp(np.quantile(rank * np.max(rank * sample, axis=1), dice.uniform(0.2, 0.8))))

    def terminal(x: np.ndarray) -> float:
        extreme = rank * x[0] / spots[0]
        for i in range(1, len(x)):
            extreme = max(extreme, rank * x[i] / spots[i])
        return notional * max(side * (rank * extreme - strike), 0.0)

    def ambiguous(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        return radius * absolute_sum(z) - rate * y

    def solved() -> tuple[float, np.ndarray]:
        mean, gradient = mean_payoff(means, market.vol * horizon**0.5, loadings, strike, side, rank)
        return market.discount * notional * mean, market.discount * notional * gradient @ market.sigma

    words = (
        f"{'best' if rank == BEST else 'worst'}-of {SIDES[side]} strike={strike:.3g} ambiguity={strength:.2g} "
        f"vol={market.vol.mean():.2g} loading={loadings.mean():.2g} x~{market.index:.2g} notional={notional:.2g}"
    )
    problem = Problem(market.forward, ambiguous if radius else discounting(rate), terminal, horizon)
    return Drawn.jointly(words, problem, solved)


def mean_payoff(
    means: np.ndarray, deviations: np.ndarray, loadings: np.ndarray, strike: float, side: float, rank: float
) -> tuple[float, np.ndarray]:
    """The mean, and its gradient in `means`.

    Integrate the chance of ending beyond each level past the strike. Given the factor, assets are independent.
    """
    near, far = np.log(strike), side * np.max(side * means + deviations * (8 + deviations))
    nodes, weights = roots_legendre(NODES)
    levels, factor = near + (far - near) * (nodes + 1) / 2, np.linspace(-9, 9, NODES)
    none_beyond = np.ones((NODES, NODES))  # in the direction of `rank`
    hazards = []  # each asset's derivative of log(none_beyond)
    for mean, deviation, loading in zip(means, deviations, loadings, strict=True):
        scale = rank / np.sqrt(1 - loading**2)
        own = scale * ((levels[:, None] - mean) / deviation - loading * factor)
        within = np.maximum(ndtr(own), np.finfo(float).tiny)
        none_beyond *= within
        hazards.append(-scale / (deviation * np.sqrt(2 * np.pi)) * np.exp(-(own**2) / 2) / within)
    masses = np.outer(abs(far - near) / 2 * weights * np.exp(levels), softmax(-(factor**2) / 2))
    gradient = -side * rank * np.tensordot(hazards, masses * none_beyond)
    return np.sum(masses * (1 - none_beyond if side == rank else none_beyond)), gradient
