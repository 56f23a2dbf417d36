"""A call that may be exercised each quarter, on a stock that pays two cash dividends, against quadrature."""

import numpy as np
from scipy.stats import norm

from sparse_bsde.solver import Event, GeometricBrownian, Problem, solve

SPOT, STRIKE, RATE, VOL, DIVIDEND = 100.0, 95.0, 0.03, 0.25, 4.0


def payoff(x):
    return max(x[0] - STRIKE, 0.0)


problem = Problem(
    forward=GeometricBrownian(1, SPOT, RATE, VOL),
    driver=lambda t, x, y, z: -RATE * y,
    terminal=payoff,
    horizon=1.0,
    events=[  # on a shared date the holder chooses first, and then the price drops
        Event([0.25, 0.5, 0.75], value=lambda t, x, y: max(y, payoff(x))),
        Event([0.25, 0.75], move=lambda t, x: x - DIVIDEND),
    ],
)
solution = solve(problem)

spots = np.linspace(90, 130, 401)
stops = solution.u(0.75 - 1e-9, spots) > solution.u(0.75, spots - DIVIDEND) + 1e-6

grid = np.geomspace(10, 600, 4001)
shocks = np.linspace(-7, 7, 701)
growth, chances = np.exp((RATE - VOL**2 / 2) / 4 + VOL / 2 * shocks), norm.pdf(shocks) / norm.pdf(shocks).sum()
values = np.maximum(grid - STRIKE, 0)
for drop in (DIVIDEND, 0.0, DIVIDEND):
    values = np.maximum(
        np.exp(-RATE / 4) * np.interp(np.outer(grid - drop, growth), grid, values) @ chances, grid - STRIKE
    )
reference = np.exp(-RATE / 4) * np.interp(SPOT * growth, grid, values) @ chances

print(solution)
print(f"Before the second dividend, exercise above {spots[stops][0]:.1f}")
print(f"Quadrature: {reference:.5f}")
