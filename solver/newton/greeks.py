"""z0 with its interval, and what would narrow it."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .control import HEDGE_PRICE, Controller
from .estimate import Estimate
from .market import Offer
from .measure.start import start_of
from .slope import QUANTILE, Slope

SHARE = 0.15  # of the work on the paths for y0, for an interval that nobody has asked to be narrow
COARSE = 10.0  # tolerances: a grid that y0 shows to be so near its limit will do at first
FLAT = 1e-4  # of |y0| / sqrt(T): a smaller z0 counts as that much
POLISHES, POLISH_SHARE = 3, 0.05  # at most so many fits, each for at most this share of the budget
SAME_NOISE = 0.5  # shorter steps cost double, so they pay only if they cut the variance below this share


class Greeks:
    """Each fit and grid that is tried gives a `Slope`. The best is that which would meet the aim soonest.

    The half-widths are a vector, and the market sees their length.
    """

    def __init__(self, state: Controller) -> None:
        self.state, self.engine, allowed = state, state.engine, SHARE * state.engine.walked
        estimate, levels = state.best, state.best.levels
        level = self._level(estimate)
        if self.engine.aim.z_rtol is None:
            affordable = max((rung.course.level for rung in levels.rungs if 2 * rung.block_cost <= allowed), default=0)
            level = max(min(level, affordable), levels.top.course.level - 2, 1)
        self.best = Slope(estimate, level)
        self._slopes, self._fitted = [self.best], estimate
        if 2 * self.best.spent < allowed:
            self.best.grow(self.best.noise * (self.best.spent / allowed) ** 0.5, allowed - self.best.spent)

    @property
    def z0(self) -> np.ndarray:
        """The fit's own z, moved towards the measurement by the share of their difference that is no noise."""
        fitted = start_of(self.engine, self.state.learner.surrogate, 1024).z
        gap = self.best.centre - fitted
        share = max(1 - (self.best.noise / QUANTILE) ** 2 / (gap @ gap + 1e-300), 0.0)
        return np.clip(fitted + share * gap, *self.interval)

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        return self.best.centre - self.best.half_widths, self.best.centre + self.best.half_widths

    def polish(self) -> None:
        """Whoever asks for z0 is likely to read z elsewhere too, so improve the fit until its own z0 is near."""
        learner, aim = self.state.learner, self.standing()[1]
        for _ in range(POLISHES):
            miss = np.linalg.norm(start_of(self.engine, learner.surrogate, 1024).z - self.best.centre)
            dear = learner.next_cost(0) > min(self.engine.left, POLISH_SHARE * self.engine.aim.max_work)
            if miss <= 2 * aim or dear or not learner.improve(learner.level):
                break

    def _level(self, estimate: Estimate) -> int:
        levels = estimate.levels
        fine_enough = levels.first_within(COARSE * self.state.aim(estimate))
        return max(fine_enough, levels.rungs[levels.reading.anchor].course.level, 1)

    def _aim(self, slope: Slope) -> float:
        size, root = float(np.linalg.norm(slope.centre)), self.engine.problem.horizon**0.5
        if size <= slope.width:  # as for a y0 of 0
            size = max(size, self.state.zero_size / root)
        return (self.engine.aim.z_rtol or 0.0) * max(size, FLAT * slope.estimate.size / root)

    def standing(self) -> tuple[float, float]:
        aim = self._aim(min(self._slopes, key=lambda slope: slope.width))
        # A grid that was seen to be too coarse is not gone back to, however quiet it is.
        sound = [slope for slope in self._slopes if slope.sure_gap < aim / 2] or self._slopes[-1:]
        self.best = best = min(sound, key=lambda slope: slope.prospect(aim))
        self.state.report(f"|z0| = {np.linalg.norm(best.centre):.4g} +- {best.width:.2g} (aim {aim:.2g})")
        self._aimed = aim
        return best.width, aim

    def offers(self) -> list[Offer]:
        best, aim = self.best, self._aimed
        gain, cost = best.outlook(aim)
        return [*best.offers(aim), *self._finer(gain, cost), *self._better(gain, cost)]

    def _finer(self, gain: float, cost: float) -> Iterator[Offer]:
        best = self.best
        alike = {slope.level: slope for slope in self._slopes if slope.estimate is best.estimate}
        level = max(alike) + 1
        deposit, take = best.first_cost(level), partial(self._try, best.estimate, level)
        overflowed = math.isfinite(best.bias) and not math.isfinite(best.width)
        yield Offer("shorter steps", math.inf if overflowed else best.sure_gap / 2, deposit + best.spent, deposit, take)
        # Their noise need not fall as the loss does, so one that has not paid is followed by one more at most.
        fall = best.estimate.levels.fall_from(best.level)
        if fall < SAME_NOISE and level <= best.level + 2:
            yield Offer("shorter steps", gain, deposit + 2 * fall * (cost + best.spent), deposit, take)

    def _better(self, gain: float, cost: float) -> Iterator[Offer]:
        best, latest = self.best, self._fitted
        removed, deposit, improve = self.state.next_fit(latest)
        bias = best.bias if math.isinf(best.bias) else removed * best.bias
        again = (1 - removed) * (cost + best.spent) * (1 if latest.surrogate.features else HEDGE_PRICE)
        yield Offer("a better fit", bias, deposit + best.spent, deposit, partial(self._refit, improve))
        # If the last fit did not beat the one before, the next is not expected to halve the cost either.
        again = again if latest is best.estimate else max(again, cost - deposit * 4)
        yield Offer("a better fit", bias + gain, deposit + again, deposit, partial(self._refit, improve))

    def _try(self, estimate: Estimate, level: int) -> None:
        self._slopes.append(Slope(estimate, level))

    def _refit(self, improve: Callable[[], Estimate]) -> None:
        if (estimate := improve()) is not self._fitted:
            self._fitted = estimate
            self._try(estimate, max(self._level(estimate), self.best.level))
