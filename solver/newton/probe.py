"""Measure the bias that the surrogate's error leaves: the integral of D rho along the paths.

At a point of a path, pairs of paths start a little to either side and run to the horizon on one noise. The
mean of R - v over a pair estimates u - v there, and its difference one component of z - w. Nothing here is
fitted, so an error that the sparse grid cannot represent is seen like any other.

rho is quadratic, so the noise of these estimates would bias it. The jackknife over two halves of the pairs
removes that bias for a smooth driver, and errs on the large side at a kink.
"""

import numpy as np

from .engine import Engine
from .lanes import LANES
from .linear import SUBSPACE
from .surrogate import Surrogate
from .survey import call_rows
from .walk import DISCOUNT, branch

STRATA = 16  # of time, in one batch
OFFSET = 0.15  # of a pair's starts, as a share of the spread left before the horizon


class Probe:
    def __init__(self, engine: Engine, surrogate: Surrogate, steps: int) -> None:
        self.engine, self.steps, self.fit = engine, steps, engine.fit(surrogate, steps)
        structure = engine.structure
        self._directions = structure.directions if structure.mode == SUBSPACE else None
        self._rank = engine.dim if self._directions is None else len(self._directions)
        self._pairs = 2 * max(1, min(round(self._rank**0.5 / 2), 8))
        self.batch_cost = STRATA * LANES * (self._pairs + 0.5) * steps * engine.step_cost(self.fit)
        self._units: list[tuple[float, float]] = []

    @property
    def batches(self) -> int:
        return len(self._units) // STRATA

    def add(self, batches: int) -> None:
        items = [(k % STRATA, self.engine.rng()) for k in range(batches * STRATA)]
        self._units += self.engine.map(lambda item: self._unit(*item), items)
        self.engine.work += batches * self.batch_cost

    def _unit(self, stratum: int, rng: np.random.Generator) -> tuple[float, float]:
        """Estimate the integrals of D rho and of its size, from a block of points at one random date."""
        engine, times = self.engine, self.fit.times
        date = int((stratum + rng.random()) / STRATA * self.steps)
        size = OFFSET * (times[-1] - times[date]) ** 0.5
        signs = rng.integers(2, size=(self._pairs, self._rank, LANES)) * 2.0 - 1
        signs = signs if self._directions is None else self._directions.T @ signs
        trunk, out = engine.walker(self.fit, rng), np.empty((self._pairs, 2, LANES))
        branch(trunk, engine.starts(1, rng)[0], date, size * signs, out)

        dy = out.mean(axis=1).reshape(2, -1, LANES).mean(axis=1)
        dz = (signs * (out[:, :1] - out[:, 1:]) / (2 * size)).reshape(2, -1, engine.dim, LANES).mean(axis=1)

        def rho(dy: np.ndarray, dz: np.ndarray) -> np.ndarray:
            y, z, tangent = trunk.work.y + dy, trunk.work.z + dz, trunk.tangent
            f = call_rows(engine.dynamics.model.driver, times[date], trunk.work.local.x.T, y, z.T)
            return f - tangent.source - tangent.rate * y - np.sum(tangent.theta * z, axis=0)

        values = 2 * rho(dy.mean(axis=0), dz.mean(axis=0)) - (rho(dy[0], dz[0]) + rho(dy[1], dz[1])) / 2
        values *= trunk.noted[0, DISCOUNT] * self.steps * (times[date + 1] - times[max(date - 1, 0)]) / 2
        return float(values.mean()), float(np.abs(values.reshape(4, -1).mean(axis=1)).mean())

    @property
    def bias(self) -> float:
        return float(np.mean(self._units, axis=0)[0])

    @property
    def noise(self) -> float:
        """The 95% half-width of `bias`."""
        return 2.1 * float(np.std(self._units, axis=0, ddof=1)[0]) / len(self._units) ** 0.5

    def beyond(self, loss: float) -> float:
        """Allow for the terms after the second order, given the mean square of R - v.

        They shrink by about the ratio of rho to the error that causes it (Kantorovich's number). When that is
        not small, the expansion says nothing.
        """
        size = float(np.mean(self._units, axis=0)[1])
        ratio = size / loss**0.5 if loss > 0 else 0.0
        return 2 * ratio * size if ratio < 1 or size < 1e-9 else np.inf
