"""Measure the bias that the surrogate's error leaves: the integral of D rho along the paths.

At points of the paths, pairs estimate u - v and z - w. Nothing here is fitted, so an error that the surrogate cannot
represent is seen like any other.

rho is quadratic, so the noise of these estimates would bias it. Two independent halves of the pairs give two
ways to remove that bias, which agree for a smooth driver. At a kink one errs low and the other high. Left in, the
noise only raises |rho| where f is convex or concave, and that gives a bound.
"""

import math

import numpy as np

from ...paths.lanes import LANES
from ..survey.cloud import call_rows
from ..walk.engine import Course, Engine
from ..walk.linear import SUBSPACE
from ..walk.sample import Sample
from ..walk.steps import DATED
from .pairs import send_pairs

STRATA = 16  # of time, in one batch
EVEN = 0.3  # the share of the points that ignore the discount, which was measured under v and may be wrong
ACROSS, UNMOVED = 4, 1e-4  # so many blocks of pairs across the axis must show less than this share of those along it
EACH = -1  # as a number of groups: one for each direction
Z95 = 2.1  # Student's quantile, for one batch
BIAS, DOUBT, BOUND, SIZE, SQUARE = range(5)  # what a unit of work measures


class Probe:
    """Each half splits the directions of z that matter into `groups`, and sends one pair along each group."""

    def __init__(self, engine: Engine, course: Course, sample: Sample, growth: float, groups: int = 0) -> None:
        self.engine, self.course, self._growth = engine, course, growth
        structure, times = engine.structure, course.times
        self._directions = structure.directions if structure.mode == SUBSPACE else None
        if self._directions is None and self._is_along_axis():
            self._directions = engine.axis[None]
        self.rank = engine.dim if self._directions is None else len(self._directions)
        self.groups = max(groups if groups > 0 else self.rank if groups else min(round(self.rank**0.5 / 3), 8), 1)
        self.batch_cost = STRATA * (3e-4 + LANES * ((1 + bool(self.rank)) * self.groups + 0.5) * course.path_cost)
        # The time that each date stands for, and its chance to be drawn: higher where the discount leaves weight.
        self._spans = (times[1:] - np.append(0.0, times[:-2])) / 2
        logs = np.log(np.clip(np.nan_to_num(sample.discounts), 1e-300, 1.0))
        felt = np.exp(np.interp(times[:-1], sample.steps, logs))
        self._chances = EVEN / course.steps + (1 - EVEN) * felt / felt.sum()
        self._units = np.empty((0, 5))
        self.add(1)

    @property
    def batches(self) -> int:
        return len(self._units) // STRATA

    def add(self, batches: int) -> None:
        items = [(k % STRATA, self.engine.rng()) for k in range(batches * STRATA)]
        self._units = np.vstack([self._units, *self.engine.map(lambda item: self._unit(*item), items)])
        self.engine.work += batches * self.batch_cost
        self._means = self._units.mean(axis=0).tolist()
        self._noises = (Z95 * self._units.std(axis=0, ddof=1) / len(self._units) ** 0.5).tolist()

    def _is_along_axis(self) -> bool:
        """Whether R - v changes with no move across the axis, so that z - w has no other component."""
        engine, rng = self.engine, self.engine.rng()
        if engine.dim == 1 or not engine.axis.any():
            return False
        directions = rng.standard_normal((ACROSS + 1, LANES, engine.dim))
        directions -= np.multiply.outer(directions @ engine.axis, engine.axis)
        directions[0] = engine.axis
        engine.work += 2 * (ACROSS + 1) * LANES * self.course.path_cost
        slopes = np.abs(send_pairs(engine, self.course, 0, directions.mT, self._growth, rng).slopes)
        return bool(slopes[1:].max() < UNMOVED * slopes[0].max())

    def sharper(self) -> int:
        """The next number of groups. With one direction a group, none leaks noise into another."""
        return self.rank if self.groups < self.rank <= 8 * self.groups else 4 * self.groups

    def _signs(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return half x group x dim x lane offsets, and the same divided by how often each direction is used."""
        slots = max(self.groups, self.rank)
        group = rng.permuted(np.broadcast_to(np.arange(slots)[:, None] % self.groups, (2, slots, LANES)), axis=1)
        signs = np.zeros((2, self.groups, self.rank, LANES))
        if self.rank:
            half, slot, lane = np.indices(group.shape)
            signs[half, group, slot % self.rank, lane] = rng.choice([-1.0, 1.0], group.shape)
        weights = signs / np.abs(signs).sum(axis=1, keepdims=True)
        return (
            (signs, weights) if self._directions is None else (self._directions.T @ signs, self._directions.T @ weights)
        )

    def _unit(self, stratum: int, rng: np.random.Generator) -> np.ndarray:
        """Estimate the integrals over time from a block of points at one random date."""
        engine, course = self.engine, self.course
        date = min(int(np.searchsorted(np.cumsum(self._chances), (stratum + rng.random()) / STRATA)), course.steps - 1)
        signs, weights = self._signs(rng)
        pairs = send_pairs(engine, course, date, signs.reshape(-1, engine.dim, LANES), self._growth, rng)
        dy = pairs.means.reshape(2, -1, LANES).mean(axis=1)
        dz = np.sum(weights * pairs.slopes.reshape(2, -1, 1, LANES), axis=1)

        # The remainder at these combinations of the two halves' estimates.
        mixes, work, tangent = (
            np.array([[0.5, 0.5], [0.5, -0.5], [-0.5, 0.5], [1, 0], [0, 1]]),
            pairs.trunk.work,
            pairs.trunk.tangent,
        )
        w = work.z * bool(course.fit.scale.size)  # a constant has no slope, at whatever z its tangent was taken
        y, z = work.y + mixes @ dy, w + np.tensordot(mixes, dz, 1)
        x, rows = np.tile(work.local.x.T, (len(mixes), 1)), z.mT.reshape(-1, engine.dim)
        f = call_rows(engine.dynamics.model.driver, course.times[date], x, y.ravel(), rows).reshape(y.shape)
        rho = f - tangent.source - tangent.rate * y - np.sum(tangent.theta * z, axis=1)
        # Noise may push a few estimates out of the driver's domain. More than a few leave the bias unknown.
        outside = np.isnan(f)
        rho = np.where(outside, 0.0, rho) if outside.mean() < 0.1 else rho

        both, *others = rho * pairs.weight * self._spans[date] / self._chances[date]
        polarised, jackknife = both - (others[0] + others[1]) / 2, 2 * both - (others[2] + others[3]) / 2
        halves = polarised.reshape(2, -1).mean(axis=1)
        size = np.mean(halves * np.sign(halves[::-1]))  # as |rho|, but noise does not raise it
        square = np.mean(pairs.weight * pairs.trunk.books[0, DATED] * dy[0] * dy[1])
        return np.array([polarised.mean(), np.mean(jackknife - polarised), np.abs(both).mean(), size, square])

    @property
    def _bounded(self) -> bool:
        """Whether the bound says more than the estimate."""
        return self._means[BOUND] + self._noises[BOUND] < abs(self._means[BIAS]) + self._noises[BIAS] + abs(
            self._means[DOUBT]
        )

    @property
    def bias(self) -> float:
        bias = min(max(self._means[BIAS], -self._means[BOUND]), self._means[BOUND])
        return bias if math.isfinite(bias) else 0.0

    @property
    def noise(self) -> float:
        """The part of the error that more batches reduce."""
        return self._noises[BOUND if self._bounded else BIAS]

    @property
    def doubt(self) -> float:
        """The part that comes from the noise of the pairs, which more groups reduce."""
        return self._means[BOUND] - abs(self.bias) if self._bounded else abs(self._means[DOUBT])

    def beyond(self, loss: float, rounding: float) -> float:
        """Allow for the terms after the second order, given the mean square of R - v.

        They shrink by about the ratio of rho to the error that causes it (Kantorovich's number). When that is
        not small, the expansion says nothing.
        """
        size = min(max(self._means[SIZE], abs(self._means[BIAS]) - self._noises[BIAS], 0.0), self._means[BOUND])
        cause = max(loss, self._means[SQUARE]) ** 0.5 + rounding + 1e-300
        return 2 * min(size / cause, 1.0) * size if size - self._noises[SIZE] < cause else np.inf
