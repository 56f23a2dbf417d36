"""du/dtime = u_ss / 2 + wind * u_s - rate * u between two reflecting walls, in Legendre's polynomials.

The walls enter through the weak form, so u(0, s) need not meet their condition. Time is integrated exactly.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import expm

DEGREE = 32


class Rod(NamedTuple):
    """At each end, the outward derivative of u is `flux` + `gain` * u."""

    ends: np.ndarray
    wind: float
    rate: float
    flux: np.ndarray
    gain: np.ndarray

    def solve(self, nodes: np.ndarray, shares: np.ndarray, initial: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """u(1, starts), from u(0, nodes) = `initial` at the nodes of a Gaussian rule between the ends."""
        width = self.ends[1] - self.ends[0]
        values, slopes, rim = self._basis(nodes), self._basis(nodes, 1), self._basis(self.ends)
        system = np.zeros((DEGREE + 2, DEGREE + 2))  # the last unknown stays 1, and carries the flux
        system[:-1, :-1] = ((self.wind * values - slopes / 2).T * shares) @ slopes - self.rate * np.eye(DEGREE + 1)
        system[:-1, :-1] += (rim.T * self.gain) @ rim / (2 * width)
        system[:-1, -1] = self.flux @ rim / (2 * width)
        return self._basis(starts) @ (expm(system) @ np.append((shares * initial) @ values, 1.0))[:-1]

    def _basis(self, s: np.ndarray, derivative: int = 0) -> np.ndarray:
        """A column for each polynomial. They are orthonormal under the mean between the ends."""
        half = (self.ends[1] - self.ends[0]) / 2
        series = legendre.legder(np.diag(np.sqrt(2 * np.arange(DEGREE + 1) + 1)), derivative, 1 / half)
        return legendre.legvander((s - self.ends[0]) / half - 1, DEGREE - derivative) @ series
