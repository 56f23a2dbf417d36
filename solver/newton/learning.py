"""Newton's iteration: draw paths under the surrogate, regress their R, and repeat while that helps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .candidates import candidates
from .data import Data
from .engine import Engine
from .features import FUNCTION
from .lanes import LANES
from .regression import regress
from .sample import Sample, draw_sample
from .selection import select
from .surrogate import Surrogate
from .survey import blame_driver, driver_structure, first_sample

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
    Size(2048, 40, 6, 16, 32),
    Size(6144, 100, 8, 16, 32),
    Size(20480, 250, 10, 16, 64),
    Size(65536, 600, 12, 32, 64),
)


class Diverged(Exception):
    """No finite estimate could be had."""


class Learner:
    """`surrogate` is the current fit, and `sample` holds paths drawn under it, after it was fitted."""

    def __init__(self, engine: Engine, on_round: Callable[[Surrogate, Sample], None]) -> None:
        self.engine, self.on_round = engine, on_round
        plain, self.surrogate = first_sample(engine)
        if not (np.isfinite(plain.states).all() and np.isfinite(np.std(plain.target))):
            raise Diverged("The forward paths or the terminal values overflow.")
        engine.structure = driver_structure(engine, plain)
        self.features = candidates(engine, plain)
        self.sample = plain
        self.stage = -1

    def size(self, stage: int, steps: int) -> Size:
        size = STAGES[stage]
        most = int(SAMPLE_BYTES / (8 * (size.dates + 1) * (self.engine.dim + 20)))
        return size._replace(
            paths=max(min(size.paths, most) // LANES, 8) * LANES, steps=max(size.steps, steps)
        )

    def next_cost(self, steps: int) -> float:
        """The work that the next stage is likely to take, or infinity if there is none."""
        if self.stage + 1 == len(STAGES):
            return np.inf
        size = self.size(self.stage + 1, steps)
        step = self.engine.step_cost(self.engine.fit(self.surrogate, 1)) + 2e-9 * size.terms
        return 3 * (size.paths * (size.steps * step + 3e-9 * size.terms**2 + 5e-7 * self.engine.dim + 3e-5))

    def next_stage(self, steps: int, affordable: Callable[[float], bool], enough: float) -> None:
        """Run rounds at the next size, until the loss stalls or falls below `enough`."""
        self.stage += 1
        size = self.size(self.stage, steps)
        self.sample = self._draw(self.surrogate, size)
        if not np.isfinite(self.sample.loss):
            if self.stage == 0:
                dense = draw_sample(self.engine, self.surrogate, size.paths, size.dates, size.dates)
                blame_driver(self.engine, dense, float(self.surrogate.coefficient[0, 0]))
            raise Diverged("The linearised equation overflows on its paths.")
        for count in range(MAX_ROUNDS):
            before, work = self.sample.loss, self.engine.work
            if not self._round(size):
                break
            self.on_round(self.surrogate, self.sample)
            stalled = 0.7 * before < self.sample.loss and (self.stage or count > 1)
            if stalled or self.sample.loss <= enough or not affordable(self.engine.work - work):
                break
        self._recheck_structure()

    def _draw(self, surrogate: Surrogate, size: Size) -> Sample:
        return draw_sample(self.engine, surrogate, size.paths, size.steps, size.dates)

    def _round(self, size: Size) -> bool:
        """Take a Newton step, shortened if it makes things much worse. Say whether one was taken."""
        for damping in (1.0, 0.5, 0.2, 0.05):
            try:
                surrogate = self._refit(size, damping)
            except (np.linalg.LinAlgError, ValueError):  # moments that overflowed
                continue
            sample = self._draw(surrogate, size)
            if sample.loss <= 1.5 * self.sample.loss or (
                self._unsettled() and sample.loss < 10 * self.sample.loss
            ):
                self.surrogate, self.sample = surrogate, sample
                return True
            if sample.loss < 3 * self.sample.loss:
                return False
        return False

    def _unsettled(self) -> bool:
        """Whether v still misses the level of R, so that a rise in the loss may be the way to the solution."""
        return bool(np.mean(self.sample.target[0] - self.sample.fitted[0]) ** 2 > 0.1 * self.sample.loss)

    def _refit(self, size: Size, damping: float) -> Surrogate:
        data = Data(self.engine, self.sample, self.features, damping)
        index = [self.features.index(f) for f in self.surrogate.features]
        start = [tuple((index[f], degree) for f, degree in term) for term in self.surrogate.terms]
        # A function's gradient costs 2 dim calls, so it has to earn its place. g waits for the second stage.
        costly = np.array([f.kind == FUNCTION for f in self.features])
        offered = costly & np.array([f.index >= 0 or self.stage > 0 for f in self.features]) & data.usable
        if costly[index].any():
            return regress(
                data, select(data, start, data.usable & (offered | ~costly), size.terms).terms, size.splines
            )
        choice = select(data, start, data.usable & ~costly, size.terms)
        if offered.any():
            other = select(data, choice.terms, data.usable & (offered | ~costly), size.terms)
            choice = other if other.loss < 0.8 * choice.loss else choice
        return regress(data, choice.terms, size.splines)

    def _recheck_structure(self) -> None:
        """The paths and y have moved since the first look: the driver may show more of itself here."""
        old, new = self.engine.structure, driver_structure(self.engine, self.sample)
        if old.mode == new.mode and len(new.directions) <= len(old.directions):
            if np.allclose(new.directions @ old.directions.T @ old.directions, new.directions, atol=1e-3):
                new = new._replace(directions=old.directions)
        self.engine.structure = new._replace(y_step=new.y_step or old.y_step)
