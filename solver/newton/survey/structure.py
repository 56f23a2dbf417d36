"""How the driver depends on y and z, from its values at widely scattered points.

The user's derivatives play no part here, so that the probe stays independent of them.
"""

from typing import NamedTuple

import numpy as np

from ..walk.engine import Engine
from ..walk.linear import FULL, MATRIX, RADIAL, Structure
from ..walk.sample import Sample
from .chords import APART, find_chords
from .cloud import FAR, Cloud, call_rows, differences, is_single, reads, spread_out, wall_values

POINTS = 1024
MAX_DIRECTIONS = 8
DECADES = 2.0  # y and z are scattered over this many to either side of their sizes
STRAIGHT = 1e-10  # a second difference below this share of the values is rounding
STEP, SINGLE_STEP = 1e-7, 1e-3  # of differences, as a share of the size of y or z, in float64 and float32


class Nature(NamedTuple):
    affine: bool  # in y and z together, so that R has no bias under any surrogate
    curved_in_y: bool
    curved_in_z: bool
    convexity: int  # 1 or -1 if f is convex or concave in z, else 0
    growth: float  # the largest f_y over the range of Y, times the horizon, or 0
    sweep: float  # by how many standard deviations the drift f_z differs over that range
    curvature: float  # the norm of f_zz if f is a fixed quadratic in z plus a term linear in y, or else infinity
    exponent: float  # c, if f is c |z|^2 / 2 plus terms that are free of y and linear in z, or else 0
    conical: bool  # f is straight along rays in (y, z), kinks aside, so that one tangent may serve everywhere
    chords: np.ndarray  # see `find_chords`
    extent: tuple[float, float]  # of Y, and of g far beyond the paths, if f depends on y

    @property
    def reach(self) -> float:
        """How far a front may outrun the paths, in standard deviations."""
        return (2 * self.growth) ** 0.5 + self.sweep


def arguments_read(engine: Engine) -> tuple[bool, bool]:
    """Whether the driver or its derivatives may read x, and z."""
    written = [user for name, user in engine.problem._functions.items() if name.startswith("driver")]
    return any(reads(user, "x") for user in written), any(reads(user, "z") for user in written)


def examine(engine: Engine, sample: Sample, reads_x: bool, reads_z: bool) -> tuple[Structure, Nature]:
    rng, driver = engine.rng(), engine.dynamics.model.driver
    cloud = Cloud.of(engine, sample, POINTS, reads_x, reads_z)
    scatter = 10 ** rng.uniform(-DECADES, DECADES, (4, POINTS))
    y, dy = cloud.y + 0.1 * cloud.y_size * scatter[0] * rng.standard_normal(POINTS), cloud.y_size * scatter[2]
    z, dz = (cloud.z * scatter[1, :, None], cloud.z[::-1] * scatter[3, :, None]) if reads_z else (cloud.z, 0.0)
    here = call_rows(driver, cloud.t, cloud.x, y, z)
    single = is_single(here)

    def bends(along_y: int, along_z: int) -> tuple[np.ndarray, np.ndarray]:
        """The sign of each second difference, NaN where f is undefined, and whether f changes at all."""
        above, below = (
            call_rows(driver, cloud.t, cloud.x, y + k * along_y * dy, z + k * dz if along_z else z) for k in (1, -1)
        )
        second, size = above - 2 * here + below, np.abs(above) + np.abs(here) + np.abs(below)
        defined = np.isfinite(here) | (np.arange(POINTS) % 2 == 0)  # a far point may lie outside the domain of x
        signs = np.sign(second) * (np.abs(second) > (1e-5 if single else STRAIGHT) * size)
        return signs[defined], (above != here)[defined]

    (in_y, uses_y), none = bends(1, 0), np.zeros(0)
    (in_z, uses_z), (in_both, _) = (bends(0, 1), bends(1, 1)) if reads_z else [(none, none)] * 2
    affine = not (in_y.any() or in_z.any() or in_both.any())
    step = 1.0 if affine else SINGLE_STEP if single else STEP  # a straight line's slope is best taken far apart
    structure = Structure.idle(engine.dim)._replace(
        y_step=step * cloud.y_size * (affine or uses_y.any()),
        z_step=step * cloud.z_size,
        y_typical=float(np.median(cloud.y)),
        strength=1.0,
        shared=affine and not reads_x,
        reads_x=reads_x,
        reads_z=reads_z,
    )
    curvature, exponent, quadratic, speed = np.inf, 0.0, False, 0.0
    if uses_z.any():
        count = max(128, min(POINTS // 4, 60_000 // engine.dim), min(3 * engine.dim, 400))
        steps = min(1000 * step, 1.0 if affine else 0.1) * np.linalg.norm(z[:count], axis=1, keepdims=True)
        points = cloud.t[:count], cloud.x[:count], y[:count], z[:count]
        fz, check = (differences(driver, *points, k * steps, in_z=True) / (k * steps) for k in (1.0, 0.5))
        engine.work += 4 * fz.size * engine.call_cost
        # A difference across a kink is no gradient.
        fz[np.linalg.norm(fz - check, axis=1) > (1e-2 if single else 1e-6) * np.linalg.norm(fz, axis=1)] = np.nan
        structure, hessian = _in_z(structure, cloud.x[:count], z[:count], fz, 1e-3 if single else 1e-6)
        quadratic, speed = hessian is not None, np.nan_to_num(np.linalg.norm(fz, axis=1)).max() * engine.span**0.5
        if hessian is not None and not in_y.any():
            curvature = float(np.linalg.norm(hessian, 2))
            even = np.abs(hessian - hessian[0, 0] * np.eye(len(hessian))).max() <= 1e-6 * curvature
            exponent = float(hessian[0, 0]) if even and not (affine or single or uses_y.any()) else 0.0
    convexity = int(np.any(in_z > 0)) - int(np.any(in_z < 0))
    # A driver that is convex in z and straight in y has rivals, which bound what the tangents can miss.
    winding = bool(in_z.any()) and not quadratic and (not convexity or (in_y.any() and speed > APART / 2))
    ranges, extent = _ranges(engine, sample) if uses_y.any() or winding else ([], (-np.inf, np.inf))
    chords = np.empty(0)
    if winding:
        chords = find_chords(engine, structure, cloud, max(np.ptp(ranges[-1]) / 3 / engine.span**0.5, cloud.z_size))
        structure = structure._replace(chord=float(chords[0]) if chords.size else 0.0)
    speeds = [_speeds(engine, cloud, structure, *span) for span in ranges] if uses_y.any() else []
    growth, sweep = np.max([(0.0, 0.0), *speeds], axis=0).tolist()
    wider, narrower = (call_rows(driver, cloud.t, cloud.x, k * y, k * z) for k in (1 + SINGLE_STEP, 1 - SINGLE_STEP))
    conical = np.mean(np.abs(wider - 2 * here + narrower) > STRAIGHT * SINGLE_STEP * np.abs(here)) < 0.1
    curved = bool(in_y.any()), bool(in_z.any())
    return structure, Nature(
        affine, *curved, convexity, growth, sweep, curvature, exponent, bool(conical), chords, extent
    )


def _ranges(engine: Engine, sample: Sample) -> tuple[list[tuple[float, float]], tuple[float, float]]:
    """The range of Y on the paths; and if g is bounded, with that of g far beyond them, where a front may start.

    Beside these comes the wider one in any case.
    """
    low, high = np.quantile(sample.target, [0.01, 0.99])
    ranges, ends = [(min(low, sample.ends.min()), max(high, sample.ends.max()))], sample.points(-1, 512)
    for factor in (FAR, FAR**2):
        q = spread_out(engine, ends, ends.mean(axis=0), engine.rng(), factor)
        g = call_rows(engine.dynamics.model.terminal, 0.0, engine.dynamics.to_space(q))
        g = np.append(g, wall_values(engine, ends, factor))
        ranges.append((np.nanmin(g, initial=ranges[-1][0]), np.nanmax(g, initial=ranges[-1][1])))
    near, far, farthest = np.ptp(ranges, axis=1)
    return ranges[::2] if near < farthest < 2 * far else ranges[:1], ranges[-1]


def _speeds(engine: Engine, cloud: Cloud, structure: Structure, low: float, high: float) -> tuple[float, float]:
    """The growth and the sweep, for y in that range."""
    count = 128
    levels, driver = np.linspace(low, high + SINGLE_STEP * cloud.y_size, 17), engine.dynamics.model.driver
    t, x, horizon = cloud.t[: 2 * count : 2], cloud.x[: 2 * count : 2], engine.problem.horizon
    x, zero = np.ascontiguousarray(x), np.zeros(x.shape)
    values = np.array([call_rows(driver, t, x, y, zero) for y in levels])
    rates = np.nan_to_num(np.diff(values, axis=0) / np.diff(levels)[:, None], posinf=0.0).max(axis=0).clip(0.0)
    sweep = 0.0
    if structure.uses_z:
        step = np.full(1, SINGLE_STEP * cloud.z_size)
        lowest, highest = (differences(driver, t[:8], x[:8], y, 0 * x[:8], step, in_z=True) / step for y in (low, high))
        sweep = float(np.linalg.norm(np.nan_to_num(highest - lowest, posinf=0.0, neginf=0.0), axis=1).mean())
    return float(np.trapezoid(rates[np.argsort(t)], np.sort(t))), sweep * horizon**0.5


def _in_z(
    structure: Structure, x: np.ndarray, z: np.ndarray, fz: np.ndarray, noise: float
) -> tuple[Structure, np.ndarray | None]:
    """Choose the cheapest way to f_z that gives these gradients. Find f_zz if it is fixed, as 1 x 1 if it is radial."""
    d, finite = z.shape[1], np.isfinite(fz).all(axis=1)
    x, z, fz = x[finite], z[finite], fz[finite]
    length = np.linalg.norm(fz, axis=1)
    if finite.mean() < 0.25 or not length.any():
        return structure._replace(mode=FULL), None
    weight = 1 / np.maximum(length, 1e-2 * np.median(length[length > 0]))[:, None]
    fz, multiple = fz * weight, float(np.vdot(fz, z * weight**2) / np.vdot(z, z * weight**2))
    if np.abs(fz - multiple * z * weight).max() < noise:
        return structure._replace(mode=RADIAL), np.array([[multiple]])
    _, strengths, directions = np.linalg.svd(fz, full_matrices=False)
    rank = int(np.sum(strengths > 100 * noise))
    few = structure._replace(directions=np.ascontiguousarray(directions[:rank]))
    for inputs in (z, np.hstack([z, x])):
        design = np.hstack([inputs, np.ones((len(z), 1))]) * weight
        if len(design) > 1.2 * design.shape[1]:
            sizes = np.linalg.norm(design, axis=0) + 1e-300
            slopes = np.linalg.lstsq(design / sizes, fz)[0] / sizes[:, None]
            if np.abs(design @ slopes - fz).max() < noise:
                matrices = np.zeros((2, d, d))
                matrices[: inputs.shape[1] // d] = slopes[:-1].reshape(-1, d, d).mT
                linear = structure._replace(mode=MATRIX, matrices=matrices, offset=slopes[-1].copy())
                return few if rank <= 2 else linear, matrices[0]
    if rank <= 2 or (rank < d and rank <= MAX_DIRECTIONS):
        return few, None
    for rank in range(min(d // 3, MAX_DIRECTIONS // 2) + 1):
        if (others := _besides_z(fz, z, rank, 100 * noise)) is not None:
            return structure._replace(mode=RADIAL, directions=others), None
    return structure._replace(mode=FULL), None


def _besides_z(fz: np.ndarray, z: np.ndarray, rank: int, noise: float) -> np.ndarray | None:
    """Find `rank` directions that, with each row of z, span that row of fz: by alternating least squares."""
    directions, last = np.zeros((0, z.shape[1])), np.inf
    for _ in range(40 if rank else 1):
        rest = z - z @ directions.T @ directions
        across = fz - z * (np.sum(fz * rest, axis=1) / np.sum(rest * rest, axis=1))[:, None]
        _, strengths, directions = np.linalg.svd(across, full_matrices=False)
        directions, left = np.ascontiguousarray(directions[:rank]), strengths[rank]
        if left > 0.9 * last or left < 1e-7:
            break
        last = left
    return directions if left < noise else None


def merge(old: Structure, new: Structure) -> Structure:
    """Return a structure that allows for all that either has seen."""
    new = new._replace(y_step=new.y_step or old.y_step, shared=new.shared and old.shared, chord=old.chord or new.chord)
    new = new._replace(y_low=old.y_low, y_high=old.y_high, sweeps=old.sweeps)
    if new.mode in (MATRIX, FULL):
        return new
    if old.mode in (MATRIX, FULL):
        return new._replace(mode=FULL)
    _, strengths, directions = np.linalg.svd(np.vstack([old.directions, new.directions]), full_matrices=False)
    directions = np.ascontiguousarray(directions[strengths > 1e-3])
    # At a kink the slope depends on the axes, so those under which the fit was judged are kept if they will do.
    same = len(directions) == len(old.directions)
    return new._replace(mode=max(old.mode, new.mode), directions=old.directions if same else directions)
