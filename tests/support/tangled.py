"""A periodic equation in which every argument of the driver matters."""

import numpy as np

from sparse_bsde.solver import Problem


def tangled(forward, periodic=False, derivatives=True):
    def driver(t, x, y, z):
        return np.sin(y + t) + 0.3 * np.cos(2 * np.pi * x[0]) * z[0] + 0.2 * np.sum(z * z) / z.size

    def driver_dy(t, x, y, z):
        return np.cos(y + t)

    def driver_dz(t, x, y, z):
        slope = 0.4 * z / z.size
        slope[0] += 0.3 * np.cos(2 * np.pi * x[0])
        return slope

    def terminal(x):
        return np.cos(2 * np.pi * (x[0] + x[-1])) + np.sin(2 * np.pi * x[0]) + 1

    given = {"driver_dy": driver_dy, "driver_dz": driver_dz} if derivatives else {}
    return Problem(forward, driver, terminal, 0.6, periodic=periodic, **given)
