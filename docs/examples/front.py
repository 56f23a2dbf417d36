"""A front of the bistable reaction u (1 - u) (u - a) in ten dimensions, against the travelling wave."""

import numpy as np
from scipy.special import expit

from sparse_bsde.solver import Brownian, Newton, Problem, solve

DIM, THRESHOLD, HORIZON = 10, 0.2, 2.0
normal = np.ones(DIM) / np.sqrt(DIM)

problem = Problem(
    forward=Brownian(DIM, x0=0.0),
    driver=lambda t, x, y, z: y * (1 - y) * (y - THRESHOLD),
    terminal=lambda x: expit(np.inner(normal, x)),
    horizon=HORIZON,
)
solution = solve(problem, Newton(rtol=1e-3))

# The front keeps its shape, and moves at the speed 1/2 - a.
reference = expit((0.5 - THRESHOLD) * HORIZON)

print(solution)
print(f"The travelling wave: {reference:.5f}")

if __name__ == "__main__":
    solution.plot().savefig("front.png")
