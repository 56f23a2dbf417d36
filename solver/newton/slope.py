"""z0 under one surrogate and on one grid: its errors, and what more measuring would do for each."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..paths.dynamics import respond
from ..paths.sobol import MAX_BLOCKS
from .estimate import EVENING, INSTALMENT, LEAST_ROOM, MARGIN, Estimate
from .market import Offer
from .measure.bias import ROUNDING
from .measure.levels import rounded
from .measure.strand import Strand
from .walk.engine import MAX_STEPS, Course

QUANTILE = 2.5  # Student's 96%, for eight scramblings
# How far a pair's starts lie to either side, as a share of the distance over which u can change; and the share of
# the measurement by which that may bend it. Near ones are noisy where paths part: at a jump, a choice, a floor or a
# wall. A fit leaves little to measure, so its pairs can lie far apart, and its own wiggles are allowed for.
NEAR, PARTING, HEDGED = (0.02, 2e-4), (0.08, 3e-3), (0.15, 0.05)
# A bias b in y0 may vary over that distance. An error made at time t has a slope of b / sqrt(t), whose mean is twice
# b / sqrt(T), and as much again allows for errors that cancel in y0.
SENSITIVITY = 4.0
MOST_GROWTH = 8.0


class Slope:
    def __init__(self, estimate: Estimate, level: int) -> None:
        self.estimate, self.engine, self.level = estimate, estimate.engine, level
        engine, survey, tilt = estimate.engine, estimate.survey, estimate.levels.tilt
        # u changes over the spread at the horizon, or less: between walls, in a front, or far out in a tail.
        far, sharp = tilt.square, survey.nature.growth + survey.nature.sweep**2
        self._distance = min(engine.problem.horizon / max(sharp, far, 1.0), engine.span) ** 0.5
        parting = survey.jumps or survey.decides or engine.dynamics.floors.size or engine.walls.shape
        offset, self._bent = HEDGED if estimate.surrogate.features else PARTING if parting else NEAR
        starts = engine.dynamics.to_state(engine.problem.forward.start_at(engine.rng().random((2, engine.dim))))
        # A component of z whose noise moves nothing is exactly 0.
        self._noisy = respond(engine.dynamics, 0.0, starts, engine.rng().random(starts.shape))[1].any(axis=0)
        course = next((rung.course for rung in estimate.levels.rungs if rung.course.level == level), None)
        course = course or Course(engine, estimate.surrogate, level, tilt)
        axis = next(v for v in (engine.axis, estimate.start.z, np.ones(engine.dim)) if np.linalg.norm(v) > 0)
        self.strands = [
            Strand(engine, course, axis / np.linalg.norm(axis), across, offset * self._distance)
            for across in (False, True)[: engine.dim]
        ]
        self._read()

    def _read(self) -> None:
        estimate, survey = self.estimate, self.estimate.survey
        summaries = np.array([strand.summary(2.0**survey.order, survey.jumps) for strand in self.strands])
        change, gap, variance, gap_variance = summaries.sum(axis=0)
        self._variances = np.sum((QUANTILE * summaries[:, 2] ** 0.5 + summaries[:, 3] ** 0.5) ** 2, axis=1)
        self.centre = self._noisy * (estimate.start.z + np.nan_to_num(change, posinf=0.0, neginf=0.0))
        # Errors of unknown direction are shared among the components: half in proportion to them, half evenly.
        shape = np.hypot(self.centre / (np.linalg.norm(self.centre) or 1.0), self.centre.size**-0.5)
        self.bias = SENSITIVITY * (estimate.hidden + ROUNDING * estimate.size) / self._distance
        self.bias += self._bent * float(np.nan_to_num(np.linalg.norm(change), posinf=0.0))
        errors = (
            QUANTILE * variance**0.5 + np.hypot(gap, gap_variance**0.5 / 2) + self.bias * shape / np.linalg.norm(shape)
        )
        self.half_widths = np.where(self._noisy, np.where(np.isnan(errors), np.inf, errors), 0.0)
        self.width, self.noise = float(np.linalg.norm(self.half_widths)), float(np.sqrt(self._variances.sum()))
        self.sure_gap = max(float(np.nan_to_num(gap @ gap - 3 * gap_variance.sum())), 0.0) ** 0.5

    @property
    def spent(self) -> float:
        return sum(strand.spent for strand in self.strands)

    def first_cost(self, level: int) -> float:
        """Of beginning again on that level."""
        factor = 2.0 ** (level - self.level)
        steps = factor * self.strands[0].course.steps
        return factor * sum(strand.block_cost for strand in self.strands) if steps <= MAX_STEPS else math.inf

    def _room(self, aim: float) -> float:
        return MARGIN * max(aim - self.bias - self.sure_gap, LEAST_ROOM * aim)

    def _growth(self, noise: float) -> np.ndarray:
        """The factors by which the strands should grow, to have that noise at the least cost."""
        spent, shares = np.array([strand.spent for strand in self.strands]), self._variances / (noise**2 + 1e-300)
        return np.maximum(np.sqrt(shares / spent) * np.sqrt(shares * spent).sum(), 1.0)

    def outlook(self, aim: float) -> tuple[float, float]:
        """What more pairs could take off the width, and their cost."""
        room = self._room(aim)
        if not math.isfinite(self.width):
            return 0.0, math.inf
        # Chance may have left the gap larger than its noise, and more pairs would cure that too.
        noise = max(self.noise, self.width - self.bias - self.sure_gap)
        extra = self._growth(room * self.noise / (noise + 1e-300)) - 1
        return max(noise - room, 0.0), float(extra @ [strand.spent for strand in self.strands])

    def prospect(self, aim: float) -> float:
        """The work that it still needs, up to a factor that is the same for all."""
        if self.width <= aim:
            return 0.0
        return (self.outlook(aim)[1] + self.spent / 4) * self.spent**EVENING * max(self.bias / aim, 1.0) ** 2

    def offers(self, aim: float) -> Iterator[Offer]:
        gain, cost = self.outlook(aim)
        if gain:
            most = max(min(INSTALMENT, MOST_GROWTH * self.spent), self.spent / 4)
            target = self.noise * self._room(aim) / (self._room(aim) + gain)
            yield Offer("more pairs", gain, cost, min(cost, self.spent / 4), partial(self.grow, target, most))
        for offer in self.estimate.hidden_offers():
            yield offer._replace(gain=SENSITIVITY / self._distance * offer.gain, take=partial(self._after, offer))

    def _after(self, offer: Offer) -> None:
        offer.take()
        self._read()

    def grow(self, noise: float, budget: float) -> None:
        """Take a step towards that noise, within the budget if one block more allows."""
        if not math.isfinite(self.noise):
            return
        extra, budget = self._growth(noise) - 1, max(min(self.engine.left, budget), 0.0)
        extra *= min(budget / (extra @ [strand.spent for strand in self.strands] + 1e-300), 1.0)
        for strand, share in zip(self.strands, extra, strict=True):
            if share > 0.02 or share == extra.max():
                strand.grow(min(rounded(strand.blocks * (1 + share), strand.blocks), MAX_BLOCKS))
        self._read()
