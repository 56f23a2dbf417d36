"""Newton's iteration: draw paths under the surrogate, regress their R, and repeat while that helps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...paths.lanes import LANES
from ..surrogate.features import FUNCTION
from ..surrogate.function import Surrogate
from ..walk.engine import Engine
from ..walk.sample import Sample, draw_sample
from ..walk.survey import blame_driver, driver_structure, first_sample, merge
from .candidates import candidates
from .data import Data
from .regression import regress
from .selection import select

SAMPLE_BYTES = 300e6  # of one sample's states. A round holds two samples and the features of one.
MAX_ROUNDS = 25


class Size(NamedTuple):
    paths: int
    terms: int
    splines: int
    dates: int
    steps: int


# Each stage is tried only if the one before it was not enough.
STAGES = (
    Size(1024, 30, 8, 16, 32),
    Size(4096, 100, 9, 16, 32),
    Size(16384, 250, 11, 16, 64),
    Size(65536, 600, 14, 32, 64),
)


class Diverged(Exception):
    """No finite estimate could be had."""


class Learner:
    """`surrogate` is the current fit, and `sample` holds paths drawn under it, after it was fitted."""

    def __init__(self, engine: Engine, max_work: float, on_round: Callable[[Surrogate, Sample], None]) -> None:
        self.engine, self.max_work, self.on_round = engine, max_work, on_round
        plain, self.surrogate = first_sample(engine)
        if not (np.isfinite(plain.states).all() and np.isfinite(np.std(plain.target))):
            raise Diverged("The forward paths or the terminal values overflow.")
        engine.structure = driver_structure(engine, plain)
        self.features = candidates(engine, plain)
        self.sample = plain
        self.stage, self.steps = -1, 0

    def _next(self, steps: int) -> tuple[int, Size] | None:
        """The next stage and its size, within memory and half the work that is left."""
        # The noise of long steps hides fine terms, so much finer steps come before more paths.
        stage = self.stage + (self.stage < 0 or steps < 4 * self.steps)
        if stage == len(STAGES):
            return None
        size = STAGES[stage]._replace(steps=max(STAGES[stage].steps, steps))
        most = SAMPLE_BYTES / (8 * (size.dates + 1) * (self.engine.dim + 20))
        affordable = (self.max_work - self.engine.work) / 2 / self._path_cost(size)
        if self.stage >= 0 and affordable < STAGES[self.stage].paths:
            return None
        return stage, size._replace(paths=max(int(min(size.paths, most, affordable)) // LANES, 8) * LANES)

    def _path_cost(self, size: Size) -> float:
        """The work of a stage of three rounds, for each of its paths."""
        terms = min(size.terms, 2 * len(self.surrogate.terms) + 20)
        step = self.engine.step_cost(self.engine.fit(self.surrogate, 1)) + 1e-9 * terms
        return 3 * (size.steps * step + 2e-9 * (terms + size.terms / 2) ** 2 + 5e-7 * self.engine.dim + 2e-5)

    def next_cost(self, steps: int) -> float:
        """The work that the next stage is likely to take, or infinity if there is none."""
        plan = self._next(steps)
        return plan[1].paths * self._path_cost(plan[1]) if plan else np.inf

    def next_stage(self, steps: int, affordable: Callable[[float], bool]) -> float:
        """Run rounds at the next size until the loss stalls. Return the factor by which it fell."""
        plan = self._next(steps)
        assert plan is not None
        self.stage, size = plan
        self.steps, self.sample = size.steps, self._draw(self.surrogate, size)
        first = self.sample.loss
        if not np.isfinite(first):
            if len(self.surrogate.terms) == 1:
                dense = draw_sample(self.engine, self.surrogate, size.paths, size.steps, size.steps)
                blame_driver(self.engine, dense, float(self.surrogate.coefficient[0, 0]))
            raise Diverged("The linearised equation overflows on its paths.")
        for count in range(MAX_ROUNDS):
            before, work = self.sample, self.engine.work
            if not self._round(size):
                break
            self.on_round(self.surrogate, self.sample)
            after = self.sample
            stalled = after.loss >= 0.7 * before.loss and (self.stage or count) and not _moved(before, after)
            settled = not _unsettled(after) or after.loss < 1.2 * before.loss
            if (stalled and settled) or not affordable(self.engine.work - work):
                break
        # The paths and y have moved since the first look: the driver may show more of itself here.
        self.engine.structure = merge(self.engine.structure, driver_structure(self.engine, self.sample))
        return first / self.sample.loss if self.sample.loss else 1.0

    def _draw(self, surrogate: Surrogate, size: Size) -> Sample:
        return draw_sample(self.engine, surrogate, size.paths, size.steps, size.dates)

    def _round(self, size: Size) -> bool:
        """Take a Newton step, shortened if it makes things much worse. Say whether one was taken."""
        old = self.sample
        for damping in (1.0, 0.5, 0.2, 0.05):
            try:
                surrogate = self._refit(size, damping)
            except (np.linalg.LinAlgError, ValueError):  # moments that overflowed
                continue
            new = self._draw(surrogate, size)
            # Far from the solution the loss may have to rise, as the paths find where the value is made.
            far = _unsettled(old) or _unsettled(new) or _moved(old, new) or len(self.surrogate.terms) == 1
            if new.variance <= (10 if far else 1.2) * old.loss:
                self.surrogate, self.sample = surrogate, new
                return True
            if new.loss < 3 * old.loss:
                return False
        return False

    def _refit(self, size: Size, damping: float) -> Surrogate:
        data = Data(self.engine, self.sample, self.features, damping)
        index = [self.features.index(f) for f in self.surrogate.features]
        start = [tuple((index[f], degree) for f, degree in term) for term in self.surrogate.terms]
        # The gradient of g costs 2 dim calls a step, so g waits for the second stage and has to earn its place.
        terminal = np.array([f.kind == FUNCTION and f.index < 0 for f in self.features])
        choice = select(data, start, data.usable & (terminal[index].any() | ~terminal), size.terms)
        if self.stage > 0 and terminal.any() and not terminal[index].any():
            other = select(data, choice.terms, data.usable, size.terms)
            choice = other if other.loss < max(0.8 - 0.012 * self.engine.dim, 0.45) * choice.loss else choice
        return regress(data, choice.terms, size.splines)


def _moved(old: Sample, new: Sample) -> bool:
    """Whether a step changed the estimate of y0 by more than its noise, and by enough to matter."""
    before, after = old.target[0], new.target[0]
    noise = ((before.var() + after.var()) / old.paths) ** 0.5
    return bool(abs(after.mean() - before.mean()) > 3 * noise + 1e-4 * abs(after.mean()))


def _unsettled(sample: Sample) -> bool:
    """Whether v still misses the level of R, by more than rounding."""
    return sample.loss - sample.variance > 0.2 * sample.loss + 1e-14 * float(np.mean(sample.fitted[0] ** 2))
