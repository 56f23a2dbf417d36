"""Measure the bias that the surrogate's error leaves: the integral of D rho along the paths.

At a point of a path, pairs of paths start a little to either side and run to the horizon on one noise. The
mean of R - v over a pair estimates u - v there, and its difference one component of z - w. Nothing here is
fitted, so an error that the sparse grid cannot represent is seen like any other.

rho is quadratic, so the noise of these estimates would bias it. Two independent halves of the pairs give two
ways to remove that bias, which agree for a smooth driver. At a kink one errs low and the other high.
"""

import numpy as np

from ...paths.lanes import LANES
from ..surrogate.function import Fit
from ..walk.engine import Engine
from ..walk.linear import SUBSPACE
from ..walk.steps import DISCOUNT, branch
from ..walk.survey import call_rows

STRATA = 16  # of time, in one batch
OFFSET = 0.15  # of a pair's starts, as a share of the spread left before the horizon
BIAS, DOUBT, SIZE, SQUARE = range(4)  # what a unit of work measures


class Probe:
    """Each half splits the directions of z that matter into `groups`, and sends one pair along each group."""

    def __init__(self, engine: Engine, fit: Fit, groups: int = 0) -> None:
        self.engine, self.fit, self.steps = engine, fit, fit.times.size - 1
        structure = engine.structure
        self._directions = structure.directions if structure.mode == SUBSPACE else None
        self._rank = engine.dim if self._directions is None else len(self._directions)
        self.groups = max(groups or min(round(self._rank**0.5 / 3), 8), 1)
        self.batch_cost = STRATA * LANES * (2 * self.groups + 0.5) * self.steps * engine.step_cost(fit)
        self._units: list[np.ndarray] = []
        self.add(1)

    @property
    def batches(self) -> int:
        return len(self._units) // STRATA

    def add(self, batches: int) -> None:
        items = [(k % STRATA, self.engine.rng()) for k in range(batches * STRATA)]
        self._units += self.engine.map(lambda item: self._unit(*item), items)
        self.engine.work += batches * self.batch_cost

    def sharper(self) -> int:
        """The next number of groups. With one direction a group, none leaks noise into another."""
        return self._rank if self.groups < self._rank <= 8 * self.groups else 4 * self.groups

    def _signs(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return half x group x dim x lane offsets, and the same divided by how often each direction is used."""
        slots = max(self.groups, self._rank)
        group = rng.permuted(np.broadcast_to(np.arange(slots)[:, None] % self.groups, (2, slots, LANES)), axis=1)
        signs = np.zeros((2, self.groups, self._rank, LANES))
        if self._rank:
            half, slot, lane = np.indices(group.shape)
            signs[half, group, slot % self._rank, lane] = rng.choice([-1.0, 1.0], group.shape)
        weights = signs / np.abs(signs).sum(axis=1, keepdims=True)
        return (
            (signs, weights) if self._directions is None else (self._directions.T @ signs, self._directions.T @ weights)
        )

    def _unit(self, stratum: int, rng: np.random.Generator) -> np.ndarray:
        """Estimate the integrals over time from a block of points at one random date."""
        engine, times = self.engine, self.fit.times
        date = int((stratum + rng.random()) / STRATA * self.steps)
        size, (signs, weights) = OFFSET * (times[-1] - times[date]) ** 0.5, self._signs(rng)
        trunk, out = engine.walker(self.fit, rng), np.empty((2, self.groups, 2, LANES))
        offsets = size * signs.reshape(-1, engine.dim, LANES)
        branch(trunk, engine.starts(1, rng)[0], date, offsets, out.reshape(-1, 2, LANES))
        dy = out.mean(axis=(1, 2))
        dz = np.sum(weights * (out[:, :, :1] - out[:, :, 1:]), axis=1) / (2 * size)

        def rho(first: float, second: float) -> np.ndarray:
            """The remainder at a combination of the two halves' estimates."""
            y, z = (trunk.work.y + first * dy[0] + second * dy[1], trunk.work.z + first * dz[0] + second * dz[1])
            f = call_rows(engine.dynamics.model.driver, times[date], trunk.work.local.x.T, y, z.T)
            values = f - trunk.tangent.source - trunk.tangent.rate * y - np.sum(trunk.tangent.theta * z, axis=0)
            # Noise may push a few estimates out of the driver's domain. More than a few leave the bias unknown.
            outside = np.isnan(f)
            return np.where(outside, 0.0, values) if outside.mean() < 0.1 else values

        both, discount = rho(0.5, 0.5), trunk.noted[0, DISCOUNT]
        weight = discount * self.steps * (times[date + 1] - times[max(date - 1, 0)]) / 2
        polarised = weight * (both - (rho(0.5, -0.5) + rho(-0.5, 0.5)) / 2)
        jackknife = weight * (2 * both - (rho(1, 0) + rho(0, 1)) / 2)
        magnitude = np.abs(polarised.reshape(2, -1).mean(axis=1)).mean()
        return np.array(
            [polarised.mean(), np.mean(jackknife - polarised), magnitude, np.mean(discount**2 * dy[0] * dy[1])]
        )

    def _mean(self, what: int) -> float:
        return float(np.mean(self._units, axis=0)[what])

    @property
    def bias(self) -> float:
        return self._mean(BIAS)

    @property
    def doubt(self) -> float:
        """How far the two ways of removing the noise disagree. More groups reduce it."""
        return abs(self._mean(DOUBT))

    @property
    def noise(self) -> float:
        """The 95% half-width of `bias`. More batches reduce it."""
        return 2.1 * float(np.std(self._units, axis=0, ddof=1)[BIAS]) / len(self._units) ** 0.5

    def beyond(self, loss: float, rounding: float) -> float:
        """Allow for the terms after the second order, given the mean square of R - v.

        They shrink by about the ratio of rho to the error that causes it (Kantorovich's number). When that is
        not small, the expansion says nothing.
        """
        size = self._mean(SIZE)
        ratio = size / (max(loss, self._mean(SQUARE)) ** 0.5 + rounding + 1e-300)
        return 2 * ratio * size if ratio < 1 else np.inf
