"""The direction of W that R feels most, to which the first Sobol dimensions are turned."""

import numpy as np

from ...paths.dynamics import respond
from ...paths.lanes import LANES
from ...paths.noise import generator
from ...paths.sobol import new_keys
from ..surrogate.function import Surrogate
from ..walk.engine import Course, Engine
from ..walk.walks import BARE_FINE, NO_ENDS, NO_TWIN, WEIGHT, couple

NUDGE = 1e-3  # of W's spread at the horizon
MAX_DIM = 300


def find_axis(engine: Engine, level: int) -> np.ndarray:
    """The leading direction of R's slopes in the start, each from one path walked again with the same noise."""
    d = engine.dim
    if not 1 < d <= MAX_DIM:
        return engine.axis
    course, rng = Course(engine, Surrogate.constant(engine.structure.y_typical), level), engine.rng()
    keys, start = new_keys(rng, 1, course.bridge.dimensions), engine.starts(1, rng)
    sigma = respond(engine.dynamics, 0.0, start[0, :, 0], np.eye(d))[1]
    engine.work += (d + 1) * LANES * course.path_cost

    seeds = np.random.SeedSequence(rng.integers(2**63, size=2))

    walker, motion = course.kit(generator(seeds))
    stream = motion.stream.copy()

    def values(move: np.ndarray) -> np.ndarray:
        motion.stream[:], out = stream, np.empty((WEIGHT + 1, 1, LANES))
        moved = start + NUDGE * engine.problem.horizon**0.5 * move[:, None]
        couple(walker, course.bridge, motion, NO_TWIN, keys, np.zeros((1, 2), np.int64), moved, 0, NO_ENDS, out)
        return out[BARE_FINE, 0]

    slopes = np.nan_to_num(np.array([values(move) for move in sigma.T]) - values(np.zeros(d)), posinf=0.0, neginf=0.0)
    lengths = np.linalg.norm(slopes, axis=0)
    moved = lengths > 1e-6 * lengths.max()
    axis = (
        np.linalg.svd(slopes[:, moved] / lengths[moved], full_matrices=False)[0][:, 0] if moved.any() else engine.axis
    )
    alike = np.mean((axis @ slopes[:, moved] / lengths[moved]) ** 2) if moved.any() else 0.0
    return axis if alike > 0.5 else engine.axis
