"""du/dtime = Laplacian(u) / 2 + reaction(u, u_s) between two walls, where s is the radius in `dim` dimensions.

Finite volumes, with a node on each wall, are integrated by LSODA on two grids and extrapolated to a step of 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from ..differences import TOLERANCE, Profile

CELLS = 300  # of the coarser grid


class Shell(NamedTuple):
    ends: tuple[float, float]
    dim: int  # 1 for a slab
    held: np.ndarray  # for each end, whether `data` is u there, and not its outward derivative
    data: Callable[[float], np.ndarray]  # of time, for both ends
    reaction: Callable[[np.ndarray, np.ndarray], np.ndarray]
    initial: Profile

    def solve(self, starts: tuple[float, float]) -> float:
        """The mean of u(1, s) between the two, which may be equal."""
        fine, coarse = (self._on_grid(cells) for cells in (2 * CELLS, CELLS))
        low, high = starts
        if low == high:
            return float(4 * fine(low) - coarse(low)) / 3
        return float(4 * fine.integrate(low, high) - coarse.integrate(low, high)) / (3 * (high - low))

    def _on_grid(self, cells: int) -> CubicSpline:
        s, h = np.linspace(*self.ends, cells + 1, retstep=True)
        faces = np.concatenate([s[:1], s[:-1] + h / 2, s[-1:]])
        areas = (faces / s[-1]) ** (self.dim - 1)
        volumes, held = np.diff(areas * faces) / self.dim, np.array([0, cells])[self.held]

        def with_walls(time: float, u: np.ndarray) -> np.ndarray:
            u = u.copy()
            u[held] = self.data(time)[self.held]
            return u

        def derivative(time: float, u: np.ndarray) -> np.ndarray:
            u, (inner, outer) = with_walls(time, u), self.data(time)
            slopes = np.concatenate([[-inner], np.diff(u) / h, [outer]])
            at_nodes = (slopes[1:] + slopes[:-1]) / 2
            at_nodes[[0, -1]] = -inner, outer
            change = np.diff(areas * slopes) / (2 * volumes) + self.reaction(u, at_nodes)
            change[held] = 0
            return change

        run = solve_ivp(
            derivative, (0, 1), self.initial(s), "LSODA", [1], rtol=TOLERANCE, atol=TOLERANCE / 10, lband=1, uband=1
        )
        if not run.success:
            raise ArithmeticError(f"The finite volumes failed: {run.message}")
        return CubicSpline(s, with_walls(1.0, run.y[:, 0]))
