"""A call on one asset, knocked out if a second, correlated asset ever falls to a barrier, against quadrature."""

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm

from sparse_bsde.solver import Box, Dirichlet, GeometricBrownian, Problem, solve

STRIKE, BARRIER, RATE, VOLS, CORRELATION = 100.0, 85.0, 0.03, np.array([0.2, 0.3]), 0.5

problem = Problem(
    forward=GeometricBrownian(2, 100.0, RATE, VOLS, CORRELATION),
    driver=lambda t, x, y, z: -RATE * y,
    terminal=lambda x: max(x[0] - STRIKE, 0.0),
    horizon=1.0,
    domain=Box(low=[-np.inf, BARRIER]),
    boundary=Dirichlet(0.0),
)
solution = solve(problem)

trends, depth = RATE - VOLS**2 / 2, np.log(100 / BARRIER)


def given(shock):
    """Black's price given the second asset's noise, times the chance that its bridge stays above the barrier."""
    rest = VOLS[0] * np.sqrt(1 - CORRELATION**2)
    forward = 100 * np.exp(trends[0] + VOLS[0] * CORRELATION * shock + rest**2 / 2)
    high = np.log(forward / STRIKE) / rest + rest / 2
    alive = -np.expm1(-2 * depth * (depth + trends[1] + VOLS[1] * shock) / VOLS[1] ** 2)
    return norm.pdf(shock) * alive * (forward * norm.cdf(high) - STRIKE * norm.cdf(high - rest))


reference = np.exp(-RATE) * quad(given, -(depth + trends[1]) / VOLS[1], 10)[0]

print(solution)
print(f"Deltas just above the barrier, at half time: {solution.gradient(0.5, [100, 86]).round(2)}")
print(f"Quadrature: {reference:.5f}")
