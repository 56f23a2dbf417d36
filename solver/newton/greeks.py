"""z0 under one surrogate: its interval, and what would narrow it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..paths.dynamics import respond
from ..paths.sobol import MAX_BLOCKS
from .control import HEDGE_PRICE, Controller
from .estimate import INSTALMENT, Estimate
from .market import Offer
from .measure.bias import ROUNDING
from .measure.levels import MAX_STEPS, rounded
from .measure.slope import Strand
from .measure.start import start_of
from .walk.engine import Course

QUANTILE = 2.5  # Student's 96%, for eight scramblings
# Of a pair's starts, as a share of the distance over which u can change. Across a jump, near ones are noisy.
OFFSET, JUMP_OFFSET = 0.02, 0.08
# A bias b in y0 may vary over that distance. An error made at time t has a slope of b / sqrt(t), whose mean is twice
# b / sqrt(T), and as much again allows for errors that cancel in y0.
SENSITIVITY = 4.0
COARSE = 10.0  # tolerances: a grid that y0 shows to be so near its limit will do at first
SHARE = 0.15  # of the work on the paths for y0, for an interval that nobody has asked to be narrow
MOST_GROWTH = 8.0


class Greeks:
    """Its half-widths are a vector, and the market sees their length."""

    def __init__(self, state: Controller) -> None:
        self.state, self.engine, self._allowed = state, state.engine, SHARE * state.engine.walked
        engine, forward = self.engine, self.engine.problem.forward
        starts = engine.dynamics.to_state(forward.start_at(engine.rng().random((2, engine.dim))))
        # A component of z whose noise moves nothing is exactly 0.
        self._noisy = respond(engine.dynamics, 0.0, starts, engine.rng().random(starts.shape))[1].any(axis=0)
        self._measure(state.best)
        spent = sum(strand.spent for strand in self.strands)
        if 2 * spent < self._allowed and math.isfinite(self._noise):
            growth = self._growth(self._noise)
            self._grow(growth * self._allowed / sum(k * s.spent for k, s in zip(growth, self.strands, strict=True)))

    @property
    def z0(self) -> np.ndarray:
        """The fit's own z, moved towards the measurement by the share of their difference that is no noise."""
        fitted = start_of(self.engine, self.state.learner.surrogate, 1024).z
        gap = self.centre - fitted
        share = max(1 - (self._noise / QUANTILE) ** 2 / (gap @ gap + 1e-300), 0.0)
        return np.clip(fitted + share * gap, *self.interval)

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        return self.centre - self.half_widths, self.centre + self.half_widths

    def _measure(self, estimate: Estimate) -> None:
        self.estimate, levels, survey = estimate, estimate.levels, estimate.survey
        # u changes over the spread at the horizon, or less: in a front, or far out in a tail.
        tilt = levels.tilt
        far = float(tilt.shares @ np.sum(tilt.shifts**2, axis=1))
        self._distance = (
            self.engine.problem.horizon / max(survey.nature.growth + survey.nature.sweep**2, far, 1.0)
        ) ** 0.5
        self._offset = JUMP_OFFSET if survey.jumps or survey.decides else OFFSET
        fine_enough = levels.first_within(COARSE * self.state.aim(estimate))
        affordable = [rung for rung in levels.rungs if 2 * rung.block_cost <= self._allowed]
        level = max(fine_enough, levels.rungs[levels.reading.anchor].course.level, 1)
        if self.engine.aim.z_rtol is None:
            level = max(min(level, affordable[-1].course.level if affordable else 0), levels.top.course.level - 2, 1)
        self._lay_out(level)

    def _lay_out(self, level: int) -> None:
        engine, estimate = self.engine, self.estimate
        course = next((rung.course for rung in estimate.levels.rungs if rung.course.level == level), None)
        course = course or Course(engine, estimate.surrogate, level, estimate.levels.tilt)
        axis = next(v for v in (engine.axis, estimate.start.z, np.ones(engine.dim)) if np.linalg.norm(v) > 0)
        axis, size = axis / np.linalg.norm(axis), self._offset * self._distance
        self.strands = [Strand(engine, course, axis, across, size) for across in (False, True)[: min(engine.dim, 2)]]
        self._read()

    def _read(self) -> None:
        estimate, survey = self.estimate, self.estimate.survey
        summaries = np.array([strand.summary(2.0**survey.order, survey.jumps) for strand in self.strands])
        change, gap, variance, gap_variance = summaries.sum(axis=0)
        self._variances = summaries[:, 2].sum(axis=1) * QUANTILE**2 + summaries[:, 3].sum(axis=1)
        self.centre = self._noisy * (estimate.start.z + np.nan_to_num(change, posinf=0.0, neginf=0.0))
        size = float(np.linalg.norm(self.centre))
        shape = np.hypot(self.centre / (size or 1.0), self.centre.size**-0.5 * (self.centre.size > 1 or not size))
        shape /= np.linalg.norm(shape)
        self._bias = SENSITIVITY * (estimate.hidden + ROUNDING * estimate.size) / self._distance
        differences = self._offset**2 / 2 * float(np.linalg.norm(change))
        errors = QUANTILE * variance**0.5 + np.hypot(gap, gap_variance**0.5 / 2) + (self._bias + differences) * shape
        self.half_widths = np.where(self._noisy, np.where(np.isnan(errors), np.inf, errors), 0.0)
        self._noise = float(np.sqrt(self._variances.sum()))
        self._sure_gap = max(float(gap @ gap - 2 * gap_variance.sum()), 0.0) ** 0.5

    def standing(self) -> tuple[float, float]:
        width, size = float(np.linalg.norm(self.half_widths)), float(np.linalg.norm(self.centre))
        if size <= width:  # as for a y0 of 0
            size = max(size, self.state.zero_size / self.engine.problem.horizon**0.5)
        aim = (self.engine.aim.z_rtol or 0.0) * size
        self.state.report(f"|z0| = {np.linalg.norm(self.centre):.4g} +- {width:.2g} (aim {aim:.2g})")
        self._width, self._aim = width, aim
        return width, aim

    def offers(self) -> list[Offer]:
        return list(self._offers())

    def _offers(self) -> Iterator[Offer]:
        estimate, spent = self.estimate, np.array([strand.spent for strand in self.strands])
        room = 0.9 * max(self._aim - (self._width - self._noise), 0.3 * self._aim)
        gain, cost, course = max(self._noise - room, 0.0), 0.0, self.strands[0].course
        if gain > 0 and math.isfinite(self._width):
            growth = self._growth(room)
            cost = float(np.maximum(growth - 1, 0.0) @ spent)
            yield Offer("more pairs", gain, cost, min(cost, spent.sum() / 4), lambda: self._grow(growth))
        if 2 * course.steps <= MAX_STEPS:
            deposit = 2 * sum(strand.block_cost for strand in self.strands)
            finer = math.inf if math.isfinite(self._bias) > math.isfinite(self._width) else self._sure_gap / 2
            again = 2 * min(spent.sum(), MOST_GROWTH * deposit) + cost * (self._sure_gap < self._aim / 2)
            yield Offer("shorter steps", finer, deposit + again, deposit, lambda: self._lay_out(course.level + 1))
            fall = estimate.levels.fall_from(course.level)
            if fall < 0.5:
                dear = deposit + 2 * fall * (cost + spent.sum())
                yield Offer("shorter steps", finer + gain, dear, deposit, lambda: self._lay_out(course.level + 1))
        scale = SENSITIVITY / self._distance
        for offer in estimate.hidden_offers():
            yield offer._replace(gain=scale * offer.gain, take=lambda offer=offer: self._after(offer))  # type: ignore[misc]
        removed, deposit, improve = self.state.next_fit(estimate)
        bias = self._bias if math.isinf(self._bias) else removed * self._bias
        again = (1 - removed) * (cost + spent.sum()) * (1 if estimate.surrogate.features else HEDGE_PRICE)
        yield Offer("a better fit", bias, deposit + spent.sum(), deposit, lambda: self._refit(improve))
        yield Offer("a better fit", bias + gain, deposit + again, deposit, lambda: self._refit(improve))

    def _growth(self, noise: float) -> np.ndarray:
        """The factors by which the strands should grow, to have that noise at the least cost."""
        spent, shares = np.array([strand.spent for strand in self.strands]), self._variances / (noise**2 + 1e-300)
        return np.sqrt(shares / spent) * np.sqrt(shares * spent).sum() + 1e-300

    def _refit(self, improve: Callable[[], Estimate]) -> None:
        if (estimate := improve()) is not self.estimate:
            self._measure(estimate)

    def _after(self, offer: Offer) -> None:
        offer.take()
        self._read()

    def _grow(self, growth: np.ndarray) -> None:
        spent = np.array([strand.spent for strand in self.strands])
        extra = np.maximum(growth - 1, 0.0)
        most = max(min(INSTALMENT, MOST_GROWTH * spent.sum()), spent.sum() / 4, self._allowed)
        extra *= min(max(min(self.engine.left, most), 1e-9) / (extra @ spent + 1e-300), 1.0)
        for strand, share in zip(self.strands, extra, strict=True):
            if share > 0.02 or share == extra.max():
                strand.grow(min(rounded(strand.blocks * (1 + share), strand.blocks), MAX_BLOCKS))
        self._read()
