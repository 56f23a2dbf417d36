"""The directions in which g, f and the wall vary, and where g jumps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...compiling.calls import Function
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import Cloud, call_rows, differences, is_single, spread_of, spread_out, wall_points
from .dated import glimpses

DATED_POINTS, WALL_POINTS = 8, 64  # the first, for each date and value
POINTS, CHORDS, NORMALS = 192, 512, 12
STEP, SINGLE_STEP = 1e-5, 1e-2  # of differences, as a share of the spread, in float64 and float32
CLEAR = 1e-9  # a difference below this share of the value is mostly rounding
MAX_JUMPS = 48  # that are followed to the end
LEAST_JUMP = 1e-5  # of the value
FIRST_HALVINGS, HALVINGS = 10, 41  # of a chord: after all of them, a jump is known to rounding

Scalar = Callable[[np.ndarray], np.ndarray]  # of rows of states


@dataclass(frozen=True, eq=False)
class Slopes:
    """Points q where a function varies, and its gradients there. Those of a jump are its normals.

    Gradients are taken in q / spread and have length 1, so that every point has the same say.
    """

    q: np.ndarray
    gradients: np.ndarray


@dataclass(frozen=True, eq=False)
class Landscape:
    logs: np.ndarray  # which coordinates of the state are logarithms
    centre: np.ndarray  # of the states at the horizon
    spread: np.ndarray
    terminal: Slopes  # of g, and of the values that events and the obstacle give
    driver: Slopes  # of f, and of the wall's value or flux
    jumps: np.ndarray  # states at which g jumps
    edges: Slopes  # some of those, with the normals there
    wall: Slopes  # its normals, where paths may reach it
    cornered: bool  # u jumps where the wall meets the horizon

    @classmethod
    def of(cls, engine: Engine, sample: Sample) -> "Landscape":
        model, ends = engine.dynamics.model, sample.points(-1)
        centre, spread, cloud = ends.mean(axis=0), spread_of(ends), Cloud.of(engine, sample, POINTS)
        q = spread_out(engine, ends[:POINTS], centre, engine.rng())
        driver = _slopes(engine, model.driver, cloud.t, cloud.q, np.where(cloud.y == 0, cloud.y_size, cloud.y), spread)

        def g(states: np.ndarray) -> np.ndarray:
            return call_rows(model.terminal, 0.0, engine.dynamics.to_space(states))

        terminal = _slopes(engine, model.terminal, 0.0, q, 0.0, spread)
        jumps, normals, steepest = _edges(engine, g, ends[:CHORDS], centre, spread)
        if len(terminal.q) < POINTS // 4 and not len(jumps):  # g is mostly flat: look where it is steepest
            terminal = _slopes(engine, model.terminal, 0.0, np.vstack([q, steepest[:POINTS]]), 0.0, spread)
        found, places = [terminal, normals], [jumps]
        for t, points, y in glimpses(engine, sample, CHORDS // 4) if engine.events.has_values else []:
            for level in np.quantile(y, [0.0, 1.0]) + engine.events.size * np.array([-1.0, 1.0]):
                value = partial(_value, engine, t, level)
                jumps, edges, _ = _edges(engine, value, np.tile(points[::2], (2, 1)), points[::2].mean(axis=0), spread)
                found += [_rises(value, points[:DATED_POINTS], spread), edges]
                places.append(jumps)
        walls, horizon, rim = engine.walls, engine.problem.horizon, wall_points(engine, ends[:CHORDS])
        wall, cornered = Slopes(rim, rim), False
        if len(rim):
            wall = _rises(walls.depths, rim[:WALL_POINTS], spread)
            if walls.datum.address:
                times = horizon * engine.rng().random(len(rim[:WALL_POINTS]))
                driver = _joined([driver, _slopes(engine, walls.datum, times, rim[:WALL_POINTS], 0.0, spread)])
            gaps = np.abs(g(rim) - walls.data(horizon, rim))
            cornered = walls.absorbing and bool(np.any(gaps > LEAST_JUMP * np.abs(sample.target).mean()))
        logs = engine.dynamics.geometric
        return cls(logs, centre, spread, _joined(found), driver, np.vstack(places), normals, wall, cornered)


def _joined(parts: list[Slopes]) -> Slopes:
    return Slopes(np.vstack([part.q for part in parts]), np.vstack([part.gradients for part in parts]))


def _edges(
    engine: Engine, g: Scalar, points: np.ndarray, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, Slopes, np.ndarray]:
    """Search chords between the points. Return where g jumps, its normals there, and where it is steepest."""
    far = spread_out(engine, points, centre, engine.rng())
    other = np.roll(spread_out(engine, points[::-1], centre, engine.rng()), 1, axis=0)
    low, high, change = _bisect(g, far, other, FIRST_HALVINGS)
    jumps, chords = _jumps(g, low, high, change, _usual(g(far)))
    normals = _normals(g, jumps[:NORMALS], chords[:NORMALS], spread) if len(jumps) else Slopes(jumps, jumps)
    return jumps, normals, low[change > 0]


def _value(engine: Engine, t: float, y: float, q: np.ndarray) -> np.ndarray:
    """Before the date t, if that after it is y."""
    engine.work += 1e-4 + 3 * len(q) * engine.call_cost
    return engine.events.before(engine.dynamics, t, q, np.full((len(q), 1), y))[:, 0] if len(q) else q[:, 0]


def _rises(g: Scalar, q: np.ndarray, spread: np.ndarray) -> Slopes:
    above, below = (g((q[:, None] + k * STEP * np.diag(spread)).reshape(-1, spread.size)) for k in (1, -1))
    return _clear(q, g(q), (above - below).reshape(q.shape) / 2)


def gradients(
    engine: Engine, function: Function, t: np.ndarray | float, q: np.ndarray, y: np.ndarray | float, steps: np.ndarray
) -> np.ndarray:
    """The changes of a function over `steps` in each coordinate of q, at z = 0."""
    x = engine.dynamics.to_space(q)
    engine.work += 2 * q.size * engine.call_cost
    return differences(function, t, x, y, 0 * q, steps * np.where(engine.dynamics.geometric, x, 1.0))


def _usual(values: np.ndarray) -> float:
    """The mean size at the points that were not moved out. Where a function is a small difference, its rounding is of
    this size."""
    return float(np.mean(np.abs(np.nan_to_num(values[::2], posinf=0.0, neginf=0.0))))


def _slopes(
    engine: Engine, function: Function, t: np.ndarray | float, q: np.ndarray, y: np.ndarray | float, spread: np.ndarray
) -> Slopes:
    values = call_rows(function, t, engine.dynamics.to_space(q), y, 0 * q)
    changes = gradients(engine, function, t, q, y, (SINGLE_STEP if is_single(values) else STEP) * spread)
    return _clear(q, values, changes)


def _clear(q: np.ndarray, values: np.ndarray, changes: np.ndarray) -> Slopes:
    length = np.linalg.norm(changes, axis=1)
    clear = np.isfinite(length) & (length > CLEAR * np.maximum(np.abs(values), _usual(values)))
    return Slopes(q[clear], changes[clear] / length[clear, None])


def _bisect(g: Scalar, low: np.ndarray, high: np.ndarray, halvings: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow the half of each chord over which g changes more. Return its ends, and the change that is left."""
    below, above = g(low), g(high)
    for _ in range(halvings):
        middle = (low + high) / 2
        value = g(middle)
        early = np.abs(value - below) > np.abs(above - value)
        low, below = np.where(early[:, None], low, middle), np.where(early, below, value)
        high, above = np.where(early[:, None], middle, high), np.where(early, value, above)
    return low, high, np.abs(above - below)


def _jumps(
    g: Scalar, low: np.ndarray, high: np.ndarray, before: np.ndarray, usual: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return points at which g jumps, and the chords on which they lie. A jump does not shrink with its chord.

    `before` is the change of g over each chord, and `usual` the size of g.
    """
    chords = high - low
    low, high, change = _bisect(g, low, high, 3)
    kept = (change > before / 2) & (change > LEAST_JUMP * np.maximum(np.abs(g(low)), usual)) & np.isfinite(change)
    kept &= np.cumsum(kept) <= MAX_JUMPS
    if kept.any():
        low, _, left = _bisect(g, low[kept], high[kept], HALVINGS - FIRST_HALVINGS)
        return low[left > change[kept] / 2], chords[kept][left > change[kept] / 2]
    return low[kept], chords[kept]


def _normals(g: Scalar, points: np.ndarray, chords: np.ndarray, spread: np.ndarray) -> Slopes:
    """Step aside in each coordinate, and see how far along its chord the jump has moved."""
    d, reach = spread.size, 100 * STEP
    aside = (points[:, None] + STEP * np.diag(spread)).reshape(-1, d)
    along = np.repeat(chords / np.linalg.norm(chords / spread, axis=1, keepdims=True), d, axis=0)
    found = _bisect(g, aside - reach * along, aside + reach * along, HALVINGS - FIRST_HALVINGS)[0]
    moved = np.sum((found - aside) * along / spread**2, axis=1).reshape(-1, d)
    kept = (np.abs(moved).max(axis=1) < 0.99 * reach) & moved.any(axis=1)
    return Slopes(points[kept], moved[kept] / np.linalg.norm(moved[kept], axis=1, keepdims=True))
