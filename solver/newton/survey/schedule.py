"""The timeline of an equation, from a scan of f, the drift and the volatility through time.

The points of the scan stand still, but for coordinates that drift far beyond their noise: these act as clocks too.
"""

import numpy as np
from numpy.polynomial import polynomial

from ...compiling.calls import Model, drift, driver, vol
from ...compiling.jit import kernel
from ...paths.timeline import DEGREE, SCAN, Timeline, scan
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import Cloud, call_rows, reads, spread_of, wall_points

DRIVER_POINTS, FORWARD_POINTS = 32, 8
CURVES = 4  # random sums of the points' curves stand for them all
SHARE = 0.01  # of the relative tolerance: a value may feel a coefficient many times over, as far from the money
CLOCK = 16.0  # travel over noise: beyond this, a coordinate outruns its noise within a step
FINEST = 1e-6  # float32 coefficients are no smoother


def timeline_of(engine: Engine, sample: Sample, states: np.ndarray | None = None) -> Timeline:
    """The curves are scaled so that their mean over time is about their effect on y0, relative to its size.

    A few of `states`, if given, take the place of far points.
    """
    functions, horizon, model = engine.problem._functions, engine.problem.horizon, engine.dynamics.model
    dates, means = np.append(sample.times, horizon), sample.states.mean(axis=(0, 3))
    clocks = np.flatnonzero(np.ptp(means, axis=0) > CLOCK * sample.points(-1).std(axis=0) + 1e-9 * np.abs(means[0]))
    course = polynomial.polyfit(dates / horizon, means[:, clocks], DEGREE) if clocks.size else np.zeros((1, 0))
    in_driver = clocks.size > 0 or reads(functions["driver"], "t")
    in_forward = engine.dynamics.general and clocks.size > 0
    in_forward |= any(reads(functions[name], "t") for name in ("drift", "vol") if name in functions)
    in_obstacle, in_wall = (
        any(reads(functions[name], "t") for name in names if name in functions)
        for names in (["obstacle"], ["boundary.value", "boundary.flux"])
    )
    if not (in_driver or in_forward or in_obstacle or in_wall):
        return Timeline(np.array([0.0, horizon]))
    rng, d = engine.rng(), engine.dim
    cloud = Cloud.of(engine, sample, DRIVER_POINTS)
    if states is not None:
        given = engine.dynamics.to_space(states[: FORWARD_POINTS // 2])
        cloud.x[1::2][: len(given)] = given
    y = np.where(cloud.y == 0, cloud.y_size, cloud.y)
    z = cloud.z * (np.arange(DRIVER_POINTS) % 4 < 2)[:, None]  # large terms in z must not hide those in y
    weights = rng.choice([-1.0, 1.0], (FORWARD_POINTS, d)) / spread_of(sample.points(-1))
    values_in_t = [(engine.events.obstacle, x, cloud.y_size) for x in cloud.x[: FORWARD_POINTS * in_obstacle]]
    if in_wall:
        rim = wall_points(engine, sample.points(-1))[:FORWARD_POINTS]
        size = np.abs(engine.walls.data(horizon * rng.random(len(rim)), rim)).max(initial=0.0) or cloud.y_size
        values_in_t += [(engine.walls.datum, x, size) for x in engine.dynamics.to_space(rim)]
    count = DRIVER_POINTS * in_driver + 2 * FORWARD_POINTS * in_forward + len(values_in_t)
    mixture = rng.standard_normal((count, CURVES))
    sizes: list[np.ndarray] = []

    def curves(times: np.ndarray) -> np.ndarray:
        f, moves = (
            np.zeros((times.size, DRIVER_POINTS * in_driver)),
            np.zeros((times.size, 2 * FORWARD_POINTS * in_forward)),
        )
        hands = np.ascontiguousarray(polynomial.polyval(times / horizon, course).T)
        hands = np.exp(hands, where=engine.dynamics.geometric[clocks], out=hands)
        _read(model, engine.dynamics.local_vol, times, clocks, hands, cloud.x.copy(), y, z, weights, f, moves)
        for function, x, size in values_in_t:
            found = call_rows(function, times, np.broadcast_to(x, (times.size, d)))
            moves = np.column_stack([moves, found / (horizon * size)])
        values = horizon * np.hstack([f, moves])
        if not sizes:  # the first call is the whole scan. A point where a function is undefined is dropped.
            floor = np.concatenate([np.abs(y[: f.shape[1]]), np.ones(moves.shape[1])])
            typical = np.median(np.abs(values[:: SCAN // 64]), axis=0)
            # A pulse in f at a far point may be vast, and yet add little: it is resolved beside its own size.
            typical[1 : f.shape[1] : 2] = np.mean(np.abs(horizon * f[:-1, 1::2]), axis=0)
            sizes.append(np.nan_to_num(floor + typical, nan=np.inf))
        return np.nan_to_num(values / sizes[0], posinf=0.0, neginf=0.0) @ mixture / max(count, 1) ** 0.5

    engine.work += SCAN * len(mixture) * engine.call_cost
    return Timeline(scan(curves, horizon, max(SHARE * min(engine.aim.rtol or 1.0, 1e-3), FINEST)))


@kernel
def _read(
    model: Model,
    local_vol: bool,
    times: np.ndarray,
    clocks: np.ndarray,
    hands: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    f: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Fill f[time, point], and moves[time] with the drift and the variance of weights.x at each of its points."""
    d = x.shape[1]
    out = np.zeros(d * d if model.full_vol else d)
    for n in range(times.size):
        for k in range(len(x)):
            for j in range(clocks.size):
                x[k, clocks[j]] = hands[n, j]
        for k in range(f.shape[1]):
            f[n, k] = driver(model, times[n], x[k], y[k], z[k])
        for k in range(moves.shape[1] // 2):
            drift(model, times[n], x[k], out)
            for i in range(d):
                moves[n, 2 * k] += weights[k, i] * out[i]
            if local_vol:
                vol(model, times[n], x[k], out)
                for j in range(d):
                    load = 0.0 if model.full_vol else weights[k, j] * out[j]
                    for i in range(d if model.full_vol else 0):
                        load += weights[k, i] * out[i * d + j]
                    moves[n, 2 * k + 1] += load * load
