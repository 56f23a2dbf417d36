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
ALIKE = 0.5  # of the slopes' squares: what an axis must carry
# In high dimension so many random directions are tried first. Slopes with no axis would show a share of about 1 / 4.
SKETCH, PROMISING = 8, 1 / 3


def find_axis(engine: Engine, level: int) -> np.ndarray:
    """The leading direction of R's slopes in the start, each from one path walked again with the same noise."""
    d = engine.dim
    if not 1 < d <= MAX_DIM:
        return engine.axis
    level = level if engine.dynamics.general else max(level - 2, 0)  # whose steps are exact
    course, rng = Course(engine, Surrogate.constant(engine.structure.y_typical), level), engine.rng()
    keys, start = new_keys(rng, 1, course.bridge.dimensions), engine.starts(1, rng)
    sigma = respond(engine.dynamics, 0.0, start[0, :, 0], np.eye(d))[1]
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2))

    walker, motion = course.kit(generator(seeds))
    stream = motion.stream.copy()

    def values(move: np.ndarray) -> np.ndarray:
        motion.stream[:], out = stream, np.empty((WEIGHT + 1, 1, LANES))
        moved = start + NUDGE * engine.problem.horizon**0.5 * move[:, None]
        couple(walker, course.bridge, motion, NO_TWIN, keys, np.zeros((1, 2), np.int64), moved, 0, NO_ENDS, out)
        return out[BARE_FINE, 0]

    def leading(moves: np.ndarray) -> tuple[np.ndarray, float]:
        """The mixture of the moves that the slopes share most, and its share."""
        engine.work += (len(moves) + 1) * LANES * course.path_cost
        slopes = np.array([values(move) for move in moves]) - values(np.zeros(d))
        lengths = np.linalg.norm(slopes := np.nan_to_num(slopes, posinf=0.0, neginf=0.0), axis=0)
        if not (moved := lengths > 1e-6 * lengths.max()).any():
            return engine.axis, 0.0
        mixtures, strengths, _ = np.linalg.svd(slopes[:, moved] / lengths[moved], full_matrices=False)
        return mixtures[:, 0], float(strengths[0] ** 2 / moved.sum())

    if d > 2 * SKETCH and leading(np.linalg.qr(rng.standard_normal((d, SKETCH)))[0].T @ sigma.T)[1] < PROMISING:
        return engine.axis
    axis, share = leading(sigma.T)
    return axis if share > ALIKE else engine.axis
