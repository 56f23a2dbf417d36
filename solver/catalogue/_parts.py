"""Pieces that several equations share."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


def no_dy(t: float, x: Vector, y: float, z: Vector) -> float:
    return 0.0


def no_dz(t: float, x: Vector, y: float, z: Vector, out: Vector) -> None:
    out[:] = 0.0
