"""Equations whose solution varies in an oblique plane, and their true values by finite differences there.

A driver takes (a, b, y, p, q): the two coordinates in the plane, the value, and the two components of z.
"""

import numpy as np

from sparse_bsde.solver import Brownian, Problem

FIRST, SECOND = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 2)))[0].T.copy()


def corner(a, b):
    return 1 / (1 + np.exp(-4 * a) + np.exp(-4 * b))


def in_four_dimensions(driver, terminal, horizon):
    def f(t, x, y, z):
        return driver(FIRST @ x, SECOND @ x, y, FIRST @ z, SECOND @ z)

    return Problem(Brownian(4), f, lambda x: terminal(FIRST @ x, SECOND @ x), horizon)


def by_differences(driver, terminal, horizon, width=7.0, nodes=225, steps=1200):
    """Explicit steps, on a square so wide that its edges may stand still. They are good to about 1e-3."""
    line = np.linspace(-width, width, nodes)
    u, dx = terminal(line[:, None], line), line[1] - line[0]
    for _ in range(steps):
        north, south, east, west, y = u[2:, 1:-1], u[:-2, 1:-1], u[1:-1, 2:], u[1:-1, :-2], u[1:-1, 1:-1]
        f = driver(line[1:-1, None], line[1:-1], y, (north - south) / (2 * dx), (east - west) / (2 * dx))
        y += horizon / steps * ((north + south + east + west - 4 * y) / (2 * dx**2) + f)
    return u[nodes // 2, nodes // 2]
