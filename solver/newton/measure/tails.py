"""Look where plain paths do not go, for a rare payoff or a distant optimum that the estimate would miss.

Scouts are paths pushed up to REACH standard deviations along some direction, each with its likelihood ratio.
They only ever widen the interval. In high dimension they try few of the directions, so they are no proof.
"""

import numpy as np

from ...paths.lanes import LANES, to_lanes
from ..surrogate.features import RIDGE, Feature
from ..surrogate.function import Fit
from ..walk.engine import Engine
from ..walk.sample import Sample
from ..walk.steps import TOTAL, VALUE, record
from ..walk.survey import Cloud, call_rows

SCOUTS = 512
REACH = 6.0


class Tails:
    def __init__(self, engine: Engine, fit: Fit, candidates: list[Feature], sample: Sample) -> None:
        self.engine, rng = engine, engine.rng()
        self._cloud = Cloud.of(sample, LANES, rng)
        tilts = to_lanes(_directions(engine, candidates, rng) * REACH * rng.random((SCOUTS, 1)))
        tilts /= engine.problem.horizon**0.5
        books, logs = np.empty((len(tilts), 2, 3, LANES)), np.zeros((len(tilts), LANES))

        def task(item: tuple[slice, np.random.Generator]) -> None:
            part, rng = item
            starts = engine.starts(part.stop - part.start, rng)
            states = np.empty((len(starts), 2, engine.dim, LANES))
            record(engine.walker(fit, rng), starts, 0 * starts, tilts[part], states, books[part], logs[part])

        engine.map(task, engine.tasks(len(tilts)))
        engine.work += SCOUTS * (fit.times.size - 1) * engine.step_cost(fit)
        residual = (books[:, 1, TOTAL] - books[:, 0, VALUE]).ravel()
        # A ratio above 1 marks a scout that fell back among the plain paths, which speak for that region.
        far = np.isfinite(residual) & (logs.ravel() < 0)
        self._residual, self._log_ratio = residual[far], logs.ravel()[far]
        self._value = books[:, 1, TOTAL].ravel()[far]

    def unseen(self, low: float, high: float) -> float:
        """The part of E[R] that lies beyond the range of R on the plain paths, doubled."""
        beyond = self._residual - np.clip(self._residual, low, high)
        return 2 * abs(float(np.exp(self._log_ratio) @ beyond)) / SCOUTS

    def amplified(self, mean: float, deviation: float) -> float:
        """What the driver makes of the rare large values of R, beyond second order, doubled.

        For f = c |z|^2 / 2 the solution is exactly log E exp(c R) / c. For other drivers c is the curvature
        over the range of z that it would take to hedge such a value.
        """
        rare = np.abs(self._residual - mean) > 3 * deviation
        excess, log_ratio = self._residual[rare] - mean, self._log_ratio[rare]
        c = self._curvature(np.abs(excess).max()) if rare.any() else 0.0
        if not c:
            return 0.0
        x = c * excess
        third = np.exp(np.minimum(x + log_ratio, 700)) - np.exp(log_ratio) * (1 + x + x * x / 2)
        return 2 * float(np.log1p(np.sum(third[x > 0.01]) / SCOUTS)) / abs(c)

    def distant(self, y0: float) -> float:
        """How far beyond y0 the far scouts alone put log E exp(c R) / c, doubled, if that is beyond doubt.

        Newton's steps can settle on a near optimum and overlook a better one. Ask this of scouts sent under a
        constant surrogate, because a fit is not to be trusted that far out.
        """
        far = self._log_ratio < -5
        excess = self._value[far] - y0
        c = self._curvature(np.abs(excess).max()) if excess.any() else 0.0
        level = np.logaddexp.reduce(c * excess + self._log_ratio[far]) - np.log(SCOUTS) if c else 0.0
        return 2 * float(level) / abs(c) if level > 2 else 0.0

    def _curvature(self, size: float) -> float:
        engine, cloud = self.engine, self._cloud
        step = cloud.z / np.linalg.norm(cloud.z, axis=1, keepdims=True)
        size /= engine.problem.horizon**0.5
        x, driver = engine.dynamics.to_space(cloud.q), engine.dynamics.model.driver
        below, here, above = (call_rows(driver, cloud.t, x, cloud.y, cloud.z + k * size * step) for k in (-1, 0, 1))
        return float(np.mean(np.nan_to_num(below - 2 * here + above, posinf=0.0, neginf=0.0))) / size**2


def _directions(engine: Engine, candidates: list[Feature], rng: np.random.Generator) -> np.ndarray:
    """Unit vectors in the space of W: a third at random, and the rest to move coordinates and ridges."""
    d, dynamics = engine.dim, engine.dynamics
    ridges = np.array([np.ones(d), *(f.weights * dynamics.scale for f in candidates if f.kind == RIDGE)])
    kind = rng.integers(3, size=SCOUTS)
    directions = ridges[rng.integers(len(ridges), size=SCOUTS)] * (kind == 1)[:, None]
    directions[kind == 0, rng.integers(d, size=np.sum(kind == 0))] = 1.0
    if dynamics.root.size:
        directions = directions @ dynamics.root
    directions[kind == 2] = rng.standard_normal((np.sum(kind == 2), d))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.choice([-1, 1], (SCOUTS, 1))
