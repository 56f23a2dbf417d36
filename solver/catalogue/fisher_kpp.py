"""The Fisher-KPP equation in a cube with insulated walls, from Boussange, Becker, Jentzen, Kuckuck and Pellissier."""

import math

import numpy as np

from .. import Box, Brownian, Neumann, Problem
from ..validate import number
from ._line import ACCURACY, Line, value_at_start

OUT_OF_REACH = 7.0  # standard deviations


def make(dim: int = 5, vol: float = 0.1, width: float = 1.0, horizon: float = 0.2) -> Problem:
    half = number("width", width, above=0) / 2
    return Problem(
        Brownian(dim, 0.0, vol=vol),
        lambda t, x, y, z: y * (1 - y),
        lambda x: math.exp(-(x @ x) / 4),
        horizon,
        domain=Box(-half, half),
        boundary=Neumann(0.0),
    )


def reference(dim: int = 5, vol: float = 0.1, width: float = 1.0, horizon: float = 0.2) -> float | None:
    """While the walls are out of reach, as in the published case, this is an equation in |x|^2."""
    spread = vol**2 * horizon
    if width / 2 < OUT_OF_REACH * math.sqrt(spread):
        return None
    high = spread * (math.sqrt(dim) + 8) ** 2
    return value_at_start(
        Line(
            vol**2 * dim, lambda s: 2 * vol**2 * s, lambda u: u * (1 - u), lambda s: np.exp(-s / 4), horizon, 0, 0, high
        )
    )


def reference_accuracy(**constants: float) -> float:
    return ACCURACY
