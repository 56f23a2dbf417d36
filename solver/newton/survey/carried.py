"""Whether lines that carry the equation near the paths still do so far away."""

from functools import partial

import numpy as np

from ..surrogate.features import Feature, Features
from ..surrogate.jets import line_at
from ..walk.engine import Engine
from ..walk.sample import Sample
from .candidates import slope_of
from .cloud import call_rows, spread_of

PLACES = np.sinh(np.linspace(-7, 7, 1025))  # along a line, in standard deviations
MISMATCH = 0.01  # of a function's range over the points, which allows for the interpolation between places


def is_carried(engine: Engine, pilot: Sample, lines: list[Feature], points: np.ndarray) -> bool:
    """Whether g and f at those states are the sums of what they are on the lines, where each feature is the same."""
    dynamics, centre, spread = engine.dynamics, pilot.points(-1, 1)[0], spread_of(pilot.points(-1))
    duals = np.linalg.pinv([slope_of(line, centre, dynamics.geometric) * spread for line in lines]).T
    ways = duals / np.linalg.norm(duals, axis=1, keepdims=True) * spread
    shadows = [
        centre + _places(engine, line, centre, way, points)[:, None] * way
        for line, way in zip(lines, ways, strict=True)
    ]
    x = dynamics.to_space(np.vstack([points, np.tile(centre, (len(points), 1)), *shadows]))
    g, middle = partial(call_rows, dynamics.model.terminal, 0.0), engine.problem.horizon / 2
    for values in (g(x), call_rows(dynamics.model.driver, middle, x, engine.structure.y_typical, 0 * x)):
        changes = values.reshape(-1, len(points)) - values[len(points)]
        if np.any(np.abs(changes[0] - changes[2:].sum(axis=0)) > MISMATCH * np.abs(changes).max()):
            return False
    return True


def _places(engine: Engine, line: Feature, centre: np.ndarray, way: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where along that way the feature has the value that it has at each point."""
    packed = Features.of([line], engine.dim, {})
    wanted, along = (line_at(engine.dynamics, packed, q) for q in (points, centre + PLACES[:, None] * way))
    first = int(np.nan_to_num(along, nan=np.inf).argmin())  # a radius falls before it rises
    return np.interp(wanted, along[first:], PLACES[first:])
