"""What is lost by deciding on the surrogate: the remainder of each date's tangent, at the true value of going on.

Let U be the value under the surrogate's own rule. Then u - U is the sum over the dates of the remainder at U, each
weighted by the discount under the *best* rule. That discount is at most the one of a path that nothing stops. So
such paths give a bound, which for optimal stopping is a dual one. Nested paths estimate U, and their noise can only
raise it.

Few points lie near enough to a kink to have a remainder, so they are chosen by their stakes, and weighted back.
"""

from collections.abc import Iterator

import numpy as np

from ...paths.lanes import LANES, to_rows
from ...paths.sobol import new_keys
from ..market import Offer
from ..walk.choices import SCALES
from ..walk.engine import Course, Engine
from ..walk.nested import DATE, LUCK, MASS, WEIGHT, go_on, visit

POINTS, CANDIDATES = 16, 128  # in one unit of work, the first are chosen among the second
UNITS = 8  # at first
SURE = 2.0  # standard errors: each side of the bound may fail once in forty
SHARPER = 4  # times the nested paths
LEAST_SCALE, MOST_SCALE = 1 / 16, 2.0  # of the noise of R; and of the spread of y


class Regret:
    def __init__(self, engine: Engine, course: Course, noise: float, spread: float) -> None:
        self.engine, self.course = engine, course
        self._noise, self._spread = noise + course.agenda.nudge, MOST_SCALE * (spread + noise) + course.agenda.nudge
        self._measure(1, UNITS)

    def _measure(self, blocks: int, units: int) -> None:
        """With so many blocks of nested paths for each point."""
        self._blocks, self._rows, self.spent = blocks, np.empty((0, 3)), 0.0
        self._add(units)

    def _add(self, units: int) -> None:
        found = self.engine.map(self._unit, [self.engine.rng() for _ in range(units)])
        cost = sum(cost for _, cost in found)
        self._rows, self.spent = np.vstack([self._rows, *(rows for rows, _ in found)]), self.spent + cost
        self.engine.work += cost
        rows, count = self._rows, len(self._rows)
        # One more point as large as any seen is allowed for.
        sides = np.maximum(rows[:, :1] * np.array([1.0, -1.0]), 0.0)
        doubts = SURE * np.hypot(sides.std(axis=0) / count**0.5, sides.max(axis=0) / count)
        self._above, self._below = (sides.mean(axis=0) + doubts).tolist()
        self._doubt = float(doubts.sum())
        # The part that the nested paths' noise makes doubles when they are halved.
        self._blur = float(np.clip(np.abs(rows[:, 1:]).mean() - sides.sum(axis=1).mean(), 0.0, sides.sum() / count))
        if self.course.agenda.obstacle.address:  # a rule made for one grid also bends the extrapolation from the others
            self._below += self._above / 2

    def _unit(self, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return each point's weighted remainder, from all its paths and from each half; and the work."""
        engine, course, blocks = self.engine, self.course, CANDIDATES // LANES
        (walker, motion), found = course.kit(rng), np.zeros((blocks, 4, LANES))
        walker.choice.scales[:] = np.geomspace(LEAST_SCALE * self._noise / self._blocks**0.5, self._spread, SCALES)
        found[:, LUCK], x = rng.random((blocks, LANES)), np.zeros((blocks, engine.dim, LANES))
        keys = new_keys(rng, 1, course.bridge.dimensions)[0]
        visit(walker, course.bridge, motion, keys, engine.starts(blocks, rng), x, found)
        paths, cost = to_rows(found), 1e-3 + 2 * CANDIDATES * course.whole_cost
        mass = np.cumsum(paths[:, MASS])
        if not 0 < mass[-1] < np.inf:
            return np.full((POINTS, 3), 0.0 if mass[-1] == 0 else np.nan), cost
        chosen = np.searchsorted(mass, (np.arange(POINTS) + rng.random()) / POINTS * mass[-1])
        dates, states = paths[chosen, DATE].astype(np.int64), engine.dynamics.to_state(to_rows(x)[chosen])
        groups = [(float(course.times[n]), dates == n) for n in np.unique(dates)]
        moved, y = states.copy(), np.zeros((POINTS, 5))
        for t, rows in groups if course.agenda.when.size else []:
            moved[rows] = engine.events.moved(engine.dynamics, engine.walls, t, states[rows])
        steps = go_on(walker, motion.stream, dates, moved, self._blocks, inner := np.zeros((POINTS, 3)))
        y[:, 0], y[:, 2], y[:, 3:] = (
            np.maximum(inner[:, 0], course.agenda.least),
            inner[:, 1:].mean(axis=1),
            inner[:, 1:],
        )
        y[:, 1], values = y[:, 0] + course.agenda.nudge, np.empty(y.shape)
        for t, rows in groups:
            values[rows] = engine.events.before(engine.dynamics, t, states[rows], y[rows])
        secants = (values[:, 1:] - values[:, :1]), (y[:, 1:] - y[:, :1])
        remainders = secants[0][:, 1:] - secants[0][:, :1] / secants[1][:, :1] * secants[1][:, 1:]
        cost += steps * LANES * course.whole_cost / course.steps
        return remainders * paths[chosen, WEIGHT, None] * mass[-1] / CANDIDATES, cost

    @property
    def correction(self) -> float:
        """To the middle of the two bounds."""
        return (self._above - self._below) / 2 if np.isfinite(self.error) else 0.0

    @property
    def error(self) -> float:
        return float(np.nan_to_num((self._above + self._below) / 2, nan=np.inf, posinf=np.inf))

    def _part(self, size: float) -> float:
        """What so much of the bound adds to the error."""
        return size * (0.75 if self.course.agenda.obstacle.address else 0.5)

    @property
    def own(self) -> float:
        """The part of the error that the rule itself makes, and the doubt that goes with it."""
        seen = float(np.abs(self._rows[:, 0]).mean())
        return self.error * (1 - self._blur / seen) if seen > 0 else self.error

    def offers(self) -> Iterator[Offer]:
        units, blocks = len(self._rows) // POINTS, self._blocks
        if np.isfinite(self.error):
            more = 3 * self.spent
            yield Offer("more nested paths", self._part(self._doubt) / 2, more, more, lambda: self._add(3 * units))
            gain, cost = (self.error - self.own) * (1 - 1 / SHARPER), SHARPER * self.spent
            yield Offer("more nested paths", gain, cost, cost, lambda: self._measure(SHARPER * blocks, units))
