"""A call on a weighted geometric mean of unlike, correlated assets, when borrowing costs more than lending earns.

The hedge of such a call always borrows. So the price is Black's at the borrowing rate, though the driver is not linear.
"""

import math

import numpy as np
from scipy.special import ndtr

from sparse_bsde.solver import GeometricBrownian, Problem

LEND, BORROW, STRIKE = 0.02, 0.07, 100.0


def _market(dim: int, draw: int) -> tuple[GeometricBrownian, np.ndarray, np.ndarray]:
    """The assets, their weights and sigma."""
    rng = np.random.default_rng(draw)
    factors = rng.normal(size=(dim, dim + 2)) + 0.7 * rng.normal(size=dim + 2)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    x0, drift, vol = rng.uniform(90, 115, dim), rng.uniform(0.03, 0.08, dim), rng.uniform(0.15, 0.45, dim)
    sigma = vol[:, None] * np.linalg.cholesky(factors @ factors.T)
    return GeometricBrownian(dim, x0, drift, vol, factors @ factors.T), rng.dirichlet(np.full(dim, 2.0)), sigma


def make(dim: int = 10, draw: int = 0) -> Problem:
    assets, weights, sigma = _market(dim, draw)
    holdings, gains = np.linalg.solve(sigma, np.ones(dim)), np.linalg.solve(sigma, assets.drift)

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        debt = np.sum(holdings * z) - y
        return (BORROW if debt > 0 else LEND) * debt - np.sum(gains * z)

    return Problem(assets, driver, lambda x: max(np.exp(np.sum(weights * np.log(x))) - STRIKE, 0.0), 1.0)


def reference(dim: int = 10, draw: int = 0) -> float:
    assets, weights, sigma = _market(dim, draw)
    mean, deviation = weights @ (np.log(assets.x0) + BORROW - assets.vol**2 / 2), np.linalg.norm(weights @ sigma)
    above = (mean - math.log(STRIKE)) / deviation
    return math.exp(-BORROW) * (math.exp(mean + deviation**2 / 2) * ndtr(above + deviation) - STRIKE * ndtr(above))
