"""Points at which to ask the user's functions, and ways to ask at many at once."""

import dis
import functools
import types
from dataclasses import dataclass

import numpy as np

from ...compiling.calls import Function, call
from ...compiling.function import UserFunction
from ...machine.parts import entry
from ..walk.engine import Engine
from ..walk.sample import Sample

FAR = 8.0  # half of the points are moved out by up to this factor, to meet what paths rarely do
BY_NAME = {"locals", "vars", "eval", "exec"}


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points (t, q) on and beyond the paths, one a row, with plausible values of y and z."""

    t: np.ndarray
    q: np.ndarray
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    y_size: float
    z_size: float

    @classmethod
    def of(cls, engine: Engine, sample: Sample, count: int, in_x: bool = True, in_z: bool = True) -> "Cloud":
        """Every piece of the timeline gets its share of the points, however short it is.

        Without `in_x` or `in_z`, that argument is for a function that ignores it, and is the same in every row.
        """
        rng, (blocks, _, dim, lanes) = engine.rng(), sample.states.shape
        t = rng.choice(engine.timeline.grid(sample.level).times[:-1], count)
        date, block, lane = (
            np.searchsorted(sample.times, t, side="right") - 1,
            *rng.integers((blocks, lanes), size=(count, 2)).T,
        )
        if in_x:
            q = spread_out(engine, sample.states[block, date, :, lane], sample.states[0].mean(axis=2)[date], rng)
        else:
            q = np.tile(sample.states[0, 0, :, 0], (count, 1))
        y_size = float(np.sqrt(np.mean(sample.target**2))) or 1.0
        z_size = float(np.std(sample.target, axis=1).max())
        z_size = (max(z_size, 1e-3 * y_size) if z_size > 1e-12 * y_size else y_size) / engine.span**0.5
        z = rng.standard_normal((count, dim)) * (z_size / dim**0.5) if in_z else np.zeros((count, dim))
        return cls(t, q, engine.dynamics.to_space(q), sample.target[date, block * lanes + lane], z, y_size, z_size)


def spread_out(
    engine: Engine, q: np.ndarray, centre: np.ndarray, rng: np.random.Generator, most: float = FAR
) -> np.ndarray:
    """Move every other point away from the centre, but not out of the domain.

    Points with one centre are shuffled first: every other Sobol point lies on the same side.
    """
    q = rng.permutation(q) if centre.ndim == 1 else q
    moved = _stretched(engine, q, centre, rng, most)
    if engine.walls.shape:
        outside = engine.walls.depths(moved) <= 0
        way = engine.walls.confined(q[outside], moved[outside]) - q[outside]
        moved[outside] = q[outside] + rng.random((len(way), 1)) ** 0.5 * way
        moved = engine.walls.confined(q, moved)
    return moved


def wall_points(engine: Engine, q: np.ndarray, most: float = FAR) -> np.ndarray:
    """Where the wall stops the points, as they are moved away from their centre and from each other."""
    if not engine.walls.shape:
        return q[:0]
    rng = engine.rng()
    q = rng.permutation(q)
    centre = np.where(np.arange(len(q))[:, None] % 4 == 1, q.mean(axis=0), q[::-1])
    moved = _stretched(engine, q, centre, rng, most)
    outside = engine.walls.depths(moved) <= 0
    return engine.walls.confined(q[outside], moved[outside], nearest=False)


def wall_values(engine: Engine, q: np.ndarray, most: float = FAR) -> np.ndarray:
    """What a Dirichlet wall pays at those points, at random times."""
    if not engine.walls.absorbing:
        return np.empty(0)
    points = wall_points(engine, q, most)
    return engine.walls.data(engine.problem.horizon * engine.rng().random(len(points)), points)


def _stretched(engine: Engine, q: np.ndarray, centre: np.ndarray, rng: np.random.Generator, most: float) -> np.ndarray:
    factor = np.where(np.arange(len(q)) % 2, rng.uniform(1, most, len(q)), 1.0)
    moved, floors = centre + factor[:, None] * (q - centre), engine.dynamics.floors
    moved[:, floors] = np.abs(moved[:, floors])
    return moved


def spread_of(points: np.ndarray) -> np.ndarray:
    """Each coordinate's standard deviation, or where it has none, its size, or 1."""
    spread, size = points.std(axis=0), np.abs(points).max(axis=0)
    return np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0))


def is_single(values: np.ndarray) -> bool:
    """Whether a function seems to work in float32, so that its differences need longer steps."""
    values = values[np.isfinite(values)]
    return np.unique(values).size > 16 and bool(np.all(values.astype(np.float32) == values))


@entry
def _call_rows(function: Function, t: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(x)):
        out[k] = call(function, t[k], x[k], y[k], z[k], z[k])


def call_rows(
    function: Function, t: np.ndarray | float, x: np.ndarray, y: np.ndarray | float = 0.0, z: np.ndarray | None = None
) -> np.ndarray:
    """Evaluate a user's function that returns a number, at each row of x."""
    out, x = np.zeros(len(x)), np.ascontiguousarray(x)
    _call_rows(function, t + out, x, y + out, x if z is None else np.ascontiguousarray(z), out)
    return out


@entry
def _differences(
    function: Function, t: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray, moved: np.ndarray, steps: np.ndarray
) -> None:
    for k in range(len(x)):
        for i in range(x.shape[1]):
            kept = moved[k, i]
            moved[k, i] = kept + steps[k, i]
            above = call(function, t[k], x[k], y[k], z[k], z[k])
            moved[k, i] = kept - steps[k, i]
            steps[k, i] = (above - call(function, t[k], x[k], y[k], z[k], z[k])) / 2
            moved[k, i] = kept


def differences(
    function: Function,
    t: np.ndarray | float,
    x: np.ndarray,
    y: np.ndarray | float,
    z: np.ndarray,
    steps: np.ndarray,
    in_z: bool = False,
) -> np.ndarray:
    """The change of a user's function over a step in each coordinate of x, or of z: a row for each point."""
    x, z, out, zero = x.copy(), z.copy(), np.zeros(x.shape) + steps, np.zeros(len(x))
    _differences(function, t + zero, x, y + zero, z, z if in_z else x, out)
    return out


def reads(user: UserFunction, argument: str) -> bool:
    """False only if the code never names that argument, and no other value of it changes the result at a trial point.

    The trial is for code that finds its arguments by their names in a text, as `eval` does.
    """
    function, place = user.function, user.arguments.index(argument)
    if not isinstance(function, types.FunctionType) or function.__code__.co_argcount <= place:
        return True
    if _is_named(function.__code__, place):
        return True
    here, *others = user.points
    moved = [here._replace(**{argument: getattr(other, argument)}) for other in others]
    defined, values = user.where_defined([here, *moved])
    return len(defined) <= len(moved) or bool(np.any(values != values[0]))


@functools.lru_cache(maxsize=64)
def _is_named(code: types.CodeType, place: int) -> bool:
    name = code.co_varnames[place]
    used = (
        op.argval if isinstance(op.argval, tuple) else (op.argval,)
        for op in dis.get_instructions(code)
        if "FAST" in op.opname
    )
    return name in code.co_cellvars or not BY_NAME.isdisjoint(code.co_names) or any(name in names for names in used)
