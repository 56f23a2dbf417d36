"""The driver's linearisation around the surrogate, on a block of paths."""

import math
from typing import NamedTuple

import numpy as np

from ...compiling.calls import Model, call, driver
from ...compiling.jit import inner
from ...paths.lanes import LANES, gather, zeros

# How f_z is found when the user gave no derivative. Most drivers need far fewer than dim differences.
SUBSPACE = 0  # f depends on z only through a few directions
RADIAL = 1  # and through |z|
FULL = 2


class Structure(NamedTuple):
    """How the driver depends on y and z. `directions` has orthonormal rows."""

    mode: int
    directions: np.ndarray
    y_step: float  # 0 if f does not depend on y
    z_step: float
    y_typical: float


class Tangent(NamedTuple):
    """f is about source + rate * y + theta.z. The last four are scratch vectors."""

    source: np.ndarray
    rate: np.ndarray
    theta: np.ndarray
    x: np.ndarray
    z: np.ndarray
    slope: np.ndarray
    rest: np.ndarray

    @classmethod
    def of(cls, dim: int) -> "Tangent":
        return cls(zeros(), zeros(), zeros(dim), *np.zeros((4, dim)))


@inner
def linearise(
    model: Model, structure: Structure, t: float, xs: np.ndarray, ys: np.ndarray, zs: np.ndarray, tangent: Tangent
) -> None:
    source, rate, theta, x, z, slope, rest = tangent
    d, step, directions = x.size, structure.z_step, structure.directions
    uses_z = structure.mode != SUBSPACE or len(directions) > 0
    for b in range(LANES):
        gather(xs, b, x)
        gather(zs, b, z)
        y = ys[b]
        f = driver(model, t, x, y, z)
        if not math.isfinite(f):  # the fit has left the driver's domain, as of log y; any other point will do
            y = structure.y_typical
            f = driver(model, t, x, y, z)
        if structure.y_step == 0:
            rate[b] = 0.0
        elif model.driver_dy.address:
            rate[b] = call(model.driver_dy, t, x, y, z, z)
        else:
            rate[b] = (driver(model, t, x, y + structure.y_step, z) - f) / structure.y_step
        source[b] = f - rate[b] * y
        if not uses_z:
            continue
        if model.driver_dz.address:
            call(model.driver_dz, t, x, y, z, slope)
        elif structure.mode == FULL:
            for i in range(d):
                z[i] += step
                slope[i] = (driver(model, t, x, y, z) - f) / step
                z[i] = zs[i, b]
        else:
            for i in range(d):
                slope[i], rest[i] = 0.0, z[i]
            for k in range(len(directions)):
                _add_slope(model, t, x, y, z, f, step, directions[k], slope)
                along = _dot(z, directions[k])
                for i in range(d):
                    rest[i] -= along * directions[k, i]
            length = math.sqrt(_dot(rest, rest)) if structure.mode == RADIAL else 0.0
            if length > 1e-3 * step:
                for i in range(d):
                    rest[i] /= length
                _add_slope(model, t, x, y, z, f, step, rest, slope)
        source[b] -= _dot(slope, z)
        for i in range(d):
            theta[i, b] = slope[i]


@inner
def _add_slope(
    model: Model,
    t: float,
    x: np.ndarray,
    y: float,
    z: np.ndarray,
    f: float,
    step: float,
    unit: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Add to `slope` the component of f_z along a unit vector."""
    for i in range(z.size):
        z[i] += step * unit[i]
    along = (driver(model, t, x, y, z) - f) / step
    for i in range(z.size):
        z[i] -= step * unit[i]
        slope[i] += along * unit[i]


@inner
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total
