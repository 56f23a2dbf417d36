"""A sample seen through standardised features, split into paths to fit on and paths to judge by."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...paths.clock import splines
from ...paths.lanes import LANES
from ..surrogate.basis import Layout, Term, design
from ..surrogate.features import Feature, Features
from ..surrogate.jets import evaluate_features
from ..walk.engine import Engine
from ..walk.sample import Sample

CENTRE_SPLINES = 7
BIN, MAX_BINS, QUIET = 64, 32, 0.3  # paths in a bin of like v; no bin has less than this share of the mean noise
CHUNK = 32  # blocks in one matrix product


class Moments(NamedTuple):
    """Sums over paths of the products of terms and target. The last row and column are the target's."""

    train: np.ndarray
    held: np.ndarray


def train_blocks(sample: Sample) -> int:
    """How many blocks are for fitting. The rest are held out."""
    return len(sample.states) - len(sample.states) // 4


class Data:
    def __init__(self, engine: Engine, sample: Sample, features: list[Feature], target: np.ndarray) -> None:
        self.engine, self.features, self.clock = engine, features, sample.clock
        self.roots = _root_weights(sample) if engine.events.has_values else None
        self.mean = np.average(target, axis=1, weights=None if self.roots is None else self.roots**2)
        self.target = target - self.mean[:, None]
        self.blocks, self.split = len(sample.states), train_blocks(sample)
        # An error in z at time t shows in v in proportion to t, the variance of the cloud. Undo that.
        horizon, times = engine.problem.horizon, sample.times
        weights = (np.gradient(times) / horizon + 0.25 / times.size) / (times / horizon + 0.15)
        # v leaps at an event, so each date is then a knot. The dates just before one have kinks, like the horizon.
        self.knots = times if engine.events.times.size else times[:0]
        self.brinks = np.append(np.isin(times[1:], engine.events.dates), False)
        self.weights = weights / weights.sum()

        packed = Features.of(features, engine.dim, engine.functions)
        dates = range(times.size)
        shapes = np.eye(times.size) if self.knots.size else splines(sample.clock, CENTRE_SPLINES)
        evaluate = partial(evaluate_features, engine.dynamics, packed)
        self.values = engine.map(lambda n: evaluate(times[n], sample.blocks(n)), dates)
        self.centre = np.linalg.pinv(shapes) @ np.array(engine.map(lambda v: v.mean(axis=(0, 2)), self.values))
        squares = engine.map(lambda pair: _centre(*pair), zip(self.values, shapes @ self.centre, strict=True))
        self.scale = np.sqrt(np.max(squares, axis=0) / sample.paths)
        self.usable = np.isfinite(self.scale) & (self.scale > 1e-11 * np.abs(self.centre).max(axis=0))
        engine.map(lambda values: np.divide(values, self.scale[:, None], out=values), self.values)
        engine.work += 0.01 + sample.paths * times.size * (15 * engine.dim + 200) * 1e-9

    def design(self, layout: Layout, date: int, start: int, stop: int) -> np.ndarray:
        """Return the terms, then the target, on the paths of the blocks from `start` to `stop`."""
        out = np.empty((len(layout.rows) + 1, (stop - start) * LANES))
        design(layout, self.values[date][start:stop], layout.table(), out)
        out[-1] = self.target[date, start * LANES : stop * LANES]
        if self.roots is not None:
            out *= self.roots[date, start * LANES : stop * LANES]
        return out

    def moments(self, terms: Sequence[Term], dates: Sequence[int]) -> Moments:
        layout, size = Layout.of(terms, len(self.features)), len(terms) + 1
        out = np.zeros((2, len(dates), size, size))

        def task(k: int) -> None:
            for part, (start, stop) in enumerate(((0, self.split), (self.split, self.blocks))):
                for block in range(start, stop, CHUNK):
                    rows = self.design(layout, dates[k], block, min(block + CHUNK, stop))
                    out[part, k] += np.dot(rows, rows.T)  # `@` keeps the GIL when its result is small

        self.engine.map(task, range(len(dates)))
        self.engine.work += len(dates) * self.blocks * LANES * size * (0.03 * size + 2) * 1e-9
        return Moments(*out)


def _root_weights(sample: Sample) -> np.ndarray:
    """The roots of weights that even out the noise of Y, which is taken as a function of v at each date.

    A choice needs v to be right where Y is quiet too, as it is where paths soon stop.
    """
    roots, bins = np.ones(sample.target.shape), min(sample.paths // BIN, MAX_BINS)
    for root, v, y in zip(roots, sample.fitted, sample.target, strict=True):
        if np.ptp(v) > 0:
            order = np.argsort(v, kind="stable")[: v.size // bins * bins].reshape(bins, -1)
            noise = np.abs(y - v)[order].mean(axis=1)
            root /= np.interp(v, v[order].mean(axis=1), noise) + QUIET * noise.mean() + 1e-300
            root /= np.sqrt(np.mean((root / root.max()) ** 2)) * root.max()
    return roots


def _centre(values: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Subtract in place, and return each feature's sum of squares."""
    values -= centre[:, None]
    return np.einsum("kfb,kfb->f", values, values)


def roughness(terms: Sequence[Term]) -> np.ndarray:
    """How hard to shrink each term. Wiggly terms harm z more than they help v."""
    return np.array([float(sum(degree for _, degree in term)) ** 2 for term in terms])
