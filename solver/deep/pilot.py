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
    plan, forward, geometric = sampler.plan, sampler.plan.problem.forward, sampler.motion.geometric
    start, low, high = (np.log(x) if geometric else x for x in (forward.x0, forward.low, forward.high))
    shift, square = np.zeros((2, plan.steps + 1, forward.dim))
    least, most, rough = shift + np.inf, shift - np.inf, []
    for x, _, _ in sampler.blocks(PATHS):
        rough.append(_rough(sampler, x))
        moves = (np.log(x) if geometric else x) - start
        shift, square = shift + moves.sum(axis=1) / PATHS, square + (moves**2).sum(axis=1) / PATHS
        least, most = np.minimum(least, moves.min(axis=1)), np.maximum(most, moves.max(axis=1))

    y, centre = np.hstack(rough), start + shift
    spread = np.where(most > least, np.sqrt(np.maximum(square - shift**2, 0.0)), 0.0)
    least, most = start + least - BEYOND * spread, start + most + BEYOND * spread
    least[0], most[0] = low, high
    # DBDP starts each date from the networks of the next, so all its dates have one unit.
    unit = _positive(np.broadcast_to(spread.max(axis=0), spread.shape) if plan.variant else spread, centre)
    y_unit = float(_positive(y.std(axis=1).max(), np.abs(y).max()))
    return Pilot(Frame(plan.problem.horizon, geometric, centre, unit, least, most, y_unit), y.mean(axis=1))


def _rough(sampler: Sampler, x: np.ndarray) -> np.ndarray:
    """Solve y' = -f(t, X, y, 0) backwards along each path, implicitly where f damps y, since it may be stiff."""
    if not np.isfinite(x).all():
        raise Diverged("Some paths are not finite. Check the drift and the vol, as for a root of a negative state.")
    y, zero, h = np.empty(x.shape[:2]), np.zeros_like(x[0]), sampler.plan.h
    y[-1] = sampler.terminal(x[-1])
    if not np.isfinite(y[-1]).all():
        raise Diverged("The terminal function is not finite at the end of some paths.")
    for n in reversed(range(sampler.plan.steps)):
        f, fy, _ = sampler.linearise(n, x[n], y[n + 1], zero)
        y[n] = y[n + 1] + h * f / (1 - h * np.fmin(fy, 0.0))
    if not np.isfinite(y**2).all():
        raise Diverged("With z = 0, where training starts, the driver is not finite along some paths, or y blows up.")
    return y


def _positive(spread: np.ndarray, size: np.ndarray) -> np.ndarray:
    """What does not vary is measured by its size, or failing that by 1."""
    return np.where(spread > STILL * np.abs(size), spread, np.where(size != 0, np.abs(size), 1.0))
