"""A step by a Dirichlet wall, of weak order 1.

It keeps the chance that the Brownian bridge between the step's ends stays inside, face by face. The rest is paid the
wall's value, at the mean time of the hit. The hedge stops there too, or it would add more noise than it takes out. A
path that ends outside is worth nothing more, and is put back where it was.

A twin on the coarser grid also knows where its bridge was at the finer grid's date between (Giles). Its chance given
that has the same mean, and is the fine path's own wherever the bridge is exact. Their gap then has no noise.
"""

import math

import numpy as np

from ...compiling.jit import kernel
from ...machine.parts import part
from ...paths.dynamics import Dynamics, Local, apply, locate
from ...paths.lanes import LANES, exp, gather
from ...paths.walls import BALL, BOX, REGION, Walls, confine, datum_at, depth, level_at, rescale
from ..surrogate.function import Work
from .contact import (
    ACTED,
    AFTER,
    BEFORE,
    BETWEEN,
    CHANCE,
    COUNTS,
    DETOUR,
    HEDGE,
    KEPT,
    LENGTH,
    MASS,
    NOISE,
    PAID,
    PRODUCT,
    SLOPE,
    START,
    SUM,
    VARIANCE,
    Contact,
    ball_depths,
)
from .linear import Tangent, mean_growth

NEGLIGIBLE = 1e-13  # a chance of crossing
DIFFERENCE = 1e-6  # of a step's spread
OUT_OF_REACH = 20.0  # variances: a step whose two depths have a larger product does not cross
SECANTS, CLOSE = 5, 1e-3  # at most so many, until so small a share of the level is left


@part
def absorb(
    c: Contact, dynamics: Dynamics, work: Work, tangent: Tangent, q: np.ndarray, dw: np.ndarray, hedged: bool
) -> None:
    """KEPT comes as 1 for the lanes that count, and as 0 for the others, which are left where they were."""
    walls, rows, h = c.walls, c.rows, c.times[LENGTH]
    for b in range(LANES):
        rows[COUNTS, b], rows[PAID, b], rows[MASS, b], rows[HEDGE, b] = rows[KEPT, b], 0.0, 0.0, 0.0
        rows[PRODUCT, b] = rows[SUM, b] = 1.0
    if c.times[BETWEEN]:
        apply(dynamics, work.local, False, c.detour, c.aside)
    if hedged:
        apply(dynamics, work.local, False, work.z, c.pull)
        for i in range(len(q)):
            for b in range(LANES):
                rows[HEDGE, b] += work.z[i, b] * dw[i, b]
    independent = not (dynamics.model.full_vol or dynamics.root.size)
    for k in range(walls.axes.size):
        i, bound, sign = walls.axes[k], walls.faces[k, 0], walls.faces[k, 1]
        for b in range(LANES):
            rows[BEFORE, b], rows[AFTER, b] = sign * (c.old[i, b] - bound), sign * (q[i, b] - bound)
            rows[VARIANCE, b], rows[NOISE, b] = h * work.local.variance[i, b], sign * work.jet.move[i, b]
            rows[SLOPE, b], rows[DETOUR, b] = sign * c.pull[i, b], sign * c.aside[i, b]
        for b in range(LANES if independent and walls.axes[k - 1] != i else 0):
            rows[PRODUCT, b], rows[SUM, b] = rows[PRODUCT, b] * rows[SUM, b], 1.0
        _cross(c, dynamics, work, tangent, k, q)
    if walls.shape != BOX:
        _as_face(c, dynamics, work, q)
        _cross(c, dynamics, work, tangent, -1, q)
    for b in range(LANES):
        rows[KEPT, b] *= rows[PRODUCT, b] * rows[SUM, b]
        rows[PAID, b] *= (1 - rows[KEPT, b]) / (rows[MASS, b] + 1e-300)
    for i in range(len(q)):
        for b in range(LANES):
            q[i, b] = c.old[i, b] if rows[KEPT, b] == 0 and abs(q[i, b]) < 1e100 else q[i, b]  # overflow must show


@part
def _as_face(c: Contact, dynamics: Dynamics, work: Work, q: np.ndarray) -> None:
    """Describe a curved wall. Its depth moves as a diffusion, whose drift does not matter to a bridge."""
    rows, local, h = c.rows, work.local, c.times[LENGTH]
    locate(dynamics, q, local.scratch)
    if c.walls.shape == BALL:
        ball_depths(c.walls, local.scratch, rows[AFTER])
        ball_depths(c.walls, local.x, rows[BEFORE])
        _ball_normals(c.walls, local.x, rows[BEFORE], c.normal)
    else:
        _read_level(c, local)
    load = work.jet.rows
    apply(dynamics, local, True, c.normal, load)
    if c.walls.shape == REGION or c.walls.datum.address or c.walls.obstacle.address:
        apply(dynamics, local, False, load, c.way)
    for b in range(LANES):
        rows[VARIANCE, b] = rows[NOISE, b] = rows[DETOUR, b] = rows[SLOPE, b] = 0.0
    for i in range(len(q)):
        for b in range(LANES):
            rows[VARIANCE, b] += h * load[i, b] ** 2
            rows[NOISE, b] += c.normal[i, b] * work.jet.move[i, b]
            rows[DETOUR, b] += c.normal[i, b] * c.aside[i, b]
            rows[SLOPE, b] += c.normal[i, b] * c.pull[i, b]
    for b in range(LANES if c.walls.shape == REGION else 0):
        if rows[COUNTS, b] and rows[BEFORE, b] * abs(rows[AFTER, b]) < OUT_OF_REACH * rows[VARIANCE, b]:
            reach = h / rows[VARIANCE, b]
            gather(c.old, b, c.points[0])
            rows[BEFORE, b] = _way_to_wall(c, b, reach, rows[BEFORE, b])
            gather(q, b, c.points[0])
            rows[AFTER, b] = _way_to_wall(c, b, reach, rows[AFTER, b])


@part
def _way_to_wall(c: Contact, b: int, reach: float, level: float) -> float:
    """How far the first of `points` is from the wall along the lane's way, in units of the level at the step's start.

    So it does not matter how a level grows away from the wall. Where secants find no wall, the level has to do.
    """
    point, trial, last, left, length = c.points[0], c.points[3], 0.0, level, level
    for _ in range(SECANTS):
        for i in range(point.size):
            trial[i] = point[i] - length * reach * c.way[i, b]
        found = depth(c.walls, trial, c.points[2])
        if not abs(found) < abs(left):
            break
        last, length, left = length, length - found * (length - last) / (found - left), found
        if abs(found) < CLOSE * abs(level):
            return length if length * level > 0 else level
    return level


@part
def _ball_normals(walls: Walls, x: np.ndarray, depths: np.ndarray, out: np.ndarray) -> None:
    """At the centre any direction will do."""
    for b in range(LANES):
        out[-1, b] = 1 / (walls.radius - depths[b]) if depths[b] < walls.radius else 0.0
    for i in range(len(x)):
        for b in range(LANES):
            inward = (walls.centre[i] - x[i, b]) * out[-1, b] + (i == 0 and depths[b] == walls.radius)
            out[i, b] = inward * (x[i, b] if walls.geometric[i] else 1.0)


@part
def _read_level(c: Contact, local: Local) -> None:
    """At x and at the step's end, which is in the scratch space; and its gradient, by differences."""
    walls, x, steps = c.walls, c.points[0], c.way
    for i in range(x.size):
        for b in range(LANES):
            steps[i, b] = (
                DIFFERENCE * math.sqrt(c.times[LENGTH] * local.variance[i, b]) + 1e-9 * abs(c.old[i, b]) + 1e-12
            )
    for b in range(LANES):
        if c.rows[COUNTS, b]:
            gather(local.scratch, b, x)
            c.rows[AFTER, b] = level_at(walls, x)
            gather(local.x, b, x)
            c.rows[BEFORE, b] = here = level_at(walls, x)
            for i in range(x.size):
                x[i] += steps[i, b] * (x[i] if walls.geometric[i] else 1.0)
                c.normal[i, b], x[i] = (level_at(walls, x) - here) / steps[i, b], local.x[i, b]


@kernel(inline="always")
def _crossing(before: float, after: float, variance: float) -> float:
    """The chance that a Brownian bridge between these depths touches 0."""
    return exp(max(-2 * max(before, 0.0) * max(after, 0.0) / (variance + 1e-200), -100.0))


@part
def _cross(c: Contact, dynamics: Dynamics, work: Work, tangent: Tangent, face: int, q: np.ndarray) -> None:
    rows, h, acted = c.rows, c.times[LENGTH], c.times[ACTED]
    most = 0.0
    for b in range(LANES):
        chance = _crossing(rows[BEFORE, b], rows[AFTER, b], rows[VARIANCE, b])
        rows[CHANCE, b] = chance = chance if chance > NEGLIGIBLE and rows[COUNTS, b] != 0 else 0.0
        most += chance
    if most == 0:
        return
    early = c.times[BETWEEN]
    for b in range(LANES if early else 0):
        middle = rows[BEFORE, b] + early * (rows[AFTER, b] - rows[BEFORE, b]) + rows[DETOUR, b]
        first = 1 - _crossing(rows[BEFORE, b], middle, early * rows[VARIANCE, b])
        second = 1 - _crossing(middle, rows[AFTER, b], (1 - early) * rows[VARIANCE, b])
        rows[SUM, b] += first * second / (1 - rows[CHANCE, b]) - 1 if 0 < rows[CHANCE, b] < 1 - NEGLIGIBLE**0.5 else 0.0
    shares, values = work.spare[0], work.spare[1]
    for b in range(LANES):
        # The mean time of the hit is this share of the step: Mills's ratio, in Boyd's approximation.
        before = max(rows[BEFORE, b], 0.0)
        way = before + abs(rows[AFTER, b]) + 1e-150
        shares[b] = math.pi * before / ((math.pi - 1) * way + math.sqrt(way * way + 2 * math.pi * rows[VARIANCE, b]))
        values[b] = c.walls.constant
    for b in range(LANES if c.walls.datum.address or c.walls.obstacle.address else 0):
        if rows[CHANCE, b]:
            values[b] = _value_at_hit(c, dynamics, work, face, q, b, shares[b])
    for b in range(LANES):
        chance, share, before, noise = rows[CHANCE, b], shares[b], rows[BEFORE, b], rows[NOISE, b]
        time = share * h - acted
        value = values[b] * exp(tangent.rate[b] * time) + time * mean_growth(tangent.rate[b] * time) * tangent.source[b]
        # What the hedge should not have taken: along the wall the noise had less time, and across it, it ended there.
        slope = h * rows[SLOPE, b] / (rows[VARIANCE, b] + 1e-300)
        value += (1 - math.sqrt(share)) * (rows[HEDGE, b] - slope * noise)
        value += slope * (before + noise + share * (rows[AFTER, b] - before - noise))
        rows[PAID, b] += chance * value if chance else 0.0
        rows[MASS, b] += chance
        rows[KEPT, b] *= 1 - chance


@part
def _value_at_hit(c: Contact, dynamics: Dynamics, work: Work, face: int, q: np.ndarray, b: int, share: float) -> float:
    walls, move, point, old, x = c.walls, work.jet.move, c.points[0], c.points[1], c.points[2]
    for i in range(len(q)):
        old[i] = c.old[i, b]
        point[i] = old[i] + share * (q[i, b] - old[i] - move[i, b]) + math.sqrt(share) * move[i, b]
    reach = c.times[LENGTH] / (c.rows[VARIANCE, b] + 1e-300)
    if face >= 0:
        axis = walls.axes[face]
        _slide(dynamics, work.local.vol, axis, b, reach * (walls.faces[face, 0] - point[axis]), point)
        point[axis] = walls.faces[face, 0]
        confine(walls, old, point, c.points[2:], True)
    else:
        _approach(c, b, reach)
    return datum_at(walls, c.times[START] + share * c.times[LENGTH], point, x)


@part
def _slide(dynamics: Dynamics, v: np.ndarray, axis: int, b: int, size: float, point: np.ndarray) -> None:
    """Add size times that column of the covariance, unless that is diagonal. v is the volatility."""
    d = point.size
    for i in range(d if dynamics.model.full_vol or dynamics.root.size else 0):
        if dynamics.model.full_vol:
            for j in range(d):
                point[i] += size * v[i * d + j, b] * v[axis * d + j, b]
        else:
            point[i] += size * v[i, b] * v[axis, b] * dynamics.correlation[i, axis]


@part
def _approach(c: Contact, b: int, reach: float) -> None:
    """Take the first of `points` to a curved wall."""
    walls, point, x = c.walls, c.points[0], c.points[2]
    length = depth(walls, point, x)
    length = _way_to_wall(c, b, reach, length) if walls.shape == REGION else length
    for i in range(point.size if abs(length) < 1e99 else 0):
        point[i] -= length * reach * c.way[i, b]
    left = depth(walls, point, x)
    if walls.shape == BALL:
        rescale(walls, point, x, walls.radius / (walls.radius - left + 1e-300))
    elif not left > 0 and not (-left < abs(length) / 2 and abs(datum_at(walls, c.times[START], point, x)) < math.inf):
        confine(walls, c.points[1], point, c.points[2:], False)  # it missed, or the value is defined inside only
