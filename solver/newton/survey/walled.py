"""What the wall is like: how soon it acts, and the features that show it to the fit."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from ...equation.wording import described
from ...paths.dynamics import respond
from ...paths.walls import BALL, BOX
from ...validate import InputError
from ..surrogate.features import COORDINATE, FUNCTION, LEVEL, PRODUCT, SPREAD, Feature
from ..surrogate.tables import joined_table, profile_table
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import spread_of, wall_points

DYING = 0.4  # while the time doubles, a single wall leaves 0.7 of the paths. Fewer, and they are being hemmed in.
RESOLVED = 2  # steps within the span
LAST = 1 / 256  # so small a chance to be alive is the end of a block of paths
TIMES, NODES, FINEST, FARTHEST = 33, 40, 2e-3, 8.0  # of a layer's table; its distances are in spreads
WITNESSES, NEAR = 16, 1e-3  # points and times; and a share of the way in from the wall, where noise is compared
MAX_SINGLED = 20  # among more coordinates with walls, none gets a feature of its own


def heed_walls(engine: Engine, pilot: Sample) -> bool:
    """Set the engine's span and lifetime, and say whether the pilot's steps are short enough to tell."""
    walls, times, alive = engine.walls, pilot.steps, pilot.survival
    if walls.reflecting:  # the time to diffuse over half of the domain
        variances = _motion(engine, pilot)[1]
        if walls.shape == BOX:
            engine.span = float(np.min(np.ptp(_bounds(engine), axis=1) ** 2 / (4 * variances + 1e-300)))
        else:
            engine.span = walls.radius**2 / float(
                variances @ np.where(walls.geometric, engine.problem.forward.x0, 1) ** 2
            )
    elif walls.shape:
        later = np.interp(2 * times, times, alive)
        engine.span = float(times[1:][later[1:] <= DYING * alive[1:]].min(initial=np.inf))
        engine.lifetime = float(times[alive < LAST * alive[min(1, alive.size - 1)] + 1e-300].min(initial=np.inf))
    engine.span = min(engine.span, engine.problem.horizon)
    return engine.span == engine.problem.horizon or engine.span >= RESOLVED * np.diff(times).max()


def refuse_silent_wall(engine: Engine, pilot: Sample) -> None:
    """Raise InputError if the noise dies out at a wall while the drift pushes back, as for a variance at 0.

    Steps then end paths that would have turned back, and that error falls too slowly to be measured.
    """
    walls, dynamics = engine.walls, engine.dynamics
    if not (walls.shape and dynamics.local_vol):
        return
    inside, floors = pilot.points(-1), np.eye(engine.dim)[dynamics.floors]
    deepest, steps = inside[walls.depths(inside).argmax()], 1e-5 * spread_of(inside)
    at_floors = deepest * (1 - floors)
    at_floors = walls.confined(deepest, at_floors[walls.depths(at_floors) <= 0], nearest=False)
    points = np.vstack([at_floors, wall_points(engine, inside)[:WITNESSES]])
    if not len(points):
        return
    normals = _normals(engine, points, steps)
    for t in engine.timeline.grid(1).times[:-1][:WITNESSES].tolist():
        (drift, there), (_, near) = (respond(dynamics, t, points + k * (deepest - points), normals) for k in (0, NEAR))
        silent = np.sum(there**2, axis=1) < NEAR * np.sum(near**2, axis=1)
        pushed = np.sum(drift * normals, axis=1) * dynamics.horizon > NEAR**2 * walls.depths(deepest[None])
        for q in points[silent & pushed & (walls.absorbing | (walls.data(t, points) != 0))][:1]:
            raise InputError(
                f"At x={described(dynamics.to_space(q).round(8))} the noise across the wall dies out while the drift "
                "pushes inward, as for a variance at 0. A condition there is not supported. If the paths stay inside "
                "by themselves, leave that bound out; or else move the wall to where there is noise."
            )


def _normals(engine: Engine, points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The gradients of the depth."""
    depths = engine.walls.depths
    return np.transpose([depths(points + step) - depths(points - step) for step in np.diag(steps)]) / (2 * steps)


def wall_features(engine: Engine, pilot: Sample, points: np.ndarray) -> list[Feature]:
    """Functions that meet the boundary condition, for a Brownian motion that moves as the paths do on average.

    By a Dirichlet wall that is the chance to stay inside, and by a Neumann wall the mean position at the horizon.
    `points` lie on the wall.
    """
    walls, horizon = engine.walls, engine.problem.horizon
    if not len(points):
        return []
    if walls.shape == BOX:
        bounds, (drifts, variances) = _bounds(engine), _motion(engine, pilot)
        ends = pilot.points(-1)
        near = np.abs(bounds - ends.mean(axis=0)[:, None]).min(axis=1) < FARTHEST * np.sqrt(variances * horizon)
        axes = np.flatnonzero(near).tolist()
        tables = [_layers(engine, bounds[i], drifts[i], variances[i], np.inf) for i in axes]
        singles = [Feature(COORDINATE, i, table=table) for i, table in zip(axes, tables, strict=True)]
        product = [Feature(PRODUCT, table=joined_table(axes, tables))] if len(axes) > 1 and walls.absorbing else []
        return singles[: len(axes) * (len(axes) <= MAX_SINGLED)] + product
    normals = _normals(engine, points, 1e-5 * spread_of(pilot.points(-1)))
    variance = float(np.median(np.sum(respond(engine.dynamics, horizon / 2, points, normals)[1] ** 2, axis=1)))
    if walls.shape == BALL and not walls.geometric.any():  # s is smooth at the centre, and near the wall the distance
        feature = Feature(SPREAD, weights=np.full(engine.dim, 0.5 / walls.radius), origin=walls.centre)
        bounds = np.array([-np.inf, walls.radius / 2])
    else:
        feature, bounds = Feature(FUNCTION, LEVEL), np.array([0.0, np.inf])
    tables = [_layers(engine, bounds, 0.0, k * variance, engine.span) for k in (0.25, 1.0)[: 2 * (variance > 0)]]
    return [feature, *(replace(feature, table=table) for table in tables)]


def _bounds(engine: Engine) -> np.ndarray:
    """A box's, as rows (low, high)."""
    walls, bounds = engine.walls, np.tile([-np.inf, np.inf], (engine.dim, 1))
    bounds[walls.axes, (walls.faces[:, 1] < 0).astype(int)] = walls.faces[:, 0]
    return bounds


def _motion(engine: Engine, pilot: Sample, count: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Each coordinate's drift and variance, on average over the paths."""
    dynamics = engine.dynamics
    if not dynamics.general:
        return dynamics.mu, dynamics.scale**2
    dates = np.linspace(0, pilot.times.size - 1, count).astype(int).tolist()
    found = [respond(dynamics, pilot.times[n], pilot.points(n, n + 1)[n], np.eye(engine.dim)) for n in dates]
    return np.mean([b[0] for b, _ in found], axis=0), np.mean([np.sum(s**2, axis=1) for _, s in found], axis=0)


def _layers(engine: Engine, bounds: np.ndarray, drift: float, variance: float, longest: float) -> np.ndarray:
    """A profile between two bounds. Once the layers at both have met it keeps its shape, as it does after `longest`."""
    horizon, (low, high) = engine.problem.horizon, bounds
    longest = min(longest, (high - low) ** 2 / (8 * variance), horizon)
    left = longest * np.linspace(1, 0.01, TIMES)[:, None] ** 3
    distances = (variance * longest) ** 0.5 * FINEST * np.sinh(np.linspace(0, np.arcsinh(FARTHEST / FINEST), NODES))
    sides = [(bound, sign) for bound, sign in ((low, 1.0), (high, -1.0)) if np.isfinite(bound)]
    distances = distances[distances < 0.48 * (high - low)]
    s = np.sort(np.concatenate([bound + sign * distances for bound, sign in sides]))
    spread, values = np.sqrt(variance * left), s + 0 * left if engine.walls.reflecting else 1.0
    for bound, sign in sides:
        depth, lead = sign * (s - bound) / spread, sign * drift * left / spread
        if engine.walls.reflecting:
            values = values + 2 * sign * spread * (np.exp(-(depth**2) / 2) / (2 * np.pi) ** 0.5 - depth * ndtr(-depth))
        else:
            values = values * (ndtr(depth + lead) - np.exp(log_ndtr(lead - depth) - 2 * depth * lead))
    rows = np.vstack([np.atleast_2d(values)[:1], values])
    return profile_table(np.append(-horizon, horizon - left), s, rows)
