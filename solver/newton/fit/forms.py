"""Features learnt from a sample: the linear and the quadratic function of the state that best give Y at each date.

They follow directions that turn with time, and hold a dense Hessian that no short list of ridges could.
"""

from functools import cached_property

import numpy as np

from ...paths.clock import splines
from ...paths.lanes import LANES
from ..surrogate.features import LINEAR, QUADRATIC, Feature
from ..walk.engine import Engine
from ..walk.sample import Sample
from .data import train_blocks

ITERATIONS = 8  # of conjugate gradients. Whitening makes the system nearly diagonal.
EXPLAINS = 0.5  # a form is offered if it leaves at most this share of what the simpler one leaves, on held-out paths
NEXT_TO_NOTHING = 0.02
SMOOTHING = 1e-6


def learn_forms(
    engine: Engine, sample: Sample, target: np.ndarray, count: int, last: Feature | None, quadratic: bool
) -> tuple[list[Feature], bool]:
    """`last` is the quadratic form of the last round, which the new one corrects. Both have `count` splines in time.

    Also say whether the forms leave next to nothing.
    """
    d, clock, split = engine.dim, np.append(sample.clock, 1.0), train_blocks(sample) * LANES
    shapes, target = splines(clock, count), np.vstack([target, sample.ends])
    centre = np.linalg.lstsq(shapes, sample.states.mean(axis=(0, 3)))[0]
    old = np.zeros((clock.size, d * quadratic, d))
    if last is not None:
        table = last.table.reshape(-1, d + 2, d)
        old = np.tensordot(splines(clock, len(table)), table[:, 2:], 1)
    dates = engine.map(lambda n: _Date(sample.columns(n) - shapes[n] @ centre, target[n], split), range(clock.size))
    engine.work += clock.size * (2e-4 + sample.paths * (20 * d + 0.1 * d * d) * (1 + quadratic * ITERATIONS) * 1e-9)
    # The error of a slope goes as one over the cloud's width, and that of a curvature as its square.
    widths = np.array([date.variances for date in dates])
    widths = np.mean(widths / (widths.max(axis=0) + 1e-300), axis=1)

    def form(kind: int, matrices: np.ndarray) -> tuple[Feature, float]:
        slopes = _smooth(
            shapes, widths**0.5, np.array(engine.map(lambda n: dates[n].slope(matrices, shapes[n]), range(clock.size)))
        )
        loss = sum(date.held_loss(row @ slopes, matrices, row) for date, row in zip(dates[:-1], shapes, strict=False))
        table = np.concatenate([centre[:, None], slopes[:, None], matrices], axis=1)
        return Feature(kind, table=table.ravel()), loss

    linear, loss = form(LINEAR, np.zeros((count, 0, d)))
    whole = target[:-1, split:].var(axis=1).sum()
    found = [linear] if loss < EXPLAINS * whole else []
    if quadratic:
        # g has no noise, so go back from the horizon, and offer each date the correction of the one after it.
        matrices = old.copy()
        for n in reversed(range(clock.size)):
            later = min(n + 1, clock.size - 1)
            matrices[n] = dates[n].curvature([old[n], old[n] + matrices[later] - old[later]])
        curved, left = form(QUADRATIC, _smooth(shapes, widths**2, matrices))
        if left < (1.0 if last else EXPLAINS) * loss or (last and loss < NEXT_TO_NOTHING * whole):
            found, loss = [curved], left
    return found, bool(loss < NEXT_TO_NOTHING * whole)


def _smooth(shapes: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    bends = np.diff(np.eye(shapes.shape[1]), 2, axis=0)
    weighted = shapes.T * (weights / weights.max())
    return np.tensordot(np.linalg.solve(weighted @ shapes + SMOOTHING * bends.T @ bends, weighted), values, 1)


class _Date:
    """One date's points, less the moving centre, and their targets. The first `split` are for fitting."""

    def __init__(self, points: np.ndarray, target: np.ndarray, split: int) -> None:
        self.points, self.target, self.split = points, target, split
        self.centred = points[:split] - points[:split].mean(axis=0)
        covariance = np.dot(self.centred.T, self.centred) / split
        self.variances = covariance.diagonal()
        scale = np.sqrt(self.variances)
        scale = np.where(scale > 1e-9 * np.abs(points).max(axis=0), scale, np.inf)
        values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
        kept = values > 1e-8
        self.whitening = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]

    @cached_property
    def white(self) -> np.ndarray:
        return self.centred @ self.whitening

    def _quadratic(self, part: slice, matrix: np.ndarray) -> np.ndarray:
        return np.einsum("pi,pi->p", self.points[part] @ matrix, self.points[part])

    def _rest(self, part: slice, matrices: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return self.target[part] - (self._quadratic(part, np.tensordot(shape, matrices, 1)) if matrices.size else 0.0)

    def _unexplained(self, values: np.ndarray) -> np.ndarray:
        """What no constant or linear function gives."""
        return values - values.mean() - self.white @ (values @ self.white / self.split)

    def slope(self, matrices: np.ndarray, shape: np.ndarray) -> np.ndarray:
        rest = self._rest(slice(self.split), matrices, shape)
        return self.whitening @ (rest @ self.centred @ self.whitening / self.split)

    def held_loss(self, slope: np.ndarray, matrices: np.ndarray, shape: np.ndarray) -> float:
        held = slice(self.split, None)
        return float(np.var(self._rest(held, matrices, shape) - self.points[held] @ slope))

    def curvature(self, guesses: list[np.ndarray]) -> np.ndarray:
        """Least squares by conjugate gradients from the best guess, stopped where the held-out paths say."""
        white, held = self.white, slice(self.split, None)
        others = (self.points[held] - self.points[: self.split].mean(axis=0)) @ self.whitening
        rests = [self.target - self._quadratic(slice(None), guess) for guess in guesses]
        old, rest = min(
            zip(guesses, rests, strict=True), key=lambda pair: self._unexplained(pair[1][: self.split]).var()
        )
        residual = self._unexplained(rest[: self.split])
        check = rest[held] - others @ (rest[: self.split] @ white / self.split)
        change = best = direction = np.zeros((white.shape[1],) * 2)
        least, last = check.var(), np.inf
        for _ in range(ITERATIONS):
            gradient = white.T @ (residual[:, None] * white)
            size = np.sum(gradient**2)
            if not size > 0:
                break
            direction, last = gradient + size / last * direction, size
            values = np.einsum("pi,pi->p", white @ direction, white)
            effect = self._unexplained(values)
            length = size / (effect @ effect)
            change, residual = change + length * direction, residual - length * effect
            check = check - length * (
                np.einsum("pi,pi->p", others @ direction, others) - others @ (values @ white / self.split)
            )
            if not check.var() < least:
                break
            best, least = change, check.var()
        return old + self.whitening @ best @ self.whitening.T
