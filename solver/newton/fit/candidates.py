"""The features offered to the fit. They come from the paths and from differences of g and f alone."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..surrogate.features import BASKET, COORDINATE, DIFFERENCE, FUNCTION, NORM, RIDGE, SOFT_MAX, SPREAD, Feature
from ..walk.engine import Engine
from ..walk.sample import Sample
from ..walk.survey import Cloud, call_rows

MAX_RIDGES = 12
Scalar = Callable[[np.ndarray], np.ndarray]  # of rows of points


def candidates(engine: Engine, sample: Sample) -> list[Feature]:
    """Return the coordinates, then the derived features."""
    d, dynamics, rng = engine.dim, engine.dynamics, engine.rng()
    q = sample.points(-1)
    spread = _spread(q)
    found = [Feature(COORDINATE, i) for i in range(d)]
    if d > 1 or dynamics.geometric:
        found += _ridges(engine, sample, RIDGE, lambda q: q, dynamics.to_space)
    if dynamics.geometric:
        found += _ridges(engine, sample, BASKET, np.exp, lambda x: x)
    if d > 1:
        square = float(np.mean(np.sum(dynamics.to_space(q) ** 2, axis=1))) or 1.0
        found += [Feature(NORM, weights=1 / square), Feature(NORM, parameter=0.25, weights=1 / square)]
        found.append(Feature(SPREAD, weights=1 / spread**2, origin=q.mean(axis=0)))
        found += [Feature(SOFT_MAX, parameter=c * spread.mean()) for c in (0.3, 0.6, -0.3, -0.6)]
    for index, function in engine.functions.items():
        t = engine.problem.horizon if index < 0 else sample.times[len(sample.times) // 2]
        points = sample.points(-1 if index < 0 else len(sample.times) // 2)
        order = _smoothness(partial(call_rows, function, t), dynamics.to_space, points, rng)
        if order:  # the slope of a function with a jump says nothing about it
            found.append(Feature(FUNCTION, index, parameter=float(order == 2)))
    return found


def _spread(points: np.ndarray) -> np.ndarray:
    spread = points.std(axis=0)
    return np.where(spread > 1e-12 * np.abs(points).max(axis=0), spread, 1.0)


def _smoothness(function: Scalar, to_space: Scalar, points: np.ndarray, rng: np.random.Generator) -> int:
    """Count continuous derivatives, up to two, by comparing differences at two step sizes."""
    direction, here = rng.standard_normal(points.shape) * _spread(points), function(to_space(points))
    first, second = [], []
    for step in (DIFFERENCE, 30 * DIFFERENCE):
        above, below = function(to_space(points + step * direction)), function(to_space(points - step * direction))
        first.append((above - below) / (2 * step))
        second.append((above - 2 * here + below) / step**2)
    slope = np.linalg.norm(first[0])
    if not np.linalg.norm(first[0] - first[1]) < 0.3 * slope:
        return 0
    return 2 if np.linalg.norm(second[0] - second[1]) < 0.1 * np.linalg.norm(second[0]) + 1e-3 * slope else 1


def _ridges(engine: Engine, sample: Sample, kind: int, chart: Scalar, to_space: Scalar) -> list[Feature]:
    """Linear forms, in the coordinates chart(q), along which g varies, or f does; and the plain sum."""
    model, d = engine.dynamics.model, engine.dim
    ends, cloud = chart(sample.points(-1, 192)), Cloud.of(sample, 192, engine.rng())
    spread = _spread(ends)

    def g(points: np.ndarray) -> np.ndarray:
        return call_rows(model.terminal, 0.0, to_space(points * spread))

    def f(points: np.ndarray) -> np.ndarray:
        return call_rows(model.driver, cloud.t, to_space(points * spread), cloud.y, 0 * cloud.z)

    directions = _leading(_slopes(g, ends / spread, np.eye(d)))
    directions = _separate(g, ends / spread, directions)
    slopes = _slopes(f, chart(cloud.q) / spread, np.eye(d))
    rest = slopes - slopes @ np.linalg.pinv(directions) @ directions
    others = _leading(rest)[:4] if np.linalg.norm(rest) > 1e-3 * np.linalg.norm(slopes) else rest[:0]
    engine.work += 4 * len(ends) * d * (30 + 3 * d) * 1e-9
    kept = list(np.eye(d)) if kind == RIDGE else []
    count = len(kept)
    for direction in (spread / np.linalg.norm(spread), *directions, *others):
        if all(abs(direction @ other) < 1 - 1e-7 for other in kept):
            kept.append(direction)
    return [Feature(kind, weights=direction / spread) for direction in kept[count:]]


def _slopes(function: Scalar, points: np.ndarray, directions: np.ndarray, step: float = 1e-5) -> np.ndarray:
    slopes = [(function(points + step * v) - function(points - step * v)) / (2 * step) for v in directions]
    return np.nan_to_num(np.stack(slopes, axis=1), nan=0.0, posinf=0.0, neginf=0.0)


def _leading(slopes: np.ndarray) -> np.ndarray:
    """The directions that span the slopes if they are few, or else those that stand out from the rest."""
    _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
    rank = int(np.sum(strengths > 1e-5 * strengths[0]))
    if rank > MAX_RIDGES:
        rank = min(int(np.sum(strengths > 3.5 * np.median(strengths[:rank]))), MAX_RIDGES)
    return directions[:rank]


def _separate(function: Scalar, points: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """If the function is a sum of ridges within the span of `basis`, return their own directions instead.

    Its Hessians are then W^T D W with one W, whose rows are the eigenvectors of H1 H2^-1 (Jennrich's method).
    """
    if len(basis) < 2:
        return basis
    points = points[:12]

    def slope_along(v: np.ndarray) -> Scalar:
        return lambda p: _slopes(function, p, v[None], 1e-3)[:, 0]

    rows = [_slopes(slope_along(v), points, basis, 1e-3) for v in basis]
    first, second, third = np.stack(rows, axis=1).reshape(3, -1, len(basis), len(basis)).sum(axis=1)
    vectors = np.linalg.eig(first @ np.linalg.pinv(second))[1].real
    dual = np.linalg.pinv(vectors)
    check = dual @ third @ dual.T
    if np.linalg.cond(vectors) < 1e3 and np.abs(check - np.diag(np.diag(check))).max() < 0.01 * np.abs(check).max():
        return vectors.T @ basis
    return basis
