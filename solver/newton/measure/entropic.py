"""The bias of R under a driver that is c |z|^2 / 2 plus terms free of y and linear in z.

Then u is log E exp(c R) / c under any surrogate, by Girsanov's theorem and the Cole-Hopf transform. So the bias can be
measured as closely as a mean, and need not be small. A rung of its own measures what exp(c R) has beyond its tangent.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..market import Offer
from ..walk.walks import BARE_FINE, FINE, GAP, WEIGHT
from .levels import QUANTILE, Levels, rounded
from .rung import Hazards, Rung
from .tails import Tails

HEAVY = 0.5  # where exp(c R) exceeds its tangent by more, its mean may rest on paths that no sample has
GROWTH = 3


class Entropic:
    def __init__(self, levels: Levels, tails: Tails, exponent: float, hazards: Hazards) -> None:
        self.levels, self.tails, self._c, self._centre, self._hazards = levels, tails, exponent, levels.mean, hazards
        self._begin(levels.top.course.level)

    def _begin(self, level: int) -> None:
        levels = self.levels
        self.rung = Rung(levels.engine, levels.surrogate, level, levels.tilt, self._hazards, self._bend)
        self._read()

    def _excess(self, values: np.ndarray) -> np.ndarray:
        x = np.minimum(self._c * (values - self._centre), 100.0)
        return (np.expm1(x) - x) / self._c

    def _bend(self, out: np.ndarray) -> None:
        """Only the hedged R has this property, so it stands for both versions."""
        fine, coarse = self._excess(out[FINE]), self._excess(out[FINE] - out[GAP])
        out[FINE:WEIGHT:BARE_FINE], out[GAP:WEIGHT:BARE_FINE] = fine, fine - coarse

    def _read(self) -> None:
        rung, tails = self.rung, self.tails
        (mean, gap), covariance, _ = rung.summary(0.0)
        if tails.level < rung.course.level and tails.unseen(FINE, rung.low[FINE], rung.high[FINE], self._excess):
            tails.look_again(self.levels.surrogate, rung.course.level)
        # At any order from 1 up, between none and all of the gap is still to come.
        self._mean, weights = float(mean + gap / 2), np.array([1.0, 0.5])
        self._noise = QUANTILE * float(weights @ covariance @ weights) ** 0.5
        self._noise += tails.unseen(FINE, rung.low[FINE], rung.high[FINE], self._excess)
        self._step = math.hypot(gap, covariance[1, 1] ** 0.5)
        self._sure_step = max(abs(gap) - 2 * covariance[1, 1] ** 0.5, 0.0)

    @property
    def bias(self) -> float:
        moved = self.levels.mean - self._centre
        return float(np.log1p(max(self._c * self._mean, 0.0) + self._c * moved)) / self._c - moved

    @property
    def error(self) -> float:
        error = self._noise + self._step
        return error if abs(self._c) * (abs(self._mean) + error) < HEAVY and math.isfinite(self.bias) else math.inf

    def offers(self) -> Iterator[Offer]:
        rung = self.rung
        if abs(self._c * self._mean) < HEAVY:
            cost, gain = (GROWTH - 1) * rung.spent, (self._noise + self._step - self._sure_step) * (1 - GROWTH**-0.5)
            yield Offer("more paths", gain, cost, cost, self._grow)
        if rung.course.may_double:
            level = rung.course.level + 1
            yield Offer(
                "shorter steps", self._sure_step / 2, 2 * rung.spent, 2 * rung.block_cost, lambda: self._begin(level)
            )

    def _grow(self) -> None:
        self.rung.grow(rounded(GROWTH * self.rung.blocks, self.rung.blocks))
        self._read()
