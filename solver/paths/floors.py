"""Coordinates whose noise dies out at 0: in proportion, as for an asset, or more slowly, as for a variance.

The first kind is stepped in its logarithm. The second reaches 0, its *floor*. Euler's step takes it below, and the
bias then falls too slowly to be extrapolated. So the noise along that coordinate's own direction is skewed: it keeps
its mean and variance, and the step stays positive. Correlated coordinates get the same skewed noise. The laws are
those of Andersen's quadratic-exponential scheme for Heston's model.

A coordinate *follows* a floor if its variance is proportional to it. The rest of its noise is then scaled to the
floor's mean over the step, by the trapezoid rule. Where all variances are of this kind, the step has the first three
moments right to second order.
"""

import math

import numpy as np

from ..compiling.jit import kernel
from ..machine.parts import part
from .dynamics import Dynamics, Local, respond, sigma_at
from .lanes import LANES

SWITCH = 1.5  # the variance over the squared mean, beyond which the exponential law takes over
CLEAR = 1 - 1e-9  # of the way down to 0 that a step may go, so that rounding never crosses it
POWERS = (0.25, 0.9)  # noise like x^p reaches 0 for p < 1; near 1, Euler's steps do not get there
SAME = 1e-6
TINY = 1e-8  # of the start: where the power is measured


def find_floors(dynamics: Dynamics, start: np.ndarray) -> np.ndarray:
    """The coordinates with such noise and a drift that does not cross 0. No two may share their noise."""
    if not dynamics.local_vol:
        return np.empty(0, np.int64)
    index = np.flatnonzero(start >= 0)
    if not index.size:
        return index
    units, t = np.eye(start.size)[index], dynamics.horizon / 2
    near = TINY * np.where(start > 0, start, 1.0)
    drift = respond(dynamics, t, start * (1 - units), units)[0]
    low, high = (respond(dynamics, t, start * (1 - units) + k * near * units, units)[1] for k in (1, 2))
    power = np.log2(np.linalg.norm(high, axis=1) / np.linalg.norm(low, axis=1))
    found = np.flatnonzero((POWERS[0] < power) & (power < POWERS[1]) & (np.sum(drift * units, axis=1) >= 0))
    noises = high[found] / np.linalg.norm(high[found], axis=1, keepdims=True)
    shared = np.abs(np.tril(noises @ noises.T, -1)).max(axis=1, initial=0.0) > 1e-9
    return index[found[~shared]]


def find_geometric(dynamics: Dynamics, times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The coordinates whose drift and noise shrink with them or faster, at all these times: they never reach 0."""
    found = np.all(states > 0, axis=0) & dynamics.local_vol
    for n, t in enumerate(times):
        units = np.eye(found.size)[found]
        points = np.roll(states, n, axis=0)[np.arange(len(units)) % len(states)]
        if not len(units):
            break
        rates = []
        for share in (TINY, TINY / 2):
            drift, noise = respond(dynamics, t, points * (1 - units) + share * points * units, units)
            rates.append(np.array([np.sum(drift * units, axis=1), np.linalg.norm(noise, axis=1)]) / share)
        found[found] = (np.abs(rates[1]) <= 1.1 * np.abs(rates[0])).all(axis=0)
    return found


def with_followers(dynamics: Dynamics, times: np.ndarray, states: np.ndarray) -> tuple[Dynamics, bool]:
    """Fill in who follows which floor. Also say whether sigma depends on the state in no other way."""
    d, floors, centre = dynamics.mu.size, dynamics.floors, states.mean(axis=0)
    if not floors.size or not np.all(centre[floors] > 0):
        return dynamics, False

    def sigma(t: float, q: np.ndarray) -> np.ndarray:
        return respond(dynamics, t, q, np.eye(d))[1]

    def alike(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.linalg.norm(left - right, axis=1) <= SAME * np.linalg.norm(right, axis=1)

    rows, leaders = sigma(times[0], centre), np.full(d, -1)
    for i in floors:
        leaders[alike(sigma(times[0], centre * (1 + 3 * (np.arange(d) == i))), 2 * rows) & rows.any(axis=1)] = i
    others = [(t, q, sigma(t, q)) for t, q in zip(times, states[np.all(states[:, floors] > 0, axis=1)], strict=False)]
    basis, owners = rows[floors] / np.linalg.norm(rows[floors], axis=1, keepdims=True), []
    for k in np.flatnonzero(leaders >= 0):
        rest = rows[k] - basis @ rows[k] @ basis
        unit = rest / np.linalg.norm(rest)
        apart = all(alike(s[floors] - np.outer(s[floors] @ unit, unit), s[floors]).all() for *_, s in others)
        if np.linalg.norm(rest) > SAME * np.linalg.norm(rows[k]) and apart:
            basis = np.vstack([basis, unit * (np.abs(unit) > SAME**2)])
            owners.append(leaders[k])
    only = all(
        alike(s, sigma(t, centre) * np.where(leaders >= 0, (q / centre)[leaders], 1.0)[:, None] ** 0.5).all()
        for t, q, s in others
    )
    return dynamics._replace(leaders=leaders, partners=basis[floors.size :].copy(), owners=np.array(owners, int)), only


@kernel(inline="always")
def _skewed(normal: float, psi: float) -> float:
    """A rising function of `normal` with mean 0 and variance 1, never below -1 / sqrt(psi)."""
    if psi < SWITCH:
        t = 2 / psi
        square = t - 1 + math.sqrt(t * (t - 1))
        return (2 * math.sqrt(square) * normal + normal * normal - 1) / ((1 + square) * math.sqrt(psi))
    alive, tail = 2 / (psi + 1), math.erfc(normal / math.sqrt(2)) / 2
    return ((math.log(alive / tail) / alive if tail < alive else 0.0) - 1) / math.sqrt(psi)


@part
def skew(
    dynamics: Dynamics, local: Local, q: np.ndarray, h: float, lag: float, last: np.ndarray, dw: np.ndarray
) -> None:
    """Change dw in place, for a step of length h whose drift is mu h + (mu - last) lag."""
    d, diagonal = len(q), not (dynamics.model.full_vol or dynamics.root.size)
    normal, change = local.scratch[0], local.lane
    for i in dynamics.floors:
        low, high = (i, i + 1) if diagonal else (0, d)
        for b in range(LANES):
            normal[b] = 0.0
        for j in range(low, high):
            if _moves(dynamics, i, j):
                for b in range(LANES):
                    normal[b] += sigma_at(dynamics, local, i, j, b) * dw[j, b]
        for b in range(LANES):
            mu, variance = local.mu[i, b], local.variance[i, b] * h
            mean = CLEAR * (q[i, b] + h * mu + (lag * (mu - last[i, b]) if lag else 0.0))
            change[b] = local.surprise[i, b] = 0.0
            if mean > 0 and variance > 1e-12 * mean * mean:
                deviation = math.sqrt(variance)
                move = deviation * _skewed(normal[b] / deviation, variance / mean**2)
                change[b] = (move - normal[b]) * h / variance
                local.surprise[i, b] = move / max(2 * q[i, b] + h * mu, mean)
        for j in range(low, high):
            if _moves(dynamics, i, j):
                for b in range(LANES):
                    dw[j, b] += change[b] * sigma_at(dynamics, local, i, j, b)
    for k in range(dynamics.owners.size):
        _stretch(dynamics.partners[k], local.surprise[dynamics.owners[k]], change, dw)


@part
def _stretch(unit: np.ndarray, surprise: np.ndarray, along: np.ndarray, dw: np.ndarray) -> None:
    """Multiply the variance along `unit` by 1 + surprise, whose mean is 1."""
    for b in range(LANES):
        along[b] = 0.0
    for j in range(len(dw)):
        for b in range(LANES if unit[j] else 0):
            along[b] += unit[j] * dw[j, b]
    for b in range(LANES):
        along[b] *= math.sqrt(abs(1 + surprise[b])) - 1
    for j in range(len(dw)):
        for b in range(LANES if unit[j] else 0):
            dw[j, b] += unit[j] * along[b]


@kernel(inline="always")
def _moves(dynamics: Dynamics, i: int, j: int) -> bool:
    """Whether noise j can move coordinate i."""
    return dynamics.model.full_vol or not dynamics.root.size or dynamics.root[i, j] != 0
