"""A solution in the plane of time and one coordinate."""

from typing import Any, NamedTuple

import numpy as np

POINTS = 121
BEYOND, HALVINGS = 0.15, 30  # a wall is drawn if it is within this share of the line's length from its ends


class Cut(NamedTuple):
    """The line along the coordinate at one time, as far as the paths reach."""

    t: float
    points: np.ndarray  # one a row
    values: np.ndarray  # NaN where the paths do not cover the line
    walls: list[float]  # where it meets one


class Section:
    """The other coordinates stay at the start, or if the paths leave it behind, move with the middle of the paths."""

    def __init__(self, solution: Any, coordinate: int) -> None:
        self.field, self.coordinate = solution._field, coordinate
        self.start = solution._start if solution._start.size else self.field.reach(0.0)[1]
        low, _, high = self.field.reach(0.0)
        # Direct and Picard fit u at t = 0 only, which from a point is one number.
        self.u_later = self.field.fits_u_later
        self.shows_u = self.u_later or bool(np.any(high - low > 1e-8 * (1 + np.abs(high))))
        times = np.linspace(0, self.field.horizon, 5)[1:]
        self._stays = all(self.field.covers(t, self._line(t, True)).mean() > 0.5 for t in times.tolist())
        self._component = min(coordinate, solution.z0.size - 1)

    @property
    def name(self) -> str:
        return "u" if self.shows_u else f"z[{self._component}]"

    def cut(self, t: float) -> Cut:
        line, values, k = self._line(t, self._stays), np.full(POINTS, np.nan), self.coordinate
        walls, inside = self._walls(line) if hasattr(self.field, "depths") else ([], np.empty(0))
        if walls:  # the line ends on them
            line[:, k] = np.linspace(inside.min(), inside.max(), POINTS)
        if not self.shows_u:
            values = self.field.z(t, line)[:, self._component]
        elif self.u_later or t == 0:
            values = self.field.u(t, line)
        return Cut(t, line, np.where(self.field.covers(t, line), values, np.nan), walls)

    def stops(self, cut: Cut) -> np.ndarray:
        return self.field.stops(cut.t, cut.points) & np.isfinite(cut.values)

    def _walls(self, line: np.ndarray) -> tuple[list[float], np.ndarray]:
        """Where the line meets a wall; and those places with the line's own that are inside."""
        k, longer = self.coordinate, line.copy()
        longer[:, k] += BEYOND * np.ptp(line[:, k]) * np.linspace(-1, 1, POINTS)
        within = self.field.depths(longer) > 0
        (cells,) = np.nonzero(within[1:] != within[:-1])
        inside, outside = longer[cells + within[cells + 1]], longer[cells + within[cells]]
        for _ in range(HALVINGS if cells.size else 0):
            middle = (inside + outside) / 2
            holds = self.field.depths(middle)[:, None] > 0
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        return inside[:, k].tolist(), np.append(inside[:, k], line[self.field.depths(line) > 0, k])

    def _line(self, t: float, from_start: bool) -> np.ndarray:
        low, middle, high = self.field.reach(t)
        line = np.tile(self.start if from_start else middle, (POINTS, 1))
        line[:, self.coordinate] = np.linspace(low[self.coordinate], high[self.coordinate], POINTS)
        return line
