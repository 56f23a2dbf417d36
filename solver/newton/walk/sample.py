"""Paths that are kept, with the value Y that each shows at a few dates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...paths.clock import grid, to_clock
from ...paths.lanes import LANES, to_lanes, to_rows
from ...paths.sobol import new_keys
from ..surrogate.function import Surrogate
from .engine import Course, Engine
from .linear import Limits
from .walks import Trail, keep

# Starts are scattered by up to this share of the spread at the horizon, so that the fit has a slope at t = 0.
SCATTER = 0.25
# Under a drift that pulls back at the rate k, successive moves have the correlation -k h / 2. Steps fail at k h = 1.
RECOIL = -0.25
CLOSE = 0.02  # of the variance of Y: a fit that leaves less is improved only if y0 needs it
NO_CHORDS = np.empty(0)
REACTION_COST = 8  # calls of f for each step on the way back


@dataclass(frozen=True, eq=False)
class Sample:
    """The horizon is left out of `times`, `fitted` and `target`: a kink in g would mislead the choice of terms."""

    level: int
    clock: np.ndarray
    times: np.ndarray
    states: np.ndarray  # block x date x dim x lane
    fitted: np.ndarray  # date x path: v, the surrogate that the paths were drawn under
    target: np.ndarray  # date x path: Y
    ends: np.ndarray  # g
    steps: np.ndarray  # the time at which each step of the grid starts
    discounts: np.ndarray  # the mean discount at each of those
    survival: np.ndarray  # the chance that the wall has not ended a path by then
    stable: bool  # the steps are short enough for the drift
    choosing: bool  # the problem has values on dates, or an obstacle

    @property
    def paths(self) -> int:
        return self.target.shape[1]

    @cached_property
    def losses(self) -> np.ndarray:
        """The mean square of Y - v at each date. It is zero for the true solution."""
        return np.mean((self.target - self.fitted) ** 2, axis=1)

    @property
    def misfit(self) -> float:
        """The loss at the start, which is what y0 feels, and over all dates, where a wrong v may hide.

        A choice is made on every path, so there a few wild ones must not decide between two fits.
        """
        return self.typical if self.choosing else float(self.losses[0] + self.losses.mean())

    @property
    def typical(self) -> float:
        """The misfit, from mean sizes and not mean squares."""
        sizes = np.mean(np.abs(self.target - self.fitted), axis=1) ** 2
        return float(sizes[0] + sizes.mean())

    @property
    def close(self) -> bool:
        return bool(self.misfit <= CLOSE * np.var(self.target, axis=1).max())

    @property
    def usable(self) -> bool:
        return self.stable and bool(np.isfinite(self.misfit))

    def date_before(self, t: float) -> int:
        """The last one before t, but not the first, at which the paths have yet to spread."""
        return max(int(np.searchsorted(self.times, t)) - 1, 1)

    def blocks(self, date: int) -> np.ndarray:
        return np.ascontiguousarray(self.states[:, date])

    def columns(self, date: int) -> np.ndarray:
        """The points in Fortran's order, in which sums over the paths are quick."""
        return self.states[:, date].transpose(1, 0, 2).reshape(-1, self.paths).T

    def points(self, date: int, count: int | None = None) -> np.ndarray:
        return to_rows(self.states[: count and -(-count // LANES), date])[:count]


def sides(engine: Engine, dates: int, level: int) -> np.ndarray:
    return engine.timeline.grid(min(max(engine.timeline.level_with(dates), 1), level)).times


def draw_sample(
    engine: Engine,
    surrogate: Surrogate,
    paths: int,
    level: int,
    dates: int,
    *,
    scatter: float = SCATTER,
    limits: Limits | None = None,
    pushes: np.ndarray | None = None,
    policies: np.ndarray | None = None,
    sided: bool = False,
    chords: np.ndarray = NO_CHORDS,
) -> Sample:
    """Keep the paths at the dates of the level's grid that lie nearest to `dates` even steps of the clock.

    If it is `sided` and there are events, keep instead all dates of a grid with about so many: both sides of each.

    With `limits`, Y follows f itself between them, and else its tangent. `pushes` has a row for each path: the
    drift of W, times sqrt(T). So has `policies`: the z at which a constant surrogate linearises f.
    The blocks take `chords` in turn, if there are any.
    """
    course, blocks, horizon = Course(engine, surrogate, level), paths // LANES, engine.problem.horizon
    clock = to_clock(course.times, horizon)
    kept = np.abs(clock - grid(dates)[:, None]).argmin(axis=1)
    if sided and engine.events.times.size:
        kept = np.abs(course.times - sides(engine, dates, level)[:, None]).argmin(axis=1)
        dates = kept.size - 1
    kept[:-1], kept[-1] = np.minimum(kept[:-1], course.steps - 1), course.steps
    states, values = np.empty((blocks, dates + 1, engine.dim, LANES)), np.empty((blocks, dates + 1, 2, LANES))
    keys = new_keys(engine.rng(), 1, course.bridge.dimensions)[0]

    def task(item: tuple[slice, np.random.Generator]) -> tuple[np.ndarray, np.ndarray]:
        part, rng = item
        nudges, rows = (
            np.zeros((part.stop - part.start, 4, engine.dim, LANES)),
            slice(part.start * LANES, part.stop * LANES),
        )
        nudges[:, 0] = engine.starts(len(nudges), rng, edges=scatter > 0)
        if scatter:
            nudges[:, 1] = rng.standard_normal(nudges[:, 1].shape) * rng.random((len(nudges), 1, LANES))
            nudges[:, 1] *= scatter * engine.span**0.5
        if pushes is not None:
            nudges[:, 2] = to_lanes(pushes[rows]) / horizon**0.5
        if policies is not None:
            nudges[:, 3] = to_lanes(policies[rows])
        (walker, motion), trail = course.kit(rng), Trail.of(course.steps, engine.dim, limits)
        size = 1 if chords.size else len(nudges)
        for k in range(part.start, part.stop, size):
            if chords.size:
                walker = walker._replace(structure=course.structure._replace(chord=float(chords[k % chords.size])))
            own, out = nudges[k - part.start :][:size], (states[k : k + size], values[k : k + size])
            keep(walker, course.bridge, motion, keys, k, own, kept, trail, *out)
        return trail.recoil, trail.fading

    cost = course.whole_cost + course.steps * (2e-9 * engine.dim + bool(limits) * REACTION_COST * engine.call_cost)
    recoil, fading = (np.sum(sums, axis=0) for sums in zip(*engine.map(task, engine.tasks(blocks, cost)), strict=True))
    fitted, target = values.transpose(2, 1, 0, 3).reshape(2, dates + 1, paths)
    stable, kept = not np.any(recoil[0] < RECOIL * recoil[1]), kept[:-1]
    return Sample(
        level,
        clock[kept],
        course.times[kept],
        states,
        fitted[:-1],
        target[:-1],
        target[-1],
        course.times[:-1],
        fading[0] / paths,
        fading[1] / paths,
        stable,
        engine.events.has_values,
    )
