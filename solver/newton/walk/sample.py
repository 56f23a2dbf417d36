"""Paths kept for a regression."""

from dataclasses import dataclass

import numpy as np

from ...paths.clock import grid, to_time
from ...paths.lanes import LANES, to_rows
from ..surrogate.function import Surrogate
from .engine import Engine
from .steps import record

# Starts are scattered by up to this share of the spread at the horizon, so that the fit has a slope at t = 0.
SCATTER = 0.25


@dataclass(frozen=True, eq=False)
class Sample:
    clock: np.ndarray
    times: np.ndarray
    states: np.ndarray  # block x date x dim x lane
    fitted: np.ndarray  # date x path: v, the surrogate that the paths were drawn under
    target: np.ndarray  # date x path: R from that date on

    @property
    def paths(self) -> int:
        return self.target.shape[1]

    @property
    def loss(self) -> float:
        """The mean square of R - v at the start. It is zero for the true solution."""
        return float(np.mean((self.target[0] - self.fitted[0]) ** 2))

    @property
    def variance(self) -> float:
        """The part of the loss that comes from the slope of v, not its level."""
        return float(np.var(self.target[0] - self.fitted[0]))

    def blocks(self, date: int) -> np.ndarray:
        return np.ascontiguousarray(self.states[:, date])

    def points(self, date: int, count: int | None = None) -> np.ndarray:
        return to_rows(self.states[: count and -(-count // LANES), date])[:count]


def draw_sample(
    engine: Engine, surrogate: Surrogate, paths: int, steps: int, dates: int, scatter: float = SCATTER
) -> Sample:
    blocks, fit, horizon = paths // LANES, engine.fit(surrogate, steps), engine.problem.horizon
    states, books = np.empty((blocks, dates + 1, engine.dim, LANES)), np.empty((blocks, dates + 1, 3, LANES))

    def task(item: tuple[slice, np.random.Generator]) -> None:
        part, rng = item
        starts = engine.starts(part.stop - part.start, rng, edges=scatter > 0)
        kicks = rng.standard_normal(starts.shape) * rng.random((len(starts), 1, LANES)) * scatter * horizon**0.5
        record(
            engine.walker(fit, rng), starts, kicks, 0 * kicks, states[part], books[part], np.zeros((len(starts), LANES))
        )

    engine.map(task, engine.tasks(blocks))
    engine.work += paths * steps * engine.step_cost(fit)
    fitted, total, discount = books.transpose(2, 1, 0, 3).reshape(3, dates + 1, paths)
    target = total[1:].copy()  # the last total includes g
    for date in reversed(range(dates - 1)):
        target[date] += discount[date + 1] * target[date + 1]
    # The horizon itself is left out: it weighs nothing, and a kink in g would mislead the choice of terms.
    clock = grid(dates)
    return Sample(clock[:-1], to_time(clock[:-1], horizon), states, fitted[:-1], target)
