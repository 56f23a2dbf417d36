"""A claim on the least of d assets, whose issuer defaults sooner when the claim is worth less.

Geometric Brownian motion from 100 with drift 0.02 and volatility 0.2, f = -(Q(y) / 3 + 0.02) y with
Q(y) = clip(0.2 - 0.009 (y - 50), 0.02, 0.2), g = min(x). From Han, Jentzen and E's Deep BSDE.
"""

from .. import GeometricBrownian, Problem
from ._parts import Vector, no_dz

REFERENCE_NOTE = "quoted in the literature to three digits and not computed here; trust it to 0.15"


def make(dim: int = 100, horizon: float = 1.0) -> Problem:
    def driver(t: float, x: Vector, y: float, z: Vector) -> float:
        intensity = min(max(0.2 - 0.009 * (y - 50), 0.02), 0.2)
        return -(intensity / 3 + 0.02) * y

    def driver_dy(t: float, x: Vector, y: float, z: Vector) -> float:
        intensity = min(max(0.2 - 0.009 * (y - 50), 0.02), 0.2)
        return -(intensity / 3 + 0.02) + (0.003 * y if 50 < y < 70 else 0.0)

    def terminal(x: Vector) -> float:
        return x.min()

    forward = GeometricBrownian(dim, x0=100.0, drift=0.02, vol=0.2)
    return Problem(forward, driver, terminal, horizon, driver_dy=driver_dy, driver_dz=no_dz)


def reference(dim: int = 100, horizon: float = 1.0) -> float | None:
    return 57.3 if (dim, horizon) == (100, 1.0) else None


def reference_accuracy(**constants: float) -> float:
    return 0.15
