"""A first look at the equation on plain paths: its scales, its faults, and how the driver depends on y and z."""

from dataclasses import dataclass

import numpy as np

from ...compiling.calls import Function, Model, call, slopes
from ...compiling.function import Point
from ...compiling.jit import kernel
from ...paths.clock import grid, to_time
from ..surrogate.function import Surrogate
from .engine import Engine
from .linear import FULL, RADIAL, SUBSPACE, Structure
from .sample import Sample, draw_sample

PATHS, DATES = 512, 16
MAX_DIRECTIONS = 8


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points (t, q) of the paths, one a row, with plausible values of y and z."""

    t: np.ndarray
    q: np.ndarray
    y: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, sample: Sample, count: int, rng: np.random.Generator) -> "Cloud":
        blocks, _, dim, lanes = sample.states.shape
        date, block, lane = (rng.integers(size, size=count) for size in (len(sample.times), blocks, lanes))
        size = max(float(np.std(sample.target[-1])), 1e-3 * float(np.mean(np.abs(sample.target)))) or 1.0
        z = rng.standard_normal((count, dim)) * size / np.sqrt(dim * sample.times[-1])
        return cls(
            sample.times[date], sample.states[block, date, :, lane], sample.target[date, block * lanes + lane], z
        )


@kernel
def _call_rows(function: Function, t: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(x)):
        out[k] = call(function, t[k], x[k], y[k], z[k], z[k])


def call_rows(
    function: Function, t: np.ndarray | float, x: np.ndarray, y: np.ndarray | float = 0.0, z: np.ndarray | None = None
) -> np.ndarray:
    """Evaluate a user's function that returns a number, at each row of x."""
    out, x = np.zeros(len(x)), np.ascontiguousarray(x)
    _call_rows(function, t + out, x, y + out, x if z is None else np.ascontiguousarray(z), out)
    return out


@kernel
def _slope_rows(model: Model, t: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(x)):
        out[k, 0] = slopes(model, t[k], x[k], y[k], z[k], out[k, 1:])[1]


def first_sample(engine: Engine) -> tuple[Sample, Surrogate]:
    """Draw paths of the forward process alone. Return them with g as their target, and v = the mean of g."""
    sample = draw_sample(engine, Surrogate.constant(0.0), PATHS, 2 * DATES, 2 * DATES, scatter=0.0)
    x = engine.dynamics.to_space(sample.points(-1))
    g = call_rows(engine.dynamics.model.terminal, 0.0, x)
    if not np.isfinite(g).all() or not np.isfinite(x).all():
        _blame(engine, sample, int(np.argmin(np.isfinite(g + x.sum(axis=1)))), 0.0, ("drift", "vol", "terminal"))
    sample.target[:] = g
    return sample, Surrogate.constant(float(np.mean(g)))


def blame_driver(engine: Engine, sample: Sample, y: float) -> None:
    """Raise InputError if one of the user's functions gives NaN on a path that went wrong."""
    broken = ~np.isfinite(sample.target[0])
    if broken.any():
        _blame(engine, sample, int(np.argmax(broken)), y, ("drift", "vol", "driver", "terminal"))


def _blame(engine: Engine, sample: Sample, path: int, y: float, names: tuple[str, ...]) -> None:
    dates, functions = len(sample.times), engine.problem._functions
    for date, t in enumerate(to_time(grid(dates), engine.problem.horizon)):
        x = engine.dynamics.to_space(sample.points(date)[path])
        if not np.abs(x).max() < 1e100:  # the path itself blew up: that is divergence
            return
        for name in names:
            if name in functions and (name == "terminal") == (date == dates):
                functions[name].finite(Point(float(t), x, y, np.zeros(engine.dim)))


def driver_structure(engine: Engine, sample: Sample) -> Structure:
    """Find which differences f_z needs, from full gradients at widely scattered (y, z).

    The user's derivatives play no part here, so that the probe stays independent of them.
    """
    rng, d = engine.rng(), engine.dim
    cloud = Cloud.of(sample, max(128, min(1024, 40_000 // d)), rng)
    y_size, z_size = float(np.sqrt(np.mean(cloud.y**2))) or 1.0, float(np.sqrt(d * np.mean(cloud.z**2)))
    y_scatter, z_scatter = 10 ** rng.uniform(-1.5, 1.5, (2, len(cloud.t)))
    y, z = (cloud.y + 0.1 * y_size * y_scatter * rng.standard_normal(len(cloud.t)), cloud.z * z_scatter[:, None])
    model = engine.dynamics.model._replace(driver_dy=Function(), driver_dz=Function())
    out = np.empty((len(y), 1 + d))
    _slope_rows(model, cloud.t, engine.dynamics.to_space(cloud.q), y, z, out)
    engine.work += len(y) * 2 * d * (20 + 0.7 * d) * 1e-9
    finite = np.isfinite(out).all(axis=1)
    steps = (1e-5 * y_size * bool(np.any(out[:, 0] != 0)), 1e-5 * z_size, float(np.median(cloud.y)))
    if finite.mean() < 0.25:
        return Structure(FULL, np.zeros((0, d)), *steps)
    fz, z = out[finite, 1:], z[finite]
    length = np.linalg.norm(fz, axis=1)
    if not length.any():
        return Structure(SUBSPACE, np.zeros((0, d)), *steps)
    fz = fz / np.maximum(length, 1e-2 * length.mean())[:, None]
    _, strengths, directions = np.linalg.svd(fz, full_matrices=False)
    rank = int(np.sum(strengths > 1e-4))
    if rank < d and rank <= MAX_DIRECTIONS:
        return Structure(SUBSPACE, np.ascontiguousarray(directions[:rank]), *steps)
    for rank in range(min(d // 3, MAX_DIRECTIONS // 2) + 1 if d > 1 else 0):
        if (others := _besides_z(fz, z, rank)) is not None:
            return Structure(RADIAL, others, *steps)
    return Structure(FULL, np.zeros((0, d)), *steps)


def _besides_z(fz: np.ndarray, z: np.ndarray, rank: int) -> np.ndarray | None:
    """Find `rank` directions that, with each row of z, span that row of fz: by alternating least squares."""
    directions, last = np.zeros((0, z.shape[1])), np.inf
    for _ in range(40):
        rest = z - z @ directions.T @ directions
        across = fz - z * (np.sum(fz * rest, axis=1) / np.sum(rest * rest, axis=1))[:, None]
        _, strengths, directions = np.linalg.svd(across, full_matrices=False)
        directions, left = np.ascontiguousarray(directions[:rank]), strengths[rank]
        if left > 0.9 * last or left < 1e-7:
            break
        last = left
    return directions if left < 1e-4 else None


def merge(old: Structure, new: Structure) -> Structure:
    """Return a structure that allows for all that either has seen."""
    _, strengths, directions = np.linalg.svd(np.vstack([old.directions, new.directions]), full_matrices=False)
    kept = np.ascontiguousarray(directions[strengths > 1e-3])
    return Structure(max(old.mode, new.mode), kept, new.y_step or old.y_step, new.z_step, new.y_typical)
