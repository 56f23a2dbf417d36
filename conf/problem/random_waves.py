"""A reaction made to have the solution u = 2 + sum of a_k sin(w_k.x + c_k t + p_k), for four random waves.

X = W / 2 from 0, and f = sin(y) - sin(u) - (d/dt + L) u.
"""

import math

import numpy as np

from sparse_bsde.solver import Brownian, Problem

WAVES, VOL = 4, 0.5


def _waves(dim: int, draw: int) -> tuple[np.ndarray, ...]:
    """a, w, c and p."""
    rng = np.random.default_rng(draw)
    w = 2 * rng.normal(size=(WAVES, dim)) / math.sqrt(dim)
    return rng.uniform(0.2, 0.6, WAVES), w, rng.normal(size=WAVES), rng.uniform(0, math.tau, WAVES)


def make(dim: int = 10, draw: int = 0) -> Problem:
    a, w, c, p = _waves(dim, draw)
    damping = VOL**2 * np.sum(w * w, axis=1) / 2

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        phases = w @ x + c * t + p
        sines = a * np.sin(phases)
        return np.sin(y) - np.sin(2 + np.sum(sines)) + np.sum(damping * sines - a * c * np.cos(phases))

    return Problem(Brownian(dim, vol=VOL), driver, lambda x: 2 + np.sum(a * np.sin(w @ x + c + p)), 1.0)


def reference(dim: int = 10, draw: int = 0) -> float:
    a, _, _, p = _waves(dim, draw)
    return 2 + a @ np.sin(p)
