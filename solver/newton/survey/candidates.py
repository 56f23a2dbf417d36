"""The features offered to the fit, and among them the *lines*: those along which the whole equation may vary."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...paths.walls import REGION
from ..surrogate.features import BASKET, COORDINATE, FUNCTION, LEADER, LEVEL, NORM, RIDGE, SOFT_MAX, SPREAD, Feature
from ..surrogate.jets import DIFFERENCE
from ..surrogate.tables import profile_table
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import call_rows, spread_of
from .slopes import Landscape, Scalar, Slopes, gradients
from .walled import wall_features

MAX_RIDGES, MAX_SEPARATED = 12, 128
MAX_CENTRED = 300  # the dimension up to which a radial function's centre is looked for
LEAD = 2.0  # times the temperature: the head start that a soft maximum gives for each unit of extra spread
UNLIKE = 0.06  # spreads that vary by less of their mean may do so by chance
MAX_SINGLED = 20  # among more coordinates that vie for the lead, no single one matters
ALONG = 0.9  # a line must carry this share of the squared slopes
WITNESSES = 4  # slopes: fewer may be parallel by chance
PARALLEL = 1 - 1e-7  # a cosine beyond which two directions are one


class Lines(NamedTuple):
    """One feature that carries g and f, or several over which g is a sum; or none."""

    features: list[Feature]
    whole: bool  # g, f and the wall depend on nothing else


def candidates(engine: Engine, sample: Sample, landscape: Landscape, affine: bool) -> tuple[list[Feature], Lines]:
    """Return the coordinates followed by the derived features, and the lines."""
    d, dynamics, rng = engine.dim, engine.dynamics, engine.rng()
    q, spread = sample.points(-1), landscape.spread
    lines = _line(engine, landscape)
    found = [Feature(COORDINATE, i) for i in range(d)]
    for kind in (RIDGE, BASKET)[: 1 + landscape.logs.any()]:
        ridges, summed = _ridges(engine, landscape, kind, MAX_RIDGES if affine or lines.features else MAX_SEPARATED)
        if not (lines.features or affine or engine.problem._dated or engine.walls.absorbing):
            if kind == RIDGE and not summed and d <= MAX_SEPARATED:  # kinks and jumps hide a sum from its Hessians
                summed = [Feature(RIDGE, weights=row / spread) for row in _summands(engine, np.eye(d), q, spread)]
            lines = Lines(summed, not (len(landscape.wall.q) or len(landscape.driver.q)))
        found += ridges
    found += [
        _logarithm(engine, int(i), float(q[:, i].mean())) for i in dynamics.floors[:MAX_RIDGES] if q[:, i].mean() > 0
    ]
    if not (affine or (lines.features and lines.whole)):
        found += _edges(engine, sample, landscape)
    if d > 1:
        square = float(np.mean(np.sum(dynamics.to_space(q) ** 2, axis=1))) or 1.0
        found += [Feature(NORM, weights=1 / square), Feature(NORM, parameter=0.25, weights=1 / square)]
        found.append(Feature(SPREAD, weights=1 / spread**2, origin=landscape.centre))
        found += _extremes(engine, landscape)
    found += wall_features(engine, sample, landscape.wall.q)
    for index, function in engine.functions.items():
        if index == LEVEL:
            continue
        t = engine.problem.horizon if index < 0 else sample.times[len(sample.times) // 2]
        points = sample.points(-1 if index < 0 else len(sample.times) // 2)
        order = _smoothness(partial(call_rows, function, t), dynamics.to_space, points, rng)
        if order:  # the slope of a function with a jump says nothing about it
            found.append(Feature(FUNCTION, index, parameter=float(order == 2)))
    return found, lines


def slope_of(feature: Feature, q: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """The gradient of a line's feature at rows of states. A norm is a line only if all coordinates are `logs`."""
    if feature.kind == SPREAD:
        return 2 * feature.weights * (q - feature.origin)
    power = {RIDGE: 0, BASKET: 1, NORM: 2}[feature.kind]
    return feature.weights * max(power, 1) * np.exp(power * q * logs)


def _edges(engine: Engine, sample: Sample, landscape: Landscape) -> list[Feature]:
    """For each flat edge of g, the chance of ending beyond it, as if its normal moved as a Brownian motion."""
    horizon, edges, found = engine.problem.horizon, landscape.edges, []
    times = horizon * (1 - np.linspace(1, 0, 65) ** 3)
    left = np.maximum(1 - times / horizon, 1e-8)[:, None]
    weights = edges.gradients / landscape.spread
    places = np.sum(weights * edges.q, axis=1)
    same = (np.abs(edges.gradients @ edges.gradients.T) > 1 - 1e-6) & (np.abs(edges.q @ weights.T - places) < 1e-3)
    for k in np.flatnonzero(~np.tril(same, -1).any(axis=1) & (same.sum(axis=1) > 1)):
        starts, ends = sample.points(0) @ weights[k], sample.points(-1) @ weights[k]
        distances = ends.std() * 1e-4 * np.sinh(np.linspace(-12, 12, 241))
        beyond = ndtr((distances + (ends.mean() - starts.mean()) * left) / (ends.std() * left**0.5))
        found.append(Feature(RIDGE, weights=weights[k], table=profile_table(times, places[k] + distances, beyond)))
    return found


def _logarithm(engine: Engine, index: int, mean: float) -> Feature:
    """A coordinate with a floor spends much time near it and some far above: its logarithm spreads it out."""
    nodes = mean * (np.geomspace(1, 1000, 48) - 1) / 2
    table = profile_table(np.array([0.0, engine.problem.horizon]), nodes, np.tile(np.log(nodes + mean / 2), (2, 1)))
    return Feature(COORDINATE, index, table=table)


def _extremes(engine: Engine, landscape: Landscape) -> list[Feature]:
    """Soft maxima and minima: of the coordinates, or of their gains if g follows those more often."""
    start, (q, slopes) = (
        engine.dynamics.to_state(engine.problem.forward.x0),
        (landscape.terminal.q, landscape.terminal.gradients),
    )
    steepest, spread = np.abs(slopes).argmax(axis=1), landscape.spread

    def follows(origin: np.ndarray) -> int:
        return int(np.sum((steepest == (q - origin).argmax(axis=1)) | (steepest == (q - origin).argmin(axis=1))))

    origin = max((0 * start, start), key=follows)
    # A coordinate with more noise has more chance to overtake.
    return [
        Feature(SOFT_MAX, parameter=c * spread.mean(), weights=c * LEAD * (spread - spread.mean()), origin=origin)
        for c in (0.3, 0.6, -0.3, -0.6)
    ]


def with_leaders(engine: Engine, landscape: Landscape, features: list[Feature]) -> list[Feature]:
    """Add to the features if g follows the largest coordinate, or the least: a choice needs a closer fit than a hedge.

    All are smooth. The order statistics themselves would fit u as well, but their kinks would spoil the hedge.
    """
    (soft, *_), slopes, spread = _extremes(engine, landscape), landscape.terminal, landscape.spread
    steepest, offsets = np.abs(slopes.gradients).argmax(axis=1), slopes.q - soft.origin
    sign = max((1.0, -1.0), key=lambda sign: np.sum(steepest == (sign * offsets).argmax(axis=1)))
    if engine.dim == 1 or not np.sum(steepest == (sign * offsets).argmax(axis=1)) > ALONG * steepest.size:
        return features
    leads = (0, 1) if spread.std() > UNLIKE * spread.mean() else (0,)
    found = [
        replace(soft, parameter=sign * k * soft.parameter, weights=sign * lead * k * soft.weights)
        for k in (0.5, 1.0, 2.0)
        for lead in leads
    ]
    if sign > 0 and landscape.logs.all():  # a price is more nearly linear in prices than in their logarithms
        nodes = np.max(landscape.centre - soft.origin) + spread.max() * np.linspace(-6, 10, 129)
        values = np.tile(np.exp(nodes - nodes[64]), (2, 1))
        found += [
            replace(f, table=profile_table(np.array([0.0, engine.problem.horizon]), nodes, values)) for f in found
        ]
    found += [Feature(LEADER, 0, sign * k * soft.parameter, spread, soft.origin) for k in (0.7, 1.5)[: 2 * leads[-1]]]
    singles = (COORDINATE, RIDGE, BASKET)[: 3 * (engine.dim > MAX_SINGLED)]
    return [f for f in features if f.kind not in (SOFT_MAX, *singles)] + found


def _smoothness(function: Scalar, to_space: Scalar, points: np.ndarray, rng: np.random.Generator) -> int:
    """Count continuous derivatives, up to two, by comparing differences at two step sizes."""
    direction, here = rng.standard_normal(points.shape) * spread_of(points), function(to_space(points))
    first, second = [], []
    for step in (DIFFERENCE, 30 * DIFFERENCE):
        above, below = function(to_space(points + step * direction)), function(to_space(points - step * direction))
        first.append((above - below) / (2 * step))
        second.append((above - 2 * here + below) / step**2)
    slope = np.linalg.norm(first[0])
    if not np.linalg.norm(first[0] - first[1]) < 0.3 * slope:
        return 0
    return 2 if np.linalg.norm(second[0] - second[1]) < 0.1 * np.linalg.norm(second[0]) + 1e-3 * slope else 1


def _unit(rows: np.ndarray) -> np.ndarray:
    return np.nan_to_num(rows / np.linalg.norm(rows, axis=-1, keepdims=True))


def _charted(slopes: Slopes, landscape: Landscape, kind: int) -> np.ndarray:
    """The gradients in the coordinates in which a feature of that kind is linear, scaled by `_scale`."""
    return (
        slopes.gradients
        if kind == RIDGE
        else _unit(slopes.gradients * np.exp((landscape.centre - slopes.q) * landscape.logs))
    )


def _scale(landscape: Landscape, kind: int) -> np.ndarray:
    return landscape.spread if kind == RIDGE else landscape.spread * np.exp(landscape.centre * landscape.logs)


def _line(engine: Engine, landscape: Landscape) -> Lines:
    d, spread, logs = engine.dim, landscape.spread, landscape.logs
    parts = [slopes for slopes in (landscape.terminal, landscape.driver) if len(slopes.q)]
    walls = [landscape.wall] * (len(landscape.wall.q) > 0)
    parts = parts or walls  # a line that the wall is askew to still gives a feature, which the wall's own can multiply
    if d == 1 or not parts:
        return Lines([Feature(RIDGE, weights=1 / spread)], True)
    options = [
        Feature(kind, weights=_leading(_charted(parts[0], landscape, kind), 1)[0] / _scale(landscape, kind))
        for kind in (RIDGE, BASKET)[: 1 + logs.any()]
    ]
    if logs.all():
        options.append(Feature(NORM, weights=np.full(d, 1 / np.sum(np.exp(2 * landscape.centre)))))
    best, lines = ALONG, Lines([], False)
    for k in range(len(options) + (not logs.any())):
        feature = options[k] if k < len(options) else _radial(parts[0], spread)
        cosines = [
            np.abs(np.sum(_unit(slope_of(feature, part.q, logs) * spread) * part.gradients, axis=1))
            for part in (*parts, *walls)
        ]
        if (share := min(np.mean(c**2) for c in cosines[: len(parts)])) > best:
            parallel = all(np.mean(c > PARALLEL) > 0.98 for c in cosines)
            best, lines = share, Lines([feature], parallel and min(c.size for c in cosines[: len(parts)]) >= WITNESSES)
        if lines.whole:
            break
    return lines


def _radial(slopes: Slopes, spread: np.ndarray) -> Feature:
    """The squared distance to the point that lies nearest to all the gradients' lines."""
    normals, origin = _unit(slopes.gradients / spread), np.zeros(spread.size)
    if spread.size <= MAX_CENTRED:
        across = slopes.q - normals * np.sum(normals * slopes.q, axis=1, keepdims=True)
        origin = np.linalg.lstsq(len(normals) * np.eye(spread.size) - normals.T @ normals, across.sum(axis=0))[0]
    return Feature(SPREAD, weights=np.full(spread.size, 1 / np.sum(spread**2)), origin=origin)


def _ridges(engine: Engine, landscape: Landscape, kind: int, most: int) -> tuple[list[Feature], list[Feature]]:
    """Linear forms along which g varies, or f does, and the plain sum; and those over which g is a sum, if any."""
    scale = _scale(landscape, kind)
    slopes = _charted(landscape.terminal, landscape, kind)
    directions, summed = _leading(slopes, most), slopes[:0]
    if kind == RIDGE and len(directions) > 1 and not len(landscape.jumps):
        summed = _separate(engine, landscape, directions)
    if len(summed):
        directions = summed
    elif len(directions) > MAX_RIDGES:
        directions = _leading(slopes, MAX_RIDGES)
    slopes = _charted(landscape.driver, landscape, kind)
    rest = slopes - slopes @ np.linalg.pinv(directions) @ directions
    others = _leading(rest, 4) if np.linalg.norm(rest) > 1e-3 * np.linalg.norm(slopes) else rest[:0]
    kept: list[np.ndarray] = []
    flat = _leading(_charted(landscape.wall, landscape, kind), 4) if engine.walls.shape == REGION else others[:0]
    for direction in (_unit(scale), *directions, *others, *flat):
        is_coordinate = kind == RIDGE and np.abs(direction).max() > PARALLEL
        if not is_coordinate and all(abs(direction @ other) < PARALLEL for other in kept):
            kept.append(direction)
    ridges, parts = ([Feature(kind, weights=row / scale) for row in rows] for rows in (kept, summed))
    return ridges, parts


def _leading(slopes: np.ndarray, most: int) -> np.ndarray:
    """The directions that span the slopes if they are few, or else those that stand out from the rest."""
    if not len(slopes):
        return slopes
    # One direction that nearly all slopes share is taken as it is: a difference across a kink would bend it.
    shared = np.mean(np.abs(_unit(slopes) @ _unit(slopes[:8]).T) > PARALLEL, axis=0)
    if shared.max() > 0.98:
        return _unit(slopes[[shared.argmax()]])
    _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
    rank = int(np.sum(strengths > 1e-5 * strengths[0]))
    if rank > most:
        rank = min(max(int(np.sum(strengths > 3.5 * np.median(strengths[:rank]))), 1), most)
    return directions[:rank]


def _separate(engine: Engine, landscape: Landscape, basis: np.ndarray, step: float = 1e-3) -> np.ndarray:
    """If g is a sum of ridges within the span of `basis`, return their own directions.

    Its Hessians are then W^T D W with one W, whose rows are the eigenvectors of H1 H2^-1 (Jennrich's method).
    """
    spread, points = landscape.spread, landscape.terminal.q
    points = points[np.argsort(np.linalg.norm((points - landscape.centre) / spread, axis=1))[len(points) // 4 :][:3]]
    if len(points) < 3:
        return basis[:0]
    moved = points[:, None, None] + step * np.stack([basis, -basis]) * spread
    changes = gradients(engine, engine.dynamics.model.terminal, 0.0, moved.reshape(-1, spread.size), 0.0, step * spread)
    changes = np.nan_to_num(changes, posinf=0.0, neginf=0.0).reshape(moved.shape) @ basis.T
    first, second, third = changes[:, 0] - changes[:, 1]
    vectors = np.linalg.eig(first @ np.linalg.pinv(second))[1].real
    dual = np.linalg.pinv(vectors)
    check = dual @ third @ dual.T
    diagonal = np.abs(check - np.diag(np.diag(check))).max() < 0.01 * np.abs(check).max()
    if not (np.linalg.cond(vectors) < 1e3 and diagonal):
        return basis[:0]
    return _summands(engine, _unit(vectors.T @ basis), landscape.terminal.q[: len(landscape.terminal.q) // 2], spread)


def _summands(engine: Engine, ridges: np.ndarray, points: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The ridges, if g is a sum over them. Only a sum is unchanged when two points swap one; a maximum is not."""
    left, right = points[: len(points) // 2], points[len(points) // 2 :][: len(points) // 2]
    k = np.arange(len(left)) % len(ridges)
    swap = np.sum((right - left) / spread * ridges[k], axis=1)[:, None] * np.linalg.pinv(ridges).T[k] * spread
    g = [
        call_rows(engine.dynamics.model.terminal, 0.0, engine.dynamics.to_space(q))
        for q in (left, right, left + swap, right - swap)
    ]
    moved = g[0] != g[2]
    summed = np.mean(np.abs(g[0] + g[1] - g[2] - g[3])) <= 0.01 * np.mean(np.abs(g[0] - g[2]))
    return ridges if summed and moved.sum() >= WITNESSES else ridges[:0]
