"""Every method at a small size, and an equation on which each part of a solver shows."""

import numpy as np

from sparse_bsde.solver import Brownian, Problem, Rate, Rates
from sparse_bsde.solver.method import METHODS

PAPERS = {"steps": 20, "samples": 20_000, "rates": Rates(Rate(1, 0, 1, 10), Rate(1, 0, 20, 1000), Rate(1, 0, 30, 1000))}
# JAX compiles for each shape, so the tests keep to these sizes and to dim=2 where they can.
SMALL = {
    "direct": PAPERS,
    "picard": PAPERS,
    "newton": {"rtol": 5e-3},
    "deep_bsde": {"steps": 10, "iterations": 400},
    "dbdp1": {"steps": 10, "iterations": 40},
    "dbdp2": {"steps": 10, "iterations": 40},
    "mlp": {"rtol": 1e-2},
}
NEURAL = ("deep_bsde", "dbdp1", "dbdp2")


def small(name, **changes):
    return METHODS[name].settings(**METHODS[name].fixed | SMALL[name] | changes)


VOL, RHO = np.array([2.0, 0.4]), 0.6
SIGMA = VOL[:, None] * np.linalg.cholesky([[1, RHO], [RHO, 1]])
WAVE, PUSH, RATE = np.array([0.3, 0.5]), np.array([0.6, -0.2]), 0.15


def wave(forward=None, size=1.0, length=1.0, **extras):
    """f = RATE y + PUSH.z and g = 1 + sin(WAVE.x), with y in units of `size` and x in those of `length`.

    y0 is 1.51. It is 1 with no driver, 0.60 with its sign flipped, and 1.23 with grad u in the place of z.
    """
    return Problem(
        forward or Brownian(2, vol=VOL * length, correlation=RHO),
        lambda t, x, y, z: RATE * y + PUSH[0] * z[0] + PUSH[1] * z[1],
        lambda x: size * (1 + np.sin((WAVE[0] * x[0] + WAVE[1] * x[1]) / length)),
        1.0,
        **extras,
    )


def exact(t, x):
    """u and grad u of `wave`, a row for each point. Girsanov's theorem turns PUSH into a drift."""
    left, loads = 1 - t, WAVE @ SIGMA
    phase, height = x @ WAVE + left * loads @ PUSH, np.exp(left * (RATE - loads @ loads / 2))
    return np.exp(RATE * left) + height * np.sin(phase), height * np.cos(phase)[:, None] * WAVE
