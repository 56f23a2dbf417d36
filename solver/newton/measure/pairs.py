"""Pairs of paths that start a little to either side of a point, and run to the horizon on one noise.

The mean of R - v over a pair estimates u - v at the point, and its difference one component of z - w.
"""

from typing import NamedTuple

import numpy as np

from ...paths.lanes import LANES
from ..walk.engine import Course, Engine
from ..walk.steps import DATED, Walker
from ..walk.walks import branch

OFFSET = 0.15  # of a pair's starts, as a share of the distance over which u can change


class Pairs(NamedTuple):
    trunk: Walker  # evaluated at the points
    weight: np.ndarray  # of each point: its discount, and what undoes the tilt
    means: np.ndarray  # pair x lane
    slopes: np.ndarray  # pair x lane, along the pair's direction


def send_pairs(
    engine: Engine, course: Course, date: int, directions: np.ndarray, growth: float, rng: np.random.Generator
) -> Pairs:
    """Walk a block to `date`, and send a pair along each of `directions`, which is pair x dim x lane.

    u changes over the spread that is left before the horizon or the wall, or over a front, if `growth` makes one.
    """
    (walker, motion), tilt, count = course.kit(rng), course.tilt, len(directions)
    horizon, left = course.times[-1], course.times[-1] - course.times[date]
    size, out = OFFSET * min(left, engine.span, horizon / max(growth, 1.0)) ** 0.5, np.empty((count, 3, LANES))
    pushes = np.zeros((0, 0, 0))
    if tilted := tilt.shares.size > 1 and tilt.until > horizon:
        # The trunk follows one shift of the tilt. Each pair goes on with it or not, as a coin falls.
        chosen = rng.choice(tilt.shares.size, LANES, p=tilt.shares)
        push = tilt.shifts[chosen].T + tilt.widenings[chosen] ** 0.5 * rng.standard_normal((engine.dim, LANES))
        push /= horizon**0.5
        pushes = np.ascontiguousarray(
            push * (np.append(rng.random((count, 1, LANES)), np.zeros((1, 1, LANES)), 0) < 0.5)
        )
    noises = np.zeros(pushes.shape)
    branch(
        walker,
        motion.stream,
        engine.starts(1, rng)[0],
        date,
        np.ascontiguousarray(size * directions),
        pushes,
        noises,
        out,
    )
    weight, sizes, out = walker.books[0, DATED].copy(), size * out[:, 2], out[:, :2]
    if tilted:
        weight *= tilt.weights(noises[-1].T / horizon**0.5, 1 - left / horizon)
        out *= 2 / (1 + np.exp(np.sum(push * (noises[:-1] - left / 2 * push), axis=1, keepdims=True)))
    return Pairs(walker, weight, out.mean(axis=1), (out[:, 0] - out[:, 1]) / (2 * sizes))
