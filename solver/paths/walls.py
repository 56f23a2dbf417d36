"""A problem's domain, in the coordinates of the state.

The *depth* of a point is above 0 inside, and falls to 0 at the wall with a slope. A box is a list of *faces*, each a
bound on one coordinate.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiling.calls import Function, call
from ..compiling.compiler import compiled_functions
from ..compiling.jit import inner
from ..equation.domain import Ball, Box, Neumann, datum_of
from ..equation.problem import Problem
from ..machine.parts import entry, part
from ..machine.records import record
from .lanes import exp

OPEN, BOX, BALL, REGION = range(4)
HALVINGS = 40
INSIDE = 1e-10  # of its way there: how far short of the wall a point is left, so that rounding keeps it inside


@record
class Walls(NamedTuple):
    shape: int
    reflecting: bool
    geometric: np.ndarray
    logs: bool  # some coordinate is
    axes: np.ndarray  # of the faces
    faces: np.ndarray  # rows (bound, sign), whose depth is sign * (q - bound)
    centre: np.ndarray  # of a ball, in x
    radius: float
    level: Function
    datum: Function  # the value or the flux on the wall, unless that is `constant`
    constant: float
    obstacle: Function  # a path may stop just before the wall, so this bounds the wall's value too

    @classmethod
    def of(cls, problem: Problem, geometric: np.ndarray) -> "Walls":
        """The problem must have been compiled."""
        domain, named, none = problem.domain, compiled_functions(problem._constants), Function()
        shapes = np.empty(0, int), np.empty((0, 2)), np.empty(0), 0.0, none
        walls = cls(OPEN, False, geometric, bool(geometric.any()), *shapes, none, 0.0, none)
        if domain is None or problem.boundary is None:
            return walls
        (name, datum), reflecting = datum_of(problem.boundary), isinstance(problem.boundary, Neumann)
        walls = walls._replace(
            reflecting=reflecting,
            level=named.get("domain.level", none),
            datum=named.get(name, none),
            constant=0.0 if callable(datum) else datum,
            obstacle=none if reflecting else named.get("obstacle", none),
        )
        if isinstance(domain, Ball):
            return walls._replace(shape=BALL, centre=domain.center + np.zeros(problem.dim), radius=domain.radius)
        if not isinstance(domain, Box):
            return walls._replace(shape=REGION)
        bounds = np.stack([bound + np.zeros(problem.dim) for bound in (domain.low, domain.high)], axis=1)
        with np.errstate(all="ignore"):
            bounds[geometric] = np.log(bounds[geometric])
        axes, sides = np.nonzero(np.isfinite(bounds))
        faces = np.stack([bounds[axes, sides], 1.0 - 2 * sides], axis=1)
        return walls._replace(shape=BOX if axes.size else OPEN, axes=axes.copy(), faces=faces)

    @property
    def absorbing(self) -> bool:
        return self.shape != OPEN and not self.reflecting

    @property
    def may_have_edges(self) -> bool:
        return self.shape == REGION or bool(self.axes.size and np.ptp(self.axes))

    def depths(self, q: np.ndarray) -> np.ndarray:
        """Of rows of states, as are the arguments below."""
        out = np.ones(len(q))
        if self.shape:
            _depths(self, np.ascontiguousarray(q), np.empty(q.shape[1]), out)
        return out

    def confined(self, inside: np.ndarray, q: np.ndarray, nearest: bool = True) -> np.ndarray:
        """Put those of q that lie outside on the wall: at its nearest point, or else on their way from `inside`."""
        if self.shape:
            q = q.copy()
            _confine(self, inside + 0 * np.nan_to_num(q), q, np.empty((2, q.shape[1])), nearest)
        return q

    def data(self, t: np.ndarray | float, q: np.ndarray) -> np.ndarray:
        out = np.zeros(len(q))
        _data(self, t + out, np.ascontiguousarray(q), np.empty(q.shape[1]), out)
        return out


@inner
def to_space(walls: Walls, q: np.ndarray, x: np.ndarray) -> None:
    for i in range(q.size):
        x[i] = q[i]
    for i in range(q.size * walls.logs):
        x[i] = exp(q[i]) if walls.geometric[i] else q[i]


@inner
def level_at(walls: Walls, x: np.ndarray) -> float:
    level = call(walls.level, 0.0, x, 0.0, x, x)
    return level if level == level else -1e100  # it need not be defined far outside


@part
def depth(walls: Walls, q: np.ndarray, x: np.ndarray) -> float:
    """Of one state. `x` is scratch space, and unless the domain is a box, ends as the state's x."""
    if walls.shape == BOX:
        least = 1e300
        for k in range(walls.axes.size):
            least = min(least, walls.faces[k, 1] * (q[walls.axes[k]] - walls.faces[k, 0]))
        return least
    to_space(walls, q, x)
    if walls.shape == REGION:
        return level_at(walls, x)
    square = 0.0
    for i in range(q.size):
        square += (x[i] - walls.centre[i]) ** 2
    return walls.radius - math.sqrt(square)


@part
def datum_at(walls: Walls, t: float, q: np.ndarray, x: np.ndarray) -> float:
    to_space(walls, q, x)
    value = call(walls.datum, t, x, 0.0, x, x) if walls.datum.address else walls.constant
    floor = call(walls.obstacle, t, x, 0.0, x, x) if walls.obstacle.address else value
    return floor if floor > value else value


@part
def rescale(walls: Walls, q: np.ndarray, x: np.ndarray, factor: float) -> None:
    """Multiply the way from a ball's centre to the state, whose x is given."""
    for i in range(q.size):
        q[i] = walls.centre[i] + factor * (x[i] - walls.centre[i])
    for i in range(q.size * walls.logs):
        q[i] = math.log(max(q[i], INSIDE * x[i])) if walls.geometric[i] else q[i]


@part
def confine(walls: Walls, inside: np.ndarray, q: np.ndarray, spare: np.ndarray, nearest: bool) -> None:
    """As `Walls.confined`, for one state and in place. `spare` has two rows."""
    x, trial = spare[0], spare[1]
    beyond = -depth(walls, q, x)
    if not beyond >= 0:
        return
    if nearest and walls.shape == BOX:
        for k in range(walls.axes.size):
            i, bound = walls.axes[k], walls.faces[k, 0]
            if walls.faces[k, 1] * (q[i] - bound) <= 0:
                q[i] = bound + INSIDE * (inside[i] - bound)
    elif nearest and walls.shape == BALL:
        rescale(walls, q, x, (1 - INSIDE) * walls.radius / (walls.radius + beyond))
    else:
        share, half = 0.0, 0.5
        for _ in range(HALVINGS):
            for i in range(q.size):
                trial[i] = inside[i] + (share + half) * (q[i] - inside[i])
            share, half = share + half * (depth(walls, trial, x) > 0), half / 2
        for i in range(q.size):
            q[i] = inside[i] + share * (q[i] - inside[i])


@entry
def _depths(walls: Walls, q: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(q)):
        out[k] = depth(walls, q[k], x)


@entry
def _confine(walls: Walls, inside: np.ndarray, q: np.ndarray, spare: np.ndarray, nearest: bool) -> None:
    for k in range(len(q)):
        confine(walls, inside[k], q[k], spare, nearest)


@entry
def _data(walls: Walls, t: np.ndarray, q: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(q)):
        out[k] = datum_at(walls, t[k], q[k], x)
