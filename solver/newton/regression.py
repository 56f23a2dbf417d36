"""Least squares for all dates at once, with coefficients that are splines in time."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .basis import Term
from .clock import splines
from .data import Data, roughness
from .surrogate import Surrogate

BAND = 4  # cubic splines overlap their three neighbours


def regress(data: Data, terms: list[Term], count: int) -> Surrogate:
    """Fit `terms`, with `count` splines each. Held-out paths choose how much to shrink and to smooth."""
    train, held = data.moments(terms, range(data.clock.size))
    shapes, size = splines(data.clock, count), len(terms)
    weighted = shapes * data.weights[:, None]
    energy = np.einsum("n,nkk->k", data.weights, train)[:-1]
    bends = np.diff(np.eye(count), 2, axis=0)
    bends = bends.T @ bends

    def solve(moments: np.ndarray, shrink: float, smooth: float) -> np.ndarray:
        def block(i: int, j: int) -> np.ndarray:
            dates = np.flatnonzero(weighted[:, i] * shapes[:, j])
            matrix = np.tensordot(weighted[dates, i] * shapes[dates, j], moments[dates, :-1, :-1], 1)
            penalty = smooth * bends[i, j] * energy * (np.arange(size) > 0) + 1e-9 * bends[i, j] * energy
            matrix[np.diag_indices(size)] += penalty + (i == j) * (shrink * roughness(terms) + 1e-12 * energy)
            return matrix

        data.engine.work += count * size**2 * (0.3 * size + 40) * 1e-9
        return _banded(block, weighted.T @ moments[:, -1, :-1])

    def loss(penalties: tuple[float, float]) -> float:
        rows = np.hstack([-shapes @ solve(train, *penalties), np.ones((len(shapes), 1))])
        return float(data.weights @ np.sum(rows * (held @ rows[:, :, None])[..., 0], axis=1))

    smooth = min((1e-6, 1e-4, 1e-2), key=lambda s: loss((1e-6, s)))
    shrink = min((1e-8, 1e-6, 1e-4, 1e-2), key=lambda s: loss((s, smooth)))
    coefficient = solve(train + held, shrink, smooth)
    coefficient[:, 0] += np.linalg.solve(weighted.T @ shapes + 1e-9 * bends, weighted.T @ data.mean)

    used = sorted({f for term in terms for f, _ in term})
    renamed = [tuple((used.index(f), degree) for f, degree in term) for term in terms]
    return Surrogate(
        [data.features[f] for f in used], renamed, coefficient, data.centre[:, used], data.scale[used]
    )


def _banded(block: Callable[[int, int], np.ndarray], right: np.ndarray) -> np.ndarray:
    """Solve a symmetric positive definite system given by its blocks on and below the diagonal."""
    count, x = len(right), right.copy()
    lower: dict[tuple[int, int], np.ndarray] = {}
    for i in range(count):
        first = max(i - BAND + 1, 0)
        for j in range(first, i + 1):
            rest = block(i, j) - sum(lower[i, k] @ lower[j, k].T for k in range(first, j))
            lower[i, j] = (
                cholesky(rest, lower=True) if i == j else solve_triangular(lower[j, j], rest.T, lower=True).T
            )
        x[i] = solve_triangular(
            lower[i, i], x[i] - sum(lower[i, k] @ x[k] for k in range(first, i)), lower=True
        )
    for i in reversed(range(count)):
        rest = x[i] - sum(lower[k, i].T @ x[k] for k in range(i + 1, min(i + BAND, count)))
        x[i] = solve_triangular(lower[i, i], rest, lower=True, trans="T")
    return x
