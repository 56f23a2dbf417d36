"""Euler's steps backwards in time, with central differences in s."""

from typing import NamedTuple

import numba
import numpy as np


class Terms(NamedTuple):
    """The driver, as a function of u and of p = vol * u_s, which is z along the one noise that matters:

    - rate * u - crowding * u^2 - loss * max(u - collateral, 0) + spread * max(leverage * p - u, 0)
    + ambiguity * |p| + aversion * p^2 / 2
    """

    rate: float = 0.0
    crowding: float = 0.0
    loss: float = 0.0
    collateral: float = 0.0
    spread: float = 0.0
    leverage: float = 0.0
    ambiguity: float = 0.0
    aversion: float = 0.0


@numba.njit(fastmath=True)
def march(
    u: np.ndarray,
    h: float,
    dt: float,
    drift: np.ndarray,
    vol: np.ndarray,
    terms: Terms,
    floor: np.ndarray,
    lifts: np.ndarray,
    edges: np.ndarray,
) -> np.ndarray:
    """A step for each of `lifts`, after which u is at least that multiple of `floor`. `edges` has u at both ends."""
    u, new = u.copy(), u.copy()
    for k, lift in enumerate(lifts):
        _step(u, new, 1 / h, dt, drift, vol, terms, floor, lift)
        new[0], new[-1] = edges[k, 0], edges[k, 1]
        u, new = new, u
    return u


@numba.njit(fastmath=True, error_model="numpy")
def _step(
    u: np.ndarray,
    new: np.ndarray,
    per_h: float,
    dt: float,
    drift: np.ndarray,
    vol: np.ndarray,
    terms: Terms,
    floor: np.ndarray,
    lift: float,
) -> None:
    rate, crowding, loss, collateral, spread, leverage, ambiguity, aversion = terms
    for i in range(len(u) - 2):
        left, y, right, sigma = u[i], u[i + 1], u[i + 2], vol[i + 1]
        us, uss = (right - left) * 0.5 * per_h, (right - 2 * y + left) * per_h * per_h
        p = sigma * us
        f = spread * max(leverage * p - y, 0.0) - loss * max(y - collateral, 0.0) - (rate + crowding * y) * y
        f += ambiguity * abs(p) + 0.5 * aversion * p * p
        new[i + 1] = max(y + dt * (0.5 * sigma * sigma * uss + drift[i + 1] * us + f), lift * floor[i + 1])
