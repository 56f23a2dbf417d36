"""A step by a Neumann wall: its end is mirrored, and pays the flux times the way back.

That is the symmetrised Euler scheme of Bossy, Gobet and Talay, of weak order 1.
"""

import math

import numpy as np

from ...machine.parts import part
from ...paths.dynamics import Dynamics, locate
from ...paths.lanes import LANES, exp, gather
from ...paths.walls import BALL, BOX, confine, datum_at, depth, rescale
from .contact import (
    ACTED,
    BEFORE,
    LENGTH,
    PAID,
    START,
    Contact,
    ball_depths,
)
from .linear import Tangent

FOLDS = 16  # a step that is still outside after so many is far too long, and ends on the wall


@part
def reflect(c: Contact, dynamics: Dynamics, tangent: Tangent, q: np.ndarray) -> None:
    walls, rows, point, times = c.walls, c.rows, c.points[0], c.times
    for b in range(LANES):
        rows[PAID, b], rows[BEFORE, b] = 0.0, 1.0
    if walls.shape == BALL:
        locate(dynamics, q, c.way)
        ball_depths(walls, c.way, rows[BEFORE])
    for k in range(walls.axes.size):
        for b in range(LANES):
            rows[BEFORE, b] = min(rows[BEFORE, b], walls.faces[k, 1] * (q[walls.axes[k], b] - walls.faces[k, 0]))
    for b in range(LANES):
        if rows[BEFORE, b] <= 0:
            gather(q, b, point)
            gather(c.old, b, c.points[1])
            paid = (
                _fold(c, times[START] + times[LENGTH])
                if walls.shape == BOX
                else _mirror(c, times[START] + times[LENGTH])
            )
            rows[PAID, b] = paid * exp(tangent.rate[b] * (times[LENGTH] - times[ACTED])) if paid else 0.0
            for i in range(len(q)):
                q[i, b] = point[i] if abs(q[i, b]) < 1e100 else q[i, b]


@part
def _fold(c: Contact, t: float) -> float:
    """Mirror the first of `points` in a box until it is inside, and return the flux that it takes up."""
    walls, point, old, wall, x, paid = c.walls, c.points[0], c.points[1], c.points[3], c.points[2], 0.0
    for _ in range(FOLDS):
        folded = False
        for k in range(walls.axes.size):
            i, bound = walls.axes[k], walls.faces[k, 0]
            beyond, flux = walls.faces[k, 1] * (bound - point[i]), walls.constant
            if not beyond > 0:
                continue
            if walls.datum.address:
                for j in range(point.size):
                    wall[j] = point[j]
                confine(walls, old, wall, c.points[2:], True)
                wall[i] = bound
                flux = datum_at(walls, t, wall, x)
            paid += 2 * beyond * flux * (math.exp(bound) if walls.geometric[i] else 1.0)
            point[i], folded = 2 * bound - point[i], True
        if not folded:
            return paid
    confine(walls, old, point, c.points[2:], True)
    return paid


@part
def _mirror(c: Contact, t: float) -> float:
    """As `_fold`, in a ball. A step that would be mirrored beyond the centre ends there."""
    walls, point, x, wall = c.walls, c.points[0], c.points[2], c.points[3]
    beyond = -depth(walls, point, x)
    if not beyond > 0:
        return 0.0
    back = min(beyond, walls.radius)
    rescale(walls, wall, x, walls.radius / (walls.radius + beyond))
    rescale(walls, point, x, (walls.radius - back) / (walls.radius + beyond))
    return (beyond + back) * datum_at(walls, t, wall, x)
