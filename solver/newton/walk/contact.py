"""What the wall does to one step of a block of paths: R before it is paid + kept * (R after it)."""

import math
from typing import NamedTuple

import numpy as np

from ...machine.parts import part
from ...machine.records import record
from ...paths.lanes import LANES, gather, zeros
from ...paths.walls import HALVINGS, Walls, confine, depth

KEPT, PAID, SHARE, COUNTS, MASS, CHANCE, HEDGE = range(7)
# These describe one face, by its depth: at the step's two ends, its variance, noise and detour, and v's slope.
BEFORE, AFTER, VARIANCE, NOISE, DETOUR, SLOPE = range(7, 13)
# What the detour multiplies KEPT by: for independent faces their product, and for others 1 plus a sum.
PRODUCT, SUM = range(13, 15)
ROWS = 15
START, LENGTH, ACTED, BETWEEN = range(4)


@record
class Contact(NamedTuple):
    walls: Walls
    rows: np.ndarray
    old: np.ndarray  # the states at the start of the step
    free: np.ndarray  # their move, before the wall acted
    normal: np.ndarray  # the gradient of the depth
    way: np.ndarray  # the covariance times that: the likeliest way to the wall
    pull: np.ndarray  # sigma z
    detour: np.ndarray  # of W from its chord, at the date between
    aside: np.ndarray  # sigma times that
    points: np.ndarray  # scratch space for single states
    times: np.ndarray  # of the step; for how long the driver has ACTED; the share of it at the date BETWEEN, or 0

    @classmethod
    def of(cls, walls: Walls) -> "Contact":
        d = walls.geometric.size * bool(walls.shape)
        rows = zeros(ROWS + 7 * d)
        rows[KEPT] = rows[SHARE] = 1.0
        return cls._make([walls, rows[:ROWS], *rows[ROWS:].reshape(7, d, LANES), np.empty((4, d)), np.zeros(4)])


@part
def keep_inside(c: Contact, q: np.ndarray) -> None:
    """Put the lanes that have left the domain since `old` on its wall."""
    for b in range(LANES):
        gather(q, b, c.points[0])
        gather(c.old, b, c.points[1])
        confine(c.walls, c.points[1], c.points[0], c.points[2:], True)
        for i in range(len(q)):
            q[i, b] = c.points[0, i]


@part
def shorten(c: Contact, q: np.ndarray, moved: np.ndarray) -> None:
    """Halve each lane's way from q until it ends inside, and lower its SHARE to what is left."""
    for b in range(LANES):
        for k in range(HALVINGS):
            gather(moved, b, c.points[0])
            if depth(c.walls, c.points[0], c.points[1]) > 0:
                break
            c.rows[SHARE, b] = min(c.rows[SHARE, b], 0.5 ** (k + 1))
            for i in range(len(q)):
                moved[i, b] = (q[i, b] + moved[i, b]) / 2


@part
def ball_depths(walls: Walls, x: np.ndarray, out: np.ndarray) -> None:
    for b in range(LANES):
        out[b] = 0.0
    for i in range(len(x)):
        for b in range(LANES):
            out[b] += (x[i, b] - walls.centre[i]) ** 2
    for b in range(LANES):
        out[b] = walls.radius - math.sqrt(out[b])
