"""Least squares for all dates at once, with coefficients that are splines in time."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from ...paths.clock import splines
from ...paths.lanes import LANES
from ..surrogate.basis import Term
from ..surrogate.function import Surrogate
from .data import Data

STIFFNESS = 10  # a second difference in time is expected to be a third of the coefficient


def regress(data: Data, terms: list[Term], count: int) -> Surrogate:
    """Fit `terms`, with `count` splines each.

    Early in time the cloud of paths is narrow and says little about a coefficient, though its error in z counts
    in full. So a first fit finds each coefficient's size and each date's noise, and a second takes as its prior
    that a coefficient stays about that size and bends little.
    """
    moments = np.add(*data.moments(terms, range(data.clock.size)))
    # Each date keeps its own level, which is fitted last: with little noise it changes by far more than Y varies
    # at any date, and its misfit would bend the slopes.
    means = moments[:, 0] / moments[:, :1, 0]
    moments[:, 1:, 1:] -= moments[:, 1:, :1] * means[:, None, 1:]
    moments[:, 0, 1:] = moments[:, 1:, 0] = 0.0
    count = data.knots.size or count
    shapes, size = np.eye(count) if data.knots.size else splines(data.clock, count), len(terms)
    weighted = shapes * data.weights[:, None]
    energy = np.einsum("n,nkk->k", data.weights, moments)[:-1]
    differences = np.diff(np.eye(count), 2, axis=0)
    if data.knots.size:  # nothing ties the two sides of an event
        differences *= ~(data.brinks[:-2] | data.brinks[1:-1])[:, None]
    bends, flat = differences.T @ differences, moments.reshape(len(moments), -1)
    # Each spline is 0 outside a run of dates. Splines overlap three neighbours; knots are tied to two by the prior.
    firsts, ends = np.argmax(shapes != 0, axis=0), len(shapes) - np.argmax(shapes[::-1] != 0, axis=0)
    band = 3 if data.knots.size else 4

    def solve(prior: np.ndarray, strength: np.ndarray) -> np.ndarray:
        ridges = prior[:, :, None] * strength + (1e-10 * bends + 1e-12 * np.eye(count))[:, :, None] * energy

        def block(i: int, j: int) -> np.ndarray:
            dates = slice(firsts[i], ends[j])
            matrix = (weighted[dates, i] * shapes[dates, j]) @ flat[dates]
            matrix[: -1 : size + 2] += ridges[i, j]
            return matrix.reshape(size + 1, -1)[:-1, :-1]

        data.engine.work += count * size**2 * (0.3 * size + 40) * 1e-9
        return _banded(block, band, weighted.T @ moments[:, -1, :-1])

    varying = np.arange(size) > 0  # the constant is free
    rough = solve(1e-4 * bends + 1e-9 * np.eye(count), energy * varying)
    rows = np.hstack([-shapes @ rough, np.ones((len(shapes), 1))])
    noise = weighted.T @ np.abs(np.sum(rows * (moments @ rows[:, :, None])[..., 0], axis=1)) / (data.blocks * LANES)
    prior = STIFFNESS * differences.T @ (noise[1:-1, None] * differences) + np.diag(noise)
    typical = np.median(rough[1:-1] ** 2, axis=0) + 0.1 * np.mean(rough[1:-1] ** 2, axis=0)
    coefficient = solve(prior, varying / (typical + 1e-200))
    levels = data.mean - np.sum(shapes @ coefficient[:, 1:] * means[:, 1:-1], axis=1)
    if data.knots.size:
        coefficient[:, 0] = levels
    else:
        coefficient = _with_levels(coefficient, data.clock, levels)

    used = sorted({f for term in terms for f, _ in term})
    renamed = [tuple((used.index(f), degree) for f, degree in term) for term in terms]
    frame = data.centre[:, used], data.scale[used]
    return Surrogate([data.features[f] for f in used], renamed, coefficient, *frame, knots=data.knots)


def _with_levels(coefficient: np.ndarray, dates: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Splines with twice the knots hold the same curves, and let the level follow more closely."""
    count = len(coefficient)
    fine, clock = 2 * count - 3, np.linspace(0, 1, 4 * count)
    coefficient = np.linalg.lstsq(splines(clock, fine), splines(clock, count))[0] @ coefficient
    shapes, differences = splines(dates, fine), np.diff(np.eye(fine), 3, axis=0)
    coefficient[:, 0] = np.linalg.solve(shapes.T @ shapes + 1e-4 * differences.T @ differences, shapes.T @ levels)
    return coefficient


def _banded(block: Callable[[int, int], np.ndarray], band: int, right: np.ndarray) -> np.ndarray:
    """Solve a symmetric positive definite system given by its blocks on and below the diagonal."""
    count, x = len(right), right.copy()
    lower: dict[tuple[int, int], np.ndarray] = {}
    for i in range(count):
        first = max(i - band + 1, 0)
        for j in range(first, i + 1):
            rest = block(i, j) - sum(lower[i, k] @ lower[j, k].T for k in range(first, j))
            if i > j:
                lower[i, j] = blas.dtrsm(1.0, lower[j, j], rest, side=1, lower=1, trans_a=1)
                continue
            lower[i, i], failed = lapack.dpotrf(rest, lower=1)  # SciPy's own checks would take most of the time
            if failed or not np.isfinite(lower[i, i][-1, -1]):
                raise np.linalg.LinAlgError
        x[i] = blas.dtrsv(lower[i, i], x[i] - sum(lower[i, k] @ x[k] for k in range(first, i)), lower=1)
    for i in reversed(range(count)):
        rest = x[i] - sum(lower[k, i].T @ x[k] for k in range(i + 1, min(i + band, count)))
        x[i] = blas.dtrsv(lower[i, i], rest, lower=1, trans=1)
    return np.asarray_chkfinite(x)
