"""The equation on a batch of points. Arrays are by date, if they have dates, then by path, then by coordinate."""

import numpy as np

from ..compiling.calls import Function, Model, call, driver, slopes, terminal
from ..compiling.jit import inner, kernel
from ..machine.parts import entry
from ..paths.leaps import Motion, begin, increment, leap

NUDGE = 1e-5


@entry
def walk(motion: Motion, h: float, x: np.ndarray, dw: np.ndarray, vols: np.ndarray) -> None:
    """Fill whole paths. `vols` gets V at each point, unless it is empty."""
    for m in range(x.shape[1]):
        begin(motion, x[0, m])
    for n in range(len(dw)):
        for m in range(x.shape[1]):
            increment(motion, h, dw[n, m])
            leap(motion, n * h, h, x[n, m], dw[n, m], 1.0, x[n + 1, m])
            for i in range(vols.shape[2]):
                vols[n, m, i] = motion.vol[i]


@entry
def fork(motion: Motion, h: float, date: int, x: np.ndarray, dw: np.ndarray, vols: np.ndarray) -> None:
    """Fill x[0] with new points of this date, and x[1] and x[2] with where dw and -dw take them."""
    leaps, length = (date, h) if motion.general else (min(date, 1), date * h)
    for m in range(len(dw)):
        here, noise = x[0, m], dw[m]
        begin(motion, here)
        for n in range(leaps):
            increment(motion, length, noise)
            leap(motion, n * h, length, here, noise, 1.0, here)
        increment(motion, h, noise)
        leap(motion, date * h, h, here, noise, 1.0, x[1, m])
        leap(motion, date * h, h, here, noise, -1.0, x[2, m])
        for i in range(vols.shape[1]):
            vols[m, i] = motion.vol[i]


@kernel(_nrt=False)
def values(function: Function, t: float, x: np.ndarray, y: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    for m in range(len(x)):
        out[m] = call(function, t, x[m], y[m], z[m], z[m])


@inner
def _slopes(model: Model, t: float, x: np.ndarray, y: float, z: np.ndarray, fz: np.ndarray) -> tuple[float, float]:
    """As `slopes`. Where a nudge of all of z leaves f as it is, the 2 d calls that would find f_z = 0 are spared."""
    if not model.driver_dz.address:
        for i in range(z.size):
            fz[i] = z[i] + NUDGE * (1 + abs(z[i])) * (1 + 1 / (i + np.pi))
        if driver(model, t, x, y, fz) == driver(model, t, x, y, z):
            for i in range(z.size):
                fz[i] = 0.0
            return _without_z(model, t, x, y, z)
    return slopes(model, t, x, y, z, fz)


@inner
def _without_z(model: Model, t: float, x: np.ndarray, y: float, z: np.ndarray) -> tuple[float, float]:
    step = NUDGE * (1 + abs(y))
    fy = (driver(model, t, x, y + step, z) - driver(model, t, x, y - step, z)) / (2 * step)
    return driver(model, t, x, y, z), fy


@kernel(_nrt=False)
def linearise(
    model: Model, t: float, x: np.ndarray, y: np.ndarray, z: np.ndarray, f: np.ndarray, fz: np.ndarray
) -> None:
    """Fill f[0] with the driver, f[1] with f_y, and fz."""
    for m in range(len(x)):
        f[0, m], f[1, m] = _slopes(model, t, x[m], y[m], z[m], fz[m])


@kernel
def shoot(
    model: Model,
    h: float,
    x: np.ndarray,
    dw: np.ndarray,
    y: np.ndarray,
    z_out: np.ndarray,
    units: tuple[float, float],
    in_y: np.ndarray,
    in_z: np.ndarray,
) -> float:
    """Run Y forward from y, and return the mean of (Y_N - g)^2.

    `z_out` is z in its unit. `in_y` and `in_z` get the gradient of each path's loss, with all three in their units.
    """
    (steps, count, dim), (y_unit, z_unit) = dw.shape, units
    value, growth, z, fz = y.copy(), np.empty((steps, count)), np.empty(dim), np.empty(dim)
    for n in range(steps):
        for m in range(count):
            for i in range(dim):
                z[i] = z_unit * z_out[n, m, i]
            f, fy = _slopes(model, n * h, x[n, m], value[m], z, fz)
            growth[n, m], change = 1 - h * fy, -h * f
            for i in range(dim):
                change += z[i] * dw[n, m, i]
                in_z[n, m, i] = (dw[n, m, i] - h * fz[i]) * (z_unit / y_unit)
            value[m] += change
    loss = 0.0
    for m in range(count):
        residual = value[m] - terminal(model, x[steps, m])
        loss, in_y[m] = loss + residual**2 / count, residual / y_unit
    for n in range(steps - 1, -1, -1):
        for m in range(count):
            adjoint = in_y[m]
            for i in range(dim):
                in_z[n, m, i] *= adjoint
            in_y[m] *= growth[n, m]
    return loss
