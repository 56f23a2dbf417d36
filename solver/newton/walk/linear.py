"""The driver's linearisation around the surrogate, on a block of paths."""

import math
from typing import NamedTuple

import numpy as np

from ...compiling.calls import Model, call, driver
from ...compiling.jit import inner, kernel
from ...machine.parts import part
from ...machine.records import record
from ...paths.lanes import DENSE, LANES, exp, gather, multiply, zeros

# How f_z is found when the user gave no derivative. Most drivers need far fewer than dim differences.
SUBSPACE = 0  # f depends on z only through a few directions
RADIAL = 1  # and through |z|
MATRIX = 2  # f_z is a fixed linear function of z and x, as in most control problems
FULL = 3

RELATIVE_STEP = 1e-7  # of differences, where z is far beyond its usual size
MAX_SUBSTEPS = 200
DEFECT = 0.1  # a substep is kept if the curvature of f changes it by less than this share


@record
class Structure(NamedTuple):
    """How the driver depends on y and z. `directions` has orthonormal rows."""

    mode: int
    directions: np.ndarray
    matrices: np.ndarray  # for MATRIX: f_z = matrices[0] z + matrices[1] x + offset
    offset: np.ndarray
    y_step: float  # 0 if f does not depend on y
    z_step: float
    y_typical: float
    strength: float = 1.0  # the driver is multiplied by this
    shared: bool = False  # it is affine and does not read x, so that one tangent serves all lanes
    reads_x: bool = True  # if not, its code surely ignores x, which then need not be fetched
    reads_z: bool = True
    chord: float = 0.0  # if above 0, the slope in z is taken between points so far to either side
    y_low: float = -math.inf  # beyond these, the fit has most likely strayed from u
    y_high: float = math.inf
    sweeps: bool = False  # f_z depends on y

    @classmethod
    def idle(cls, dim: int) -> "Structure":
        """Under this the driver does not act, and the paths are those of the forward process."""
        return cls(SUBSPACE, np.zeros((0, dim)), np.zeros((0, 0, 0)), np.zeros(0), 0.0, 1.0, 0.0, 0.0)

    @property
    def uses_z(self) -> bool:
        return self.mode != SUBSPACE or len(self.directions) > 0


@kernel(inline="always")
def pushes(structure: Structure) -> bool:
    """`Structure.uses_z`, for kernels, which cannot read a property."""
    return structure.mode != SUBSPACE or len(structure.directions) > 0


class Limits(NamedTuple):
    """Within which y is believed. They are *firm* if u itself cannot leave them."""

    low: float = -math.inf
    high: float = math.inf
    firm: bool = False


@record
class Tangent(NamedTuple):
    """f is about source + rate * y + theta.z. The rest is scratch space."""

    source: np.ndarray
    rate: np.ndarray
    theta: np.ndarray
    rows: np.ndarray
    x: np.ndarray
    z: np.ndarray
    slope: np.ndarray
    rest: np.ndarray

    @classmethod
    def of(cls, dim: int) -> "Tangent":
        return cls(zeros(), zeros(), zeros(dim), zeros(dim), *np.zeros((4, dim)))


@part
def linearise(
    model: Model, structure: Structure, t: float, xs: np.ndarray, ys: np.ndarray, zs: np.ndarray, tangent: Tangent
) -> None:
    source, rate, theta, rows = tangent.source, tangent.rate, tangent.theta, tangent.rows
    x, z, slope, rest = tangent.x, tangent.z, tangent.slope, tangent.rest
    d, directions, strength = x.size, structure.directions, structure.strength
    uses_z, chord = pushes(structure), structure.chord
    if strength == 0:
        return
    if structure.mode == MATRIX:
        multiply(structure.matrices[0], DENSE, zs, theta)
        multiply(structure.matrices[1], DENSE, xs, rows)
    for b in range(1 if structure.shared else LANES):
        fetch(structure, xs, zs, b, x, z)
        y = ys[b]
        f = driver(model, t, x, y, z)
        if not math.isfinite(f):  # the fit has left the driver's domain, as of log y; any other point will do
            y = structure.y_typical
            f = driver(model, t, x, y, z)
        rate[b], edge = _rate(model, structure.y_step, t, x, y, z, f), min(max(y, structure.y_low), structure.y_high)
        if edge != y and (rate[b] > 0 or structure.sweeps):  # a stray fit must feed no growth, and no drift
            for i in range(d if structure.sweeps else 0):  # u is level at the ends of its range
                z[i] = 0.0
            there = driver(model, t, x, edge, z)
            slower = _rate(model, structure.y_step, t, x, edge, z, there)
            if slower < rate[b] or structure.sweeps:
                y, f, rate[b] = edge, there, slower
        source[b], rate[b] = strength * (f - rate[b] * y), strength * rate[b]
        if not uses_z:
            continue
        step = chord or structure.z_step + RELATIVE_STEP * math.sqrt(_dot(z, z))
        if model.driver_dz.address and not chord:
            call(model.driver_dz, t, x, y, z, slope)
        elif structure.mode == MATRIX:
            for i in range(d):
                slope[i] = theta[i, b] + rows[i, b] + structure.offset[i]
        elif structure.mode == FULL:
            for i in range(d):
                kept = z[i]
                z[i] = kept + step
                above = driver(model, t, x, y, z)
                z[i] = kept - step
                slope[i] = (above - driver(model, t, x, y, z)) / (2 * step) if chord else (above - f) / step
                z[i] = kept
        else:
            for i in range(d):
                slope[i], rest[i] = 0.0, z[i]
            for k in range(len(directions)):
                _add_slope(model, t, x, y, z, f, step, chord > 0, directions[k], slope)
                along = _dot(z, directions[k])
                for i in range(d):
                    rest[i] -= along * directions[k, i]
            length = math.sqrt(_dot(rest, rest)) if structure.mode == RADIAL else 0.0
            if length > 1e-3 * step:
                for i in range(d):
                    rest[i] /= length
                _add_slope(model, t, x, y, z, f, step, chord > 0, rest, slope)
        source[b] -= strength * _dot(slope, z)
        for i in range(d):
            theta[i, b] = strength * slope[i]
    if structure.shared:
        _share(source)
        _share(rate)
        for i in range(d if uses_z else 0):
            _share(theta[i])


@kernel(inline="always")
def _rate(model: Model, step: float, t: float, x: np.ndarray, y: float, z: np.ndarray, f: float) -> float:
    if step == 0:
        return 0.0
    if model.driver_dy.address:
        return call(model.driver_dy, t, x, y, z, z)
    return (driver(model, t, x, y + step, z) - f) / step


@kernel(inline="always")
def fetch(structure: Structure, xs: np.ndarray, zs: np.ndarray, b: int, x: np.ndarray, z: np.ndarray) -> None:
    """Take from lane b what the driver reads."""
    if structure.reads_x:
        gather(xs, b, x)
    if structure.reads_z:
        gather(zs, b, z)


@inner
def _share(row: np.ndarray) -> None:
    first = row[0]
    for b in range(LANES):
        row[b] = first


@inner
def _add_slope(
    model: Model,
    t: float,
    x: np.ndarray,
    y: float,
    z: np.ndarray,
    f: float,
    step: float,
    central: bool,
    unit: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Add to `slope` the component of f_z along a unit vector: from both sides, if `central`."""
    _shift(z, step, unit)
    along = (driver(model, t, x, y, z) - f) / step
    _shift(z, -step, unit)
    if central:
        _shift(z, -step, unit)
        along = (along + (f - driver(model, t, x, y, z)) / step) / 2
        _shift(z, step, unit)
    _shift(slope, along, unit)


@inner
def _shift(vector: np.ndarray, size: float, unit: np.ndarray) -> None:
    for i in range(vector.size):
        vector[i] += size * unit[i]


@inner
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@kernel(inline="always")
def mean_growth(a: float) -> float:
    """(exp(a) - 1) / a."""
    return (exp(a) - 1) / a if abs(a) > 1e-4 else 1 + a / 2 + a * a / 6


@part
def react(
    model: Model,
    structure: Structure,
    t: float,
    x: np.ndarray,
    z: np.ndarray,
    y: float,
    lean: float,
    time: float,
    limits: Limits,
) -> float:
    """Follow y' = f(t, x, y, z) - lean for `time`, by exponential steps. Return NaN if y runs away.

    Outside the limits, f goes on as a line that does not feed growth: the hedge's noise alone must not set off a
    blow-up. Firm limits also put y back at once where f would not, lest it tip into another basin.
    """
    step, (low, high, firm) = time, limits
    for _ in range(MAX_SUBSTEPS):
        inside = min(max(y, low), high)
        f = structure.strength * driver(model, t, x, inside, z)
        rate = (structure.strength * driver(model, t, x, inside + structure.y_step, z) - f) / structure.y_step
        beyond, y = min(rate, 0.0), inside if firm and rate > 0 else y
        f += beyond * (y - inside)
        change = step * mean_growth(rate * step) * (f - lean)
        inside = min(max(y + change, low), high)
        defect = (
            structure.strength * driver(model, t, x, inside, z) + beyond * (y + change - inside) - f - rate * change
        )
        # Where f pulls y back, a defect only moves the point of rest.
        if abs(defect) * step <= (DEFECT * abs(change) + 1e-3 * structure.y_step) * (1 - beyond * step):
            y, time = y + change, time - step
            if time <= 0:
                return y
            step = min(2 * step, time)
        else:
            step /= 3
    return math.nan
