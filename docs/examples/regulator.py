"""Steering three masses on springs, each pushed by noise and by a control, against the Riccati equation.

dX = (A X + B a) dt + B dW costs the integral of (X.Q X + |a|^2) / 2, and X.X / 2 at the end. The best control is
a = -B^T grad u, which is -z. There are six states and three noises, so z has three components.
"""

import numpy as np
from scipy.integrate import solve_ivp

from sparse_bsde.solver import Diffusion, Newton, Problem, solve

MASSES, HORIZON = 3, 1.0
none, each = np.zeros((MASSES, MASSES)), np.eye(MASSES)
springs = 2 * each - np.eye(MASSES, k=1) - np.eye(MASSES, k=-1)
A = np.block([[none, each], [-springs, -0.2 * each]])  # positions, then velocities
B = np.vstack([none, 0.5 * each])
Q = np.block([[each, none], [none, none]])
start = np.array([1.0, 0.0, -0.5, 0.0, 0.0, 0.0])

problem = Problem(
    forward=Diffusion(2 * MASSES, start, drift=lambda t, x: A @ x, vol=B),
    driver=lambda t, x, y, z: (np.einsum("i,ij,j", x, Q, x) - z @ z) / 2,
    terminal=lambda x: x @ x / 2,
    horizon=HORIZON,
)
solution = solve(problem, Newton(rtol=5e-3))


def riccati(time_left, state):
    """u = x.P x / 2 + c."""
    p = state[:-1].reshape(A.shape)
    return [*(A.T @ p + p @ A + Q - p @ B @ B.T @ p).ravel(), np.trace(B.T @ p @ B) / 2]


*p, c = solve_ivp(riccati, (0, HORIZON), [*np.eye(2 * MASSES).ravel(), 0], rtol=1e-9).y[:, -1]
slope = np.reshape(p, A.shape) @ start
reference = start @ slope / 2 + c

print(solution)
print(f"Riccati's equation: cost {reference:.5f}, z0 {np.round(B.T @ slope, 4)}")
