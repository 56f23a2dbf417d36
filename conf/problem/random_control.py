"""A control problem: X = W from a random point, f = -|z|^2 / 2, and g = x.A.x / 2 + b.x + 1 with A dense and positive.

By the Cole-Hopf transform, u = -log E exp(-g(x + W_T)), which is a Gaussian integral.
"""

import numpy as np

from sparse_bsde.solver import Brownian, Problem


def _costs(dim: int, draw: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, b and x0."""
    rng = np.random.default_rng(draw)
    factors = rng.normal(size=(dim, dim))
    return 2 * factors @ factors.T / dim**2, 0.5 * rng.normal(size=dim) / np.sqrt(dim), 0.5 * rng.normal(size=dim)


def make(dim: int = 20, draw: int = 0) -> Problem:
    a, b, x0 = _costs(dim, draw)
    return Problem(
        Brownian(dim, x0),
        driver=lambda t, x, y, z: -np.sum(z * z) / 2,
        terminal=lambda x: x @ (a @ x) / 2 + b @ x + 1,
        horizon=1.0,
        driver_dz=lambda t, x, y, z: -z,
    )


def reference(dim: int = 20, draw: int = 0) -> float:
    a, b, x0 = _costs(dim, draw)
    slope, precision = a @ x0 + b, np.eye(dim) + a
    gain = slope @ np.linalg.solve(precision, slope) - np.linalg.slogdet(precision)[1]
    return x0 @ a @ x0 / 2 + b @ x0 + 1 - gain / 2
