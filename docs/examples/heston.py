"""A call under Heston's model with a curve of short rates, against the Fourier formula."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

from sparse_bsde.solver import Diffusion, Newton, Problem, solve

SPOT, STRIKE, HORIZON = 100.0, 105.0, 1.0
rate = CubicSpline([0.0, 0.25, 0.5, 1.0], [0.02, 0.028, 0.033, 0.036])


@dataclass
class Heston:
    variance: float = 0.04
    speed: float = 2.0
    level: float = 0.05
    vol_of_vol: float = 0.4
    correlation: float = -0.7

    def drift(self, t, x):
        spot, variance = x
        return [rate(t) * spot, self.speed * (self.level - variance)]

    def vol(self, t, x):
        spot, variance = x
        return np.sqrt(max(variance, 0)) * np.array([spot, self.vol_of_vol])


model = Heston()
problem = Problem(
    forward=Diffusion(2, [SPOT, model.variance], model.drift, model.vol, model.correlation),
    driver=lambda t, x, y, z: -rate(t) * y,
    terminal=lambda x: max(x[0] - STRIKE, 0),
    horizon=HORIZON,
)
solution = solve(problem, Newton(rtol=5e-3))


def characteristic(u):
    """Of the logarithm of the spot over its forward."""
    b = model.speed - 1j * u * model.correlation * model.vol_of_vol
    d = np.sqrt(b**2 + model.vol_of_vol**2 * (u**2 + 1j * u))
    g, decay = (b - d) / (b + d), np.exp(-d * HORIZON)
    drifted = model.speed * model.level * ((b - d) * HORIZON - 2 * np.log((1 - g * decay) / (1 - g)))
    return np.exp((drifted + model.variance * (b - d) * (1 - decay) / (1 - g * decay)) / model.vol_of_vol**2)


strike = STRIKE * np.exp(-rate.integrate(0, HORIZON))
integral = quad(lambda u: ((SPOT / strike) ** (1j * u) * characteristic(u - 0.5j)).real / (u**2 + 0.25), 0, 200)[0]
reference = SPOT - np.sqrt(SPOT * strike) * integral / np.pi

print(solution)
print(f"Fourier's formula: {reference:.5f}")
