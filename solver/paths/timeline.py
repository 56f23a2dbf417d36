"""Nested time grids, with dates wherever the coefficients change abruptly.

The coefficients are read at the dates alone, and nested grids share theirs, so all of them could miss a pulse
and agree. Hence a scan, which cuts the horizon into *pieces* on which every coefficient is nearly a polynomial
in t. Level 0 has about a step a piece, and each further level halves the steps. A jump is a piece so short that it
is never halved: it gives a date to each side.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SCAN = 4096  # times: four fall within a thousandth of the horizon
DEGREE = 4  # the extrapolated trapezoid rule soon integrates such a polynomial
MAX_PIECES = 1024
JUMP_WIDTH = 1e-10  # of the horizon
SUDDEN = 4.0  # a cell may hold a jump if it changes this many times as much as a neighbour

Curves = Callable[[np.ndarray], np.ndarray]  # from times to time x curve


class Grid(NamedTuple):
    times: np.ndarray
    shared: np.ndarray  # whether the level below has that date too


class Timeline(NamedTuple):
    """Within a piece, steps are even in c, where the time left is T (1 - sin(pi c / 2))^grading."""

    ends: np.ndarray  # of the pieces, from 0 to the horizon
    grading: float = 1.0
    dated: bool = False  # there are events

    def grid(self, level: int) -> Grid:
        return _grid(self.ends.tobytes(), self.grading, self.dated, level)

    def with_events(self, times: np.ndarray) -> "Timeline":
        """Make each a jump. It takes the place of any that the coefficients have there."""
        horizon, sides = self.ends[-1], around(times, self.ends[-1])
        apart = np.abs(self.ends[:, None] - times).min(axis=1, initial=horizon) > 4 * JUMP_WIDTH * horizon
        return self._replace(ends=np.sort(np.concatenate([self.ends[apart], *sides])), dated=times.size > 0)

    def level_with(self, steps: float) -> int:
        """The first level that has so many steps."""
        return max(int(np.ceil(np.log2(steps / (self.grid(1).times.size - self.grid(0).times.size)))), 0)


def around(times: np.ndarray, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """A date just before each time and one just after, so that a coefficient which jumps there is read aright."""
    return times - JUMP_WIDTH * horizon / 2, times + JUMP_WIDTH * horizon / 2


@functools.lru_cache(maxsize=64)
def _grid(packed: bytes, grading: float, dated: bool, level: int) -> Grid:
    ends = np.frombuffer(packed)
    horizon = ends[-1]
    clock = np.arcsin(1 - (1 - ends / horizon) ** (1 / grading)) * 2 / np.pi
    jump = np.diff(ends) < 2 * JUMP_WIDTH * horizon
    # A long piece takes more steps, so that no step is much longer than the mean.
    steps = np.where(jump, 1, np.maximum(np.rint(np.diff(clock) * np.sum(~jump)), 1) * 2**level).astype(np.int64)
    piece = np.repeat(np.arange(steps.size), steps)
    place = np.arange(piece.size) - (np.cumsum(steps) - steps)[piece]
    inner = clock[piece] + np.diff(clock)[piece] * place / steps[piece]
    times = np.where(place == 0, ends[piece], horizon * (1 - (1 - np.sin(np.pi / 2 * inner)) ** grading))
    if grading > 1:  # g or an event has jumps, so steps shrink likewise towards each date that is given two
        left = np.diff(ends)[piece] * (1 - np.sin(np.pi / 2 * place / steps[piece])) ** grading
        times = np.where(np.append(jump[1:], False)[piece] & dated & (place > 0), ends[piece + 1] - left, times)
    return Grid(np.append(times, horizon), np.append(place % 2 == 0, True))


def scan(curves: Curves, horizon: float, tolerance: float) -> np.ndarray:
    """Return the ends of the pieces. Over the horizon, each curve is within `tolerance` of its polynomials on average.

    The horizon itself is never read, here or by a walk: a coefficient may be singular there.
    """
    times = np.linspace(0.0, horizon * (1 - 1e-6), SCAN + 1)
    values = curves(times)
    varying = np.ptp(values, axis=0) > tolerance
    if not varying.any():
        return np.array([0.0, horizon])

    def read(t: np.ndarray) -> np.ndarray:
        return curves(t)[:, varying]

    sides = _jumps(read, times, values[:, varying], tolerance)
    times, first = np.unique(np.concatenate([times, sides]), return_index=True)
    values = np.concatenate([values[:, varying], read(sides)])[first]
    ends = {0, times.size - 1, *np.searchsorted(times, sides).tolist()}
    waiting = list(zip(sorted(ends), sorted(ends)[1:], strict=False))
    for low, high in waiting:  # the list grows, breadth first
        cut = _cut(times[low : high + 1] / horizon, values[low : high + 1], tolerance)
        if cut and len(ends) <= MAX_PIECES:
            ends.add(low + cut)
            waiting += [(low, low + cut), (low + cut, high)]
    return np.append(times[sorted(ends)[:-1]], horizon)


def _jumps(read: Curves, times: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray:
    """Return a time just before and one just after each jump, found by bisection."""
    change = np.abs(np.diff(values, axis=0))
    padded = np.concatenate([change[1:2], change, change[-2:-1]])
    sudden = change - SUDDEN * np.minimum(padded[:-2], padded[2:])
    cells = np.flatnonzero(sudden.max(axis=1) > tolerance)
    curve, rows = sudden[cells].argmax(axis=1), np.arange(cells.size)
    low, high, below, above = times[cells], times[cells + 1], values[cells, curve], values[cells + 1, curve]
    while cells.size and (high - low).max() > JUMP_WIDTH * times[-1]:
        middle = (low + high) / 2
        value = read(middle)[rows, curve]
        early = np.abs(value - below) > np.abs(above - value)
        low, below = np.where(early, low, middle), np.where(early, below, value)
        high, above = np.where(early, middle, high), np.where(early, value, above)
    kept = np.abs(above - below) > change[cells, curve] / SUDDEN
    return np.concatenate([low[kept], high[kept]])


def _cut(t: np.ndarray, values: np.ndarray, tolerance: float) -> int:
    """Where to cut a piece, or 0 to leave it: farthest from the chord, which is at a kink or a peak if there is one."""
    if t.size < 3:
        return 0
    s = 2 * (t - t[0]) / (t[-1] - t[0]) - 1
    basis = np.linalg.qr(np.vander(s, min(DEGREE, t.size // 2) + 1))[0]
    misfit = np.abs(values - basis @ (basis.T @ values)).mean(axis=0)
    # A short piece may err by more on average: errors of either sign add as squares.
    if misfit.max() * (t[-1] - t[0]) ** 0.5 <= tolerance:
        return 0
    worst = values[:, misfit.argmax()]
    return int(np.abs(worst - np.interp(s, s[[0, -1]], worst[[0, -1]]))[1:-1].argmax()) + 1
