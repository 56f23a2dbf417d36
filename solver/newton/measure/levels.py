"""E[R] in the limit of short steps, from rungs on all levels.

Each rung measures the mean on its level and its gap to the level below. Generalised least squares joins them in
the best linear unbiased estimate (Schaden and Ullmann). Without a hedge that is multilevel Monte Carlo, with most
paths on the coarsest grid. With a good hedge, whose noise falls with the step, the paths go to the finest.
"""

import math
from typing import NamedTuple

import numpy as np

from ...paths.bridge import Tilt
from ...paths.sobol import MAX_BLOCKS
from ..surrogate.function import Surrogate
from ..walk.engine import Engine
from .rung import Hazards, Rung

# Student's quantile for 98%, with 15 degrees of freedom. Stopping when the error looks small costs some coverage,
# and this leaves over 95%.
QUANTILE = 2.6
GAPS = 3  # the bias is judged from so many, on the top rungs
SLOWEST = 2**0.5  # the least ratio of successive gaps that is allowed for: weak order 1/2
STIFF = 2.0  # where f_y h is larger, all grids may agree on the driver's point of rest
WILD = 1e3  # times the size of R: such a gap shows that the grid below blew up
RETRIES = 5  # finer levels, where paths overflow
FRONT_STIFF = 0.05
HEAD_START = 0.25
GROWTH, SMALL_WORK = 4.0, 4e-3  # a rung grows by at most this factor at once, unless that is less work than this
VALUE, CHANGE, EARLIER, TOP_GAP, NEXT_GAP = range(5)


class Reading(NamedTuple):
    """The extrapolated mean; its change from the level below, and the change before that; and the two top gaps."""

    means: np.ndarray
    variances: np.ndarray  # quantity x rung: the share that comes from each
    anchor: int  # the rung whose own mean, as opposed to its gap, weighs most

    @property
    def deviations(self) -> np.ndarray:
        return np.sqrt(self.variances.sum(axis=1))


class Levels:
    def __init__(
        self, engine: Engine, surrogate: Surrogate, tilt: Tilt, top: int, order: float, size: float, hazards: Hazards
    ) -> None:
        """`order` is the weak order expected of the steps, and `size` that of R."""
        self.engine, self.surrogate, self.tilt = engine, surrogate, tilt
        self._ratio, self._size, self._hazards = 2.0**order, size, hazards
        self.rungs: list[Rung] = []
        self._next = 0
        self._climb(max(top, GAPS))

    def finer(self) -> None:
        """The new rung gets a share of the last one's paths at once: from few, the rest would seem far too dear."""
        last = self.top
        self._climb(self._next)
        if self.finite and (blocks := int(HEAD_START * last.blocks)) > self.top.blocks:
            self._grow(self.top, blocks)
            self._climb(self._next - 1)

    def _climb(self, top: int) -> None:
        """Add rungs up to that level, and on until the top ones are finite."""
        summaries = [rung.summary(self._size) for rung in self.rungs]
        while True:
            first = max((self._first_sound(k, *summary[:2]) for k, summary in enumerate(summaries)), default=0)
            self.rungs, summaries = self.rungs[first:], summaries[first:]
            if self._next > top and (self.finite or self._next > top + RETRIES or self.finer_cost > self.engine.left):
                break
            self.top = Rung(self.engine, self.surrogate, self._next, self.tilt, self._hazards)
            self.rungs.append(self.top)
            summaries.append(self.top.summary(self._size))
            self._next += 1
        self._plans: dict[float, np.ndarray] = {}
        if self.finite:
            finer = np.maximum.accumulate([rung.extremes for rung in self.rungs[::-1]])[::-1]
            summaries = [rung.summary(self._size, seen) for rung, seen in zip(self.rungs, finer, strict=True)]
            self._means, self._covariances, self.versions = map(np.array, zip(*summaries, strict=True))
            self.reading = self._read(np.ones(len(self.rungs)))
            self._weigh_bias()

    def _first_sound(self, k: int, means: np.ndarray, covariance: np.ndarray) -> int:
        """The lowest rung that rung k leaves in play. A grid that blew up says nothing, and would ruin the rounding."""
        if not np.isfinite(covariance).all():
            return k + 1
        return k * bool(abs(means[1]) > WILD * (self._size + self.rungs[k].loss ** 0.5))

    @property
    def finite(self) -> bool:
        return len(self.rungs) >= GAPS

    @property
    def finer_cost(self) -> float:
        return 2 * self.top.block_cost if self.top.course.may_double else math.inf

    @property
    def paths(self) -> int:
        return sum(rung.paths for rung in self.rungs)

    @property
    def spent(self) -> float:
        return sum(rung.spent for rung in self.rungs)

    @property
    def fall(self) -> float:
        """The top level's typical loss over the next one's. A rise may be noise: then look further down."""
        coarse, middle, fine = (rung.typical for rung in self.rungs[-GAPS:])
        if self.surrogate.guide.size and self.top.stiffness > FRONT_STIFF:
            return 0.1  # the steps leap over the front, and the losses are too wild to compare
        return fine / middle if fine < middle else (fine / coarse) ** 0.5 if fine < coarse else 1.0

    @property
    def dearer(self) -> float:
        """By what share the next level's gap would cost more than the top one's. It does if twins part company."""
        coarse, fine = (self._covariances[k, 1, 1] * self.rungs[k].paths for k in (-2, -1))
        return max(2 * min(fine / coarse, 1.0) - 1, 0.0)

    def fall_from(self, level: int) -> float:
        """The next level's typical loss over this one's, or the top's fall if either is missing."""
        losses = {rung.course.level: rung.typical for rung in self.rungs}
        return losses[level + 1] / losses[level] if losses.get(level) and level + 1 in losses else self.fall

    def first_within(self, size: float) -> int:
        """The lowest level from which on no gap is clearly larger than `size`."""
        clear = np.abs(self._means[:, 1]) - 2 * self._covariances[:, 1, 1] ** 0.5 > size
        return self.rungs[min(np.flatnonzero(clear).max(initial=-1) + 1, clear.size - 1)].course.level

    @property
    def fit_share(self) -> float:
        """The share of the loss that shorter steps would leave. The rest falls by 2 to 4 from level to level."""
        coarse, middle, fine = (rung.typical for rung in self.rungs[-GAPS:])
        if not middle > fine > 0:
            return 1.0
        return max(1 - (middle / fine - 1) / (min(max((coarse - middle) / (middle - fine), 2.0), 4.0) - 1), 0.0)

    def _read(self, growth: np.ndarray) -> Reading:
        """What the rungs say, with the errors that they would have if each had `growth` times its paths."""
        count, ratio = len(self.rungs), self._ratio
        # The unknowns are the top level's mean, then each rung's gap.
        design = np.zeros((count, 2, count + 1))
        design[:, 0, 0], design[:, 0, 1:], design[:, 1, 1:] = 1.0, -np.tri(count, k=-1).T, np.eye(count)
        whitening = np.linalg.inv(np.linalg.cholesky(self._covariances)) * growth[:, None, None] ** 0.5
        white = (whitening @ design).reshape(2 * count, -1)
        sizes = np.abs(white).max(axis=0)
        wanted = np.zeros((5, count + 1))
        wanted[VALUE, [0, -1]] = 1.0, 1 / (ratio - 1)
        wanted[CHANGE, [-1, -2]] = wanted[EARLIER, [-2, -3]] = ratio / (ratio - 1), -1 / (ratio - 1)
        wanted[TOP_GAP, -1] = wanted[NEXT_GAP, -2] = 1.0
        weights = wanted / sizes @ np.linalg.pinv(white / sizes, rtol=1e-15)
        seen = whitening @ self._means[:, :, None]
        parts = weights.reshape(5, count, 2)
        anchor = int(np.abs(np.sum(parts[VALUE] * whitening[:, :, 0], axis=1)).argmax())
        return Reading(weights @ seen.ravel(), np.sum(parts**2, axis=2), anchor)

    @property
    def mean(self) -> float:
        return float(self.reading.means[VALUE])

    def _weigh_bias(self) -> None:
        """Find `time_step` from what each change of the extrapolated mean says of the bias that is left.

        The last change is that bias if it falls at order 1. It counts more where the gaps clearly fall more slowly.
        The change before, as it would have shrunk, guards against the last one vanishing by chance.
        """
        means, deviations = np.abs(self.reading.means), self.reading.deviations
        least = means[TOP_GAP] - deviations[TOP_GAP]
        ratio = (means[NEXT_GAP] + deviations[NEXT_GAP]) / least if least > 0 else math.inf
        # A jump or a peak in an obstacle gives order 1/2, and a wall's edges nearly so, as does what extrapolation
        # leaves of a jump in the volatility. A higher one must be shown.
        if self.engine.events.obstacle.address or self.engine.walls.may_have_edges or self._ratio < 2:
            ratio = (means[NEXT_GAP] - deviations[NEXT_GAP]) / (means[TOP_GAP] + deviations[TOP_GAP])
        # If the earlier change is larger than the gap after it, it only shows that a grid was too coarse.
        sizes = np.hypot(means, deviations)
        guard = min(1 / (2 * self._ratio), sizes[NEXT_GAP] / sizes[EARLIER])
        self._bias_weights = np.array([1 / (min(max(ratio, SLOWEST), 2.0) - 1), guard])
        changes, deviations = means[[CHANGE, EARLIER]], deviations[[CHANGE, EARLIER]]
        # At order 1/2 the top gap weighs so much that its luck could both move the mean and hide the change.
        doubts = deviations * (2.0 if self._ratio < 2 else 0.5)
        self.time_step = float(np.max(self._bias_weights * np.hypot(changes, doubts)))
        # The part of it that more paths would not remove.
        self.sure_time_step = float(np.max(self._bias_weights * (changes - 2 * deviations), initial=0.0))
        self.sampling = QUANTILE * float(self.reading.deviations[VALUE])

    @property
    def unresolved(self) -> float:
        """A relative error that all grids may share, if f_y acts within a step of even the finest.

        u is then within about (du/dt + Lu) / |f_y| of the grids' common value. The factor is generous.
        """
        return min(100 / (self.top.stiffness * self.top.course.steps), 1.0) if self.top.stiffness > STIFF else 0.0

    def plan(self, share: float) -> np.ndarray:
        """The factors by which the rungs should grow, to bring the noise to `share` of itself at the least cost."""
        if share not in self._plans:
            spent, growth = np.array([rung.spent for rung in self.rungs]), np.ones(len(self.rungs))
            weights = np.array([QUANTILE, *(1.5 * self._bias_weights), 0, 0]) ** 2
            aim = share**2 * np.sum(weights @ self.reading.variances)
            for step in range(3):  # the best weights and the best growth depend on each other
                variances = weights @ (self._read(growth) if step else self.reading).variances * growth
                grows = np.ones(growth.size, bool)
                for _ in range(growth.size):
                    price = np.sqrt(variances * spent)[grows].sum() / max(aim - variances[~grows].sum(), 1e-3 * aim)
                    growth = np.maximum(np.nan_to_num(price * np.sqrt(variances / spent)), 1.0)
                    if np.array_equal(grows, growth > 1):
                        break
                    grows = growth > 1
            self._plans[share] = growth
        return self._plans[share]

    def cost(self, share: float) -> float:
        return sum((factor - 1) * rung.spent for factor, rung in zip(self.plan(share), self.rungs, strict=True))

    def grow(self, share: float, budget: float) -> None:
        """Take a step towards `plan(share)`, within the budget if one block more allows."""
        spent, plan = np.array([rung.spent for rung in self.rungs]), self.plan(share)
        # The rungs keep the plan's proportions on the way.
        most = max(GROWTH, SMALL_WORK / spent.sum()) * spent.sum()
        growth = np.maximum(plan * min(most / (plan @ spent), 1.0), 1.0)
        growth = 1 + (growth - 1) * min(budget / ((growth - 1) @ spent + 1e-300), 1.0)
        for rung, factor in zip(self.rungs, growth, strict=True):
            if factor > 1.02 or factor == growth.max():
                self._grow(rung, rung.blocks * factor)
        self._climb(self._next - 1)

    def _grow(self, rung: Rung, blocks: float) -> None:
        affordable = rung.blocks + max(int(min(self.engine.left / rung.block_cost, MAX_BLOCKS)), 1)
        rung.grow(min(rounded(blocks, rung.blocks), affordable, MAX_BLOCKS))


def rounded(blocks: float, have: int) -> int:
    """More than we have, with three binary digits: Sobol points are even in runs of a power of 2."""
    unit = 2 ** max(int(blocks).bit_length() - 3, 0)
    return max(math.ceil(blocks / unit), have // unit + 1) * unit
