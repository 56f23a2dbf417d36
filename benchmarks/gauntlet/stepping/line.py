"""An equation in one variable s, solved on two grids and extrapolated to a step of 0.

The noise of s has a deviation near 1 over the horizon. What the contract reads is its level, a function of s such as
a price. Extrapolation needs an error that does not depend on where in its cell a kink or a jump lies, so g and the
result of each date are averaged under a hat around each node.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import roots_legendre

from ..differences import Profile
from .kernel import Terms, march

STEP = 0.0125  # of the coarser grid
REACH = 8.0  # from the start to an open end of the grid
COURANT = 1 / 3  # vol^2 dt / h^2: stable up to 1, and here the heat equation's errors in time and space cancel
_NO_FLOOR = -1e300  # finite, because the kernel is compiled on that assumption
_NODES, _MASSES = roots_legendre(6)


class Dates(NamedTuple):
    """`act(levels, after)` is u just before each of the times, given the function `after` of the level."""

    times: Sequence[float] | np.ndarray
    act: Callable[[np.ndarray, Profile], np.ndarray]


@dataclass(frozen=True)
class Line:
    horizon: float
    ends: tuple[float, float]  # in s, which starts at 0
    level: Profile
    place: Profile  # the inverse of `level`
    drift: Profile  # of s, like `vol`
    vol: Profile
    terms: Terms
    terminal: Profile  # of the level, like `obstacle`
    dates: Sequence[Dates] = ()  # on a shared date, the first is the outermost
    jumps: Sequence[float] = ()  # the levels where g or a date's result may jump
    obstacle: Profile | None = None
    fade: float = 0.0  # the obstacle is multiplied by 1 + fade * (1 - t / horizon)
    walls: tuple[Profile | None, Profile | None] = (None, None)  # u at each end, as a function of t; None if open
    fineness: float = 1.0  # divides STEP

    def solve(self) -> float:
        """u at t = 0 and s = 0."""
        return (4 * self._on_grid(2) - self._on_grid(1)) / 3

    def _on_grid(self, refine: int) -> float:
        low, high = self.ends
        s, h = np.linspace(low, high, refine * math.ceil((high - low) * self.fineness / STEP) + 1, retstep=True)
        drift, vol = self.drift(s), self.vol(s)
        floor = self.obstacle(self.level(s)) if self.obstacle else np.full_like(s, _NO_FLOOR)
        longest = COURANT * (refine * h / vol.max()) ** 2
        u, later = self._averaged(self.terminal, s, self.horizon), self.horizon
        for t in sorted({0.0, *(t for dates in self.dates for t in dates.times)}, reverse=True):
            times, dt = np.linspace(later, t, refine**2 * math.ceil((later - t) / longest) + 1, retstep=True)
            lifts = 1 + self.fade * (1 - times[1:] / self.horizon)
            edges = self._edges(times[1:], u)
            u, later = march(u, h, -dt, drift, vol, Terms(*map(float, self.terms)), floor, lifts, edges), t
            if t:
                u = self._averaged(self._before(t, CubicSpline(s, u)), s, t)
        return float(CubicSpline(s, u)(0.0))

    def _edges(self, times: np.ndarray, u: np.ndarray) -> np.ndarray:
        """u at both ends, a row for each time. An open end keeps the value that it has."""
        edges = np.tile(u[[0, -1]], (len(times), 1))
        for end, wall in enumerate(self.walls):
            if wall:
                edges[:, end] = wall(times)
        return edges

    def _before(self, t: float, spline: CubicSpline) -> Profile:
        def after(levels: np.ndarray) -> np.ndarray:
            return spline(np.clip(self.place(levels), *self.ends))

        before: Profile = after
        for times, act in reversed(self.dates):
            if t in times:
                before = partial(_acted, act, before)
        obstacle, lift = self.obstacle, 1 + self.fade * (1 - t / self.horizon)
        return before if obstacle is None else lambda levels: np.maximum(before(levels), lift * obstacle(levels))

    def _averaged(self, function: Profile, s: np.ndarray, t: float) -> np.ndarray:
        edges, h = np.union1d(s, np.clip(self.place(np.array(self.jumps, float)), *self.ends)), s[1] - s[0]
        cells, halves = np.searchsorted(s, edges[:-1], side="right") - 1, np.diff(edges)[:, None] / 2
        points = edges[:-1, None] + halves * (1 + _NODES)
        masses, shares = function(self.level(points)) * halves * _MASSES / h, (points - s[cells, None]) / h
        u: np.ndarray = np.bincount(cells, (masses * (1 - shares)).sum(axis=1), len(s))
        u += np.bincount(cells + 1, (masses * shares).sum(axis=1), len(s))
        u[[0, -1]] = self._edges(np.array([t]), function(self.level(s[[0, -1]])))[0]
        u[1:-1] -= np.diff(u, 2) / 12  # the hat's own blur, which would add up over the dates
        return u


def _acted(act: Callable[[np.ndarray, Profile], np.ndarray], after: Profile, levels: np.ndarray) -> np.ndarray:
    return act(levels, after)
