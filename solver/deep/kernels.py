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
def shoot(model: Model, h: float, x: np.ndarray, dw: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
    """Run Y forward from y, and return the mean of (Y_N - g)^2. Put half its gradient, times the paths, in y and z."""
    steps, count, dim = dw.shape
    growth, fz, loss = np.empty(steps), np.empty(dim), 0.0
    for m in range(count):
        value = y[m]
        for n in range(steps):
            row, noise = z[n, m], dw[n, m]
            f, fy = _slopes(model, n * h, x[n, m], value, row, fz)
            growth[n] = 1 - h * fy
            value -= h * f
            for i in range(dim):
                value += row[i] * noise[i]
                row[i] = noise[i] - h * fz[i]
        adjoint = value - terminal(model, x[steps, m])
        loss += adjoint**2 / count
        for n in range(steps - 1, -1, -1):
            for i in range(dim):
                z[n, m, i] *= adjoint
            adjoint *= growth[n]
        y[m] = adjoint
    return loss
