"""The driver's linearisation around the surrogate, on a block of paths."""

import math
from typing import NamedTuple

import numpy as np

from ..calls import Model, call, driver
from ..jit import inner
from .lanes import LANES, gather, zeros

# How f_z is found when the user gave no derivative. Most drivers need far fewer than dim differences.
SUBSPACE = 0  # f depends on z only through a few directions
RADIAL = 1  # f_z is parallel to z
FULL = 2


class Structure(NamedTuple):
    """How the driver depends on y and z. `directions` has orthonormal rows, and counts for SUBSPACE only."""

    mode: int
    directions: np.ndarray
    y_step: float  # 0 if f does not depend on y
    z_step: float


class Tangent(NamedTuple):
    """f is about source + rate * y + theta.z. The last three are scratch vectors."""

    source: np.ndarray
    rate: np.ndarray
    theta: np.ndarray
    x: np.ndarray
    z: np.ndarray
    slope: np.ndarray

    @classmethod
    def of(cls, dim: int) -> "Tangent":
        return cls(zeros(), zeros(), zeros(dim), *np.zeros((3, dim)))


@inner
def linearise(
    model: Model,
    structure: Structure,
    t: float,
    xs: np.ndarray,
    ys: np.ndarray,
    zs: np.ndarray,
    tangent: Tangent,
) -> None:
    source, rate, theta, x, z, slope = tangent
    d, step, directions = x.size, structure.z_step, structure.directions
    uses_z = structure.mode != SUBSPACE or len(directions) > 0
    for b in range(LANES):
        gather(xs, b, x)
        gather(zs, b, z)
        y = ys[b]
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
        elif structure.mode == RADIAL:
            square = 0.0
            for i in range(d):
                square += z[i] ** 2
            inverse = 1 / math.sqrt(square) if square > 0 else 0.0
            for i in range(d):
                slope[i] = z[i] * (1 + step * inverse)
            along = (driver(model, t, x, y, slope) - f) / step * inverse
            for i in range(d):
                slope[i] = along * z[i]
        else:
            for i in range(d):
                slope[i] = 0.0
            for k in range(len(directions)):
                for i in range(d):
                    z[i] += step * directions[k, i]
                along = (driver(model, t, x, y, z) - f) / step
                for i in range(d):
                    z[i] -= step * directions[k, i]
                    slope[i] += along * directions[k, i]
        product = 0.0
        for i in range(d):
            product += slope[i] * z[i]
        source[b] -= product
        for i in range(d):
            theta[i, b] = slope[i]
