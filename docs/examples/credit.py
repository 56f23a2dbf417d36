"""A forward on a basket whose seller may default, against finite differences.

On default the buyer loses a share of the contract's value if that is positive, and still owes it if it is negative.
The adjustment is the difference from the value without default.
"""

import numpy as np
from scipy.integrate import solve_ivp

from sparse_bsde.solver import GeometricBrownian, Newton, Problem, solve

ASSETS, SPOT, VOL, CORRELATION, HORIZON = 5, 100.0, 0.3, 0.4, 2.0
terms = {"strike": 90.0, "rate": 0.03, "hazard": 0.08, "recovery": 0.4}


def driver(t, x, y, z):
    return -terms["rate"] * y - terms["hazard"] * (1 - terms["recovery"]) * np.clip(y, 0, None)


problem = Problem(
    forward=GeometricBrownian(ASSETS, SPOT, drift=terms["rate"], vol=VOL, correlation=CORRELATION),
    driver=driver,
    terminal=lambda x: np.exp(np.log(x).mean()) - terms["strike"],
    horizon=HORIZON,
)
solution = solve(problem, Newton(rtol=2e-3))

# The logarithm s of a geometric mean is a Brownian motion, so the equation has one variable.
drift, variance = terms["rate"] - VOL**2 / 2, VOL**2 * (1 + (ASSETS - 1) * CORRELATION) / ASSETS
s, h = np.linspace(np.log(SPOT) - 2, np.log(SPOT) + 2, 201, retstep=True)


def backwards(time_left, u):
    moved = drift * (u[2:] - u[:-2]) / (2 * h) + variance / 2 * np.diff(u, 2) / h**2
    return np.pad(moved, 1) + driver(HORIZON - time_left, None, u, None)


reference = solve_ivp(backwards, (0, HORIZON), np.exp(s) - terms["strike"], rtol=1e-8).y[s.size // 2, -1]
riskless = np.exp(-terms["rate"] * HORIZON) * (SPOT * np.exp((drift + variance / 2) * HORIZON) - terms["strike"])

print(solution)
print(f"Finite differences: {reference:.5f}. The credit adjustment is {riskless - solution.y0:.3f}.")
