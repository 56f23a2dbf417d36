"""Fresh paths on one level's grid, each coupled to its twin on the grid below. Only sums are kept."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...paths.bridge import Tilt
from ...paths.lanes import LANES
from ...paths.sobol import new_keys
from ..surrogate.function import Surrogate
from ..survey.texture import Spike
from ..walk.engine import Course, Engine
from ..walk.walks import BARE_FINE, FINE, GAP, NO_ENDS, NO_TWIN, WEIGHT, couple

SCRAMBLINGS = 16  # independent ones, whose means give the error
APART = 1e-9  # twins that end nearer than this, relatively, took the same path
ROUNDING = 1e-13
FEW = 16  # paths: if fewer outlive the wall, or meet a spike, they say little of what that is worth
CLEARLY = 0.5  # of the variance: a version is not chosen for the luck of its scramblings


class Hazards(NamedTuple):
    """What the next path might meet, though none has yet."""

    jumps: bool = False  # of g
    survival: float = 1.0  # its chance to reach the horizon
    late: np.ndarray = np.zeros(2)  # the size of R - v if it does, hedged and bare
    spike: Spike = Spike()


class Rung:
    """It measures two means: of R - v(0, X_0), and of that less its twin's, the *gap*.

    Each is measured with the hedge and without. The hedge has mean 0, and over long steps it only adds noise, of
    a kind that Sobol points cannot even out. So the quieter version counts.
    """

    def __init__(
        self,
        engine: Engine,
        surrogate: Surrogate,
        level: int,
        tilt: Tilt,
        hazards: Hazards,
        bend: Callable[[np.ndarray], None] | None = None,
    ) -> None:
        """`bend` changes the rows that `couple` gives, in place, to measure a function of R instead."""
        self._bend = bend
        self.engine, self.course, self._hazards = engine, Course(engine, surrogate, level, tilt), hazards
        self.block_cost = SCRAMBLINGS * LANES * self.course.path_cost * (1.5 if level else 1.0)
        self.blocks = 0  # of each scrambling
        self.low, self.high = np.full(WEIGHT, np.inf), np.full(WEIGHT, -np.inf)
        self.stiffness = self._apart = self._squares = self._sizes = 0.0
        self._keys = new_keys(engine.rng(), SCRAMBLINGS, self.course.bridge.dimensions)
        self._sums = np.zeros((SCRAMBLINGS, WEIGHT))
        self.grow(1)

    def grow(self, blocks: int) -> None:
        """Go on along each scrambling's points, to so many blocks."""
        course, first = self.course, self.blocks
        shared = course.shared if course.level else NO_TWIN

        def task(item: tuple[slice, np.random.Generator]) -> tuple[np.ndarray, ...]:
            part, rng = item
            block, scrambling = np.divmod(np.arange(part.start, part.stop), SCRAMBLINGS)
            (walker, motion), out = course.kit(rng), np.empty((WEIGHT + 1, block.size, LANES))
            which, starts = np.stack([scrambling, first + block], axis=1), self.engine.starts(block.size, rng)
            apart = couple(walker, course.bridge, motion, shared, self._keys, which, starts, 0, NO_ENDS, out)
            if self._bend:
                self._bend(out)
            values = out[:WEIGHT] * out[WEIGHT]
            sums = np.stack([np.bincount(scrambling, row, SCRAMBLINGS) for row in values.sum(axis=2)], axis=1)
            rest = np.array([np.vdot(values[FINE], out[FINE]), np.abs(values[FINE]).sum(), apart, walker.stiffness[0]])
            return sums, values.min(axis=(1, 2)), values.max(axis=(1, 2)), rest

        tasks = self.engine.tasks((blocks - first) * SCRAMBLINGS, self.block_cost / (SCRAMBLINGS * LANES))
        for sums, low, high, (squares, sizes, apart, stiffness) in self.engine.map(task, tasks):
            self._sums += sums
            self._squares, self._sizes = self._squares + squares, self._sizes + sizes
            self.low, self.high = np.minimum(self.low, low), np.maximum(self.high, high)
            self._apart, self.stiffness = max(self._apart, apart), max(self.stiffness, stiffness)
        self.blocks = blocks

    @property
    def paths(self) -> int:
        return self.blocks * SCRAMBLINGS * LANES

    @property
    def spent(self) -> float:
        return self.blocks * self.block_cost

    @property
    def mean(self) -> float:
        """Of R - v."""
        return float(self._sums[:, FINE].sum() / self.paths)

    @property
    def loss(self) -> float:
        """The mean square of R - v."""
        return float(self._squares / self.paths)

    @property
    def typical(self) -> float:
        """The square of the mean of |R - v|: like the loss, but steady under heavy tails."""
        return float(self._sizes / self.paths) ** 2

    @property
    def extremes(self) -> np.ndarray:
        """How far from its mean each quantity has been seen."""
        means = self._sums.sum(axis=0) / self.paths
        return np.maximum(self.high - means, means - self.low)

    def summary(self, size: float, finer: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two means, their covariance, and which versions they are, given the size of R.

        The covariance adds the weight of one more path as extreme as any seen. That covers heavy tails, and a jump
        that all scramblings happen to place alike. The extremes of `finer` rungs count too: else a rung that has yet
        to meet a rare payoff would seem exact, and overrule one that has.
        """
        means = self._sums.sum(axis=0) / self.paths
        centred = self._sums / (self.blocks * LANES) - means
        extreme = self.extremes
        extreme[FINE::BARE_FINE] = np.fmax(extreme, finer)[FINE::BARE_FINE]
        if self.paths * self._hazards.survival < FEW:
            extreme = np.maximum(extreme, self._hazards.late.repeat(2))
        apart = self._apart > APART  # twins may then fall on either side of a jump, or of a spike's edge
        if self.paths * self._hazards.spike.chance < FEW:
            extreme = np.maximum(extreme, self._hazards.spike.height * np.tile([1.0, apart], 2))
        if self._hazards.jumps and apart:
            extreme[GAP::BARE_FINE] = np.maximum(extreme[GAP::BARE_FINE], extreme[FINE::BARE_FINE])
        floor = extreme / self.paths + ROUNDING * (size + abs(means[FINE])) + 1e-150
        covariance = centred.T @ centred / (SCRAMBLINGS * (SCRAMBLINGS - 1)) + np.diag(floor**2)
        noise = np.diag(covariance)
        chosen = np.array([FINE, GAP]) + BARE_FINE * (noise[BARE_FINE:] < CLEARLY * noise[:BARE_FINE])
        return means[chosen], covariance[np.ix_(chosen, chosen)], chosen
