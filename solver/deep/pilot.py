"""A first look at the equation, which gives the frame and a starting value."""

from typing import NamedTuple

import numpy as np

from .frame import Frame
from .sampler import Sampler

PATHS = 2048
BEYOND = 0.5  # standard deviations past the farthest pilot path, where the far larger training sample still goes
STILL = 1e-12  # a spread below this share of a value is rounding


class Diverged(Exception):
    """Why a solve has no result."""


class Pilot(NamedTuple):
    frame: Frame
    means: np.ndarray  # of a rough u, by date


def explore(sampler: Sampler) -> Pilot:
    """The rough u solves y' = -f(t, X, y, 0) backwards along each path."""
    plan, forward, geometric = sampler.plan, sampler.plan.problem.forward, sampler.motion.geometric
    rough, sums, lows, highs, origin = [], [], [], [], None
    for x, _, _ in sampler.blocks(PATHS):
        if not np.isfinite(x).all():
            raise Diverged("Some paths are not finite. Check the drift and the vol, as for a root of a negative state.")
        y, zero = np.empty(x.shape[:2]), np.zeros_like(x[0])
        y[-1] = sampler.terminal(x[-1])
        if not np.isfinite(y[-1]).all():
            raise Diverged("The terminal function is not finite at the end of some paths.")
        for n in reversed(range(plan.steps)):
            y[n] = y[n + 1] + plan.h * sampler.driver(n, x[n], y[n + 1], zero)
        state = np.log(x) if geometric else x
        origin = state[:, :1].copy() if origin is None else origin
        rough.append(y)
        sums.append([(state - origin).sum(axis=1), ((state - origin) ** 2).sum(axis=1)])
        lows, highs = [np.min([*lows, state.min(axis=1)], axis=0)], [np.max([*highs, state.max(axis=1)], axis=0)]
        sums = [np.sum(sums, axis=0)]
    y = np.hstack(rough)
    if not np.isfinite(y).all():
        raise Diverged("The driver is not finite along some paths, or too steep for the time step. Raise steps.")

    assert origin is not None
    shift, square = sums[0] / PATHS
    centre, spread = origin[:, 0] + shift, np.sqrt(np.maximum(square - shift**2, 0.0))
    low, high = lows[0] - BEYOND * spread, highs[0] + BEYOND * spread
    low[0], high[0] = (np.log(bound) if geometric else bound for bound in (forward.low, forward.high))
    # DBDP starts each date from the networks of the next, so all its dates have one unit.
    unit = _positive(np.broadcast_to(spread.max(axis=0), spread.shape) if plan.variant else spread, centre)
    y_unit = float(_positive(y.std(axis=1).max(), np.abs(y).max()))
    return Pilot(Frame(plan.problem.horizon, geometric, centre, unit, low, high, y_unit), y.mean(axis=1))


def _positive(spread: np.ndarray, size: np.ndarray) -> np.ndarray:
    """What does not vary is measured by its size, or failing that by 1."""
    return np.where(spread > STILL * np.abs(size), spread, np.where(size != 0, np.abs(size), 1.0))
