"""The state of a solve: the fit, the estimates made under it, and the offers that it can make."""

import math
from collections.abc import Callable

import numpy as np

from ..compiling.interpreted import OutOfTime
from .estimate import EVENING, FINER, STEP_NOISE, Estimate, Overflow
from .fit.learning import Learner
from .market import Ending, Offer, spend
from .measure.axis import find_axis
from .measure.start import start_of
from .surrogate.function import Surrogate
from .survey.survey import Survey
from .walk.engine import Engine
from .walk.sample import Sample

# Where the interval holds 0, the relative tolerance applies to this share of the mean size of a path's own value.
ZERO_SHARE = 0.05
HOPE = (1.5, 3.0)  # a better fit is forecast to cut the loss as the last one did, within these factors
LEAST_SHARE = 0.1  # of the loss that is put down to the fit: its errors may lie where few paths go
BETTER_RULE = 0.6  # the share of its regret that the next fit is forecast to remove
MAX_RANK = 128  # one tangent is tried only if f reads no more directions of z: its probe must try each
HEDGE_PRICE, MOST_LEFT = 4.0, 0.5  # guesses at a hedge: the price of its steps, and the most of the cost that it leaves
PLAIN_FIRST = 1 / 16  # of an action's deposit. Paths grow fourfold at once, so they add a quarter to it at most.
MANY_STEPS = 32  # if the drift or the dates force more on the first paths, no grid is cheap, and a close fit goes first
ROUGH, BOX_SHARE = 10.0, 0.1  # on a box, u(0, .) is to be within so many tolerances, for this share of the budget


class Controller:
    """Beside the *hedged* estimate, under the fit, there may be a *plain* one, under a constant and one tangent of f.

    Its steps are cheap, and it has no bias if f is linear, or if u stays on one side of each of its kinks. Whichever
    is not made first is made only when it promises to pay.
    """

    def __init__(self, engine: Engine, report: Callable[[str], None]) -> None:
        self.engine, self.report = engine, report
        self.rounds: list[tuple[int, float, np.ndarray, float]] = []
        self.survey = Survey(engine)
        self.learner = learner = Learner(self.survey, self._note_round)
        self._refine_on_box()
        values = np.nan_to_num(learner.plain.target[0], posinf=0.0, neginf=0.0)
        self.zero_size = ZERO_SHARE * float(np.mean(np.abs(values)))
        self._last_level = 0  # for which more dates were tried
        self._plain: Estimate | None = None
        self._hedged: Estimate | None = None
        if not (learner.state == "solved" or self.survey.jumps):
            engine.axis = find_axis(engine, self.survey.pilot.level)
        # A hedge takes the start's own spread out of R. But a wall makes it far noisier than exact plain steps are.
        self._hedge_only = engine.problem.forward.uniform and not (self.survey.linear and engine.walls.absorbing)
        dear = self.survey.pilot.steps.size > MANY_STEPS and not engine.walls.shape
        if self.survey.linear and not (self._hedge_only or (dear and learner.sample.close)):
            self._go_plain()
        else:
            self._hedge()

    def aim(self, estimate: Estimate) -> float:
        aim, size = self.engine.aim, estimate.size
        if not aim.atol and size <= sum(estimate.errors.values()):
            size = max(size, self.zero_size)
        return aim.at(size)

    def standing(self) -> tuple[float, float]:
        estimates = [estimate for estimate in (self._hedged, self._plain) if estimate]
        self.best = best = min(estimates, key=self._prospect) if len(estimates) > 1 else estimates[0]
        width, aim = sum(best.errors.values()), self.aim(best)
        self.report(
            f"y0 = {best.y0:.6g} +- {width:.2g} (aim {aim:.2g}), {best.levels.paths:,} paths, "
            f"{best.levels.top.course.steps} steps, {self.engine.work / self.engine.aim.max_work:.0%} of the budget"
        )
        return width, aim

    def _prospect(self, estimate: Estimate) -> float:
        """The work that it still needs, up to a factor that is the same for all."""
        if estimate.blind or estimate.failure or (estimate is self._plain and estimate.misfit > self.aim(estimate) / 2):
            return math.inf
        cost = estimate.outlook(self.aim(estimate))[2] * (sum(estimate.errors.values()) > self.aim(estimate))
        return cost * estimate.levels.spent**EVENING

    def offers(self) -> list[Offer]:
        """Few Sobol points forecast their own cost far too high, so plain paths get a share of a dear action first."""
        plain, offers = self._plain, self._offers()
        if plain is None or not 0 < self._prospect(plain) < math.inf:
            return offers
        return [o._replace(take=plain.try_paths) if plain.levels.spent < PLAIN_FIRST * o.deposit else o for o in offers]

    def _offers(self) -> list[Offer]:
        best, hedged, learner = self.best, self._hedged, self.learner
        offers, (gain, _, cost) = list(best.offers(self.aim(best))), best.outlook(self.aim(best))
        if hedged is None:
            removed, setup, _ = self.next_fit(best)
            price = HEDGE_PRICE * (setup + cost * (1 - removed))
            return [*offers, Offer("a hedge", gain + best.misfit, price, setup, self._hedge)]
        rank = len(self.engine.structure.directions) or self.engine.dim
        straight = self.survey.nature.conical and not (self.survey.decides or self.survey.nature.chords.size)
        may_do = straight and (rank <= MAX_RANK or learner.state == "solved")
        if self._plain is None and may_do and not self._hedge_only:
            setup = hedged.setup_cost * (1 + rank / 32 * (learner.state != "solved"))  # its probe tries each direction
            offers.append(Offer("one tangent", gain + best.fit_error, 2 * setup, setup, self._go_plain))
        removed, deposit, _ = self.next_fit(hedged)
        error = hedged.fit_error
        bias = error if math.isinf(error) else removed * error + BETTER_RULE * (hedged.misfit - error)
        relief = bias if math.isfinite(bias) else 0.0
        again = (1 - removed) * (hedged.levels.spent + hedged.outlook(self.aim(hedged), relief)[2])
        if self.engine.events.obstacle.address:
            offers.append(self._more_dates(hedged))
        return [
            *offers,
            Offer("a better fit", bias, deposit + hedged.levels.spent, deposit, self._learn),
            Offer("a better fit", bias + gain, deposit + again, deposit, self._learn),
        ]

    def _more_dates(self, hedged: Estimate) -> Offer:
        """Under an obstacle, shorter steps come with a fit for them."""
        level, levels = self.learner.level + 1, hedged.levels
        deposit = self.learner.next_cost(level, larger=False) + 2 * hedged.setup_cost
        gain = FINER * levels.sure_time_step + (1 - levels.fall) * hedged.fit_error * (levels.fall < STEP_NOISE)

        def take() -> None:
            if self.learner.improve(level, larger=False):
                self._hedge()
            self._last_level = level

        deposit = deposit if level > self._last_level else math.inf
        return Offer("more dates", gain, deposit + levels.spent, deposit, take)

    def next_fit(self, estimate: Estimate) -> tuple[float, float, Callable[[], Estimate]]:
        """The share of that estimate's loss that the next fit may remove, its cost, and a way to its estimate."""
        learner, hedged = self.learner, self._hedged

        def improve() -> Estimate:
            if hedged is None:
                self._hedge()
            elif estimate is hedged:
                self._learn()
            assert self._hedged is not None
            return self._hedged

        if estimate is not hedged:  # as a guess, the hedge cuts the variance as it did on the learner's paths
            share = learner.sample.losses[0] / (np.var(learner.plain.target[0]) or 1.0)
            return 1 - min(share, MOST_LEFT / HEDGE_PRICE), 2 * estimate.setup_cost, improve
        share = 1.0 if hedged.failure else max(hedged.levels.fit_share, LEAST_SHARE)
        cost = learner.next_cost(self._level(hedged)) + hedged.setup_cost
        return share * (1 - 1 / np.clip(learner.gain, *HOPE)), cost, improve

    def _level(self, estimate: Estimate) -> int:
        """The level on which to fit: the noise of long steps would hide fine terms, and their bias would bend them."""
        if self.engine.events.obstacle.address:
            return self.learner.level
        levels = estimate.levels
        losses = [rung.loss - rung.mean**2 + (rung.mean - levels.mean) ** 2 for rung in levels.rungs]
        first = next((k for k, loss in enumerate(losses) if loss < 2 * losses[-1]), -1)
        return levels.rungs[first].course.level

    def _go_plain(self) -> None:
        survey, learner, hedged = self.survey, self.learner, self._hedged
        constant = Surrogate.constant(float(np.mean(learner.plain.target[0])))
        if hedged and not survey.nature.affine:
            constant = Surrogate.constant(hedged.y0, survey.typical_z(hedged.start.z))
        self.best = self._plain = Estimate(survey, constant, learner.plain, survey.pilot.level, "settled")

    def _hedge(self) -> None:
        learner = self.learner
        level = self._level(self._hedged) if self._hedged else 0
        # A profile hedges well enough on a coarser grid than a regression needs.
        level = max(
            level,
            learner.sample.level - (learner.surrogate.is_sum and learner.state != "solved"),
            self.survey.hedging_level,
        )
        level = learner.level if self.engine.events.obstacle.address else level
        try:
            self._hedged = Estimate(self.survey, learner.surrogate, learner.sample, level, learner.state)
        except Overflow:
            if self._hedged is None:  # else the last fit's estimate still stands
                self._drop_fit()
        assert self._hedged is not None
        self.best = self._hedged

    def _drop_fit(self) -> None:
        """Paths overflow. The fit may be to blame, and not the equation."""
        learner = self.learner
        self._hedged = Estimate(self.survey, learner.constant, learner.plain, learner.plain.level, "explosive")

    def refine(self) -> Ending:
        while True:
            try:
                return spend(self, lambda: self.engine.left)
            except OutOfTime:  # an action that was cut short has changed no estimate
                return Ending("budget")
            except Overflow:
                if not self.best.surrogate.features:
                    raise
                self._drop_fit()

    def _learn(self) -> None:
        hedged, learner = self._hedged, self.learner
        assert hedged is not None
        elsewhere = math.isinf(hedged.fit_error) or (
            hedged.bias is not None and hedged.bias.amplified + hedged.elsewhere > self.aim(hedged)
        )
        if (elsewhere and learner.try_rival()) or learner.improve(self._level(hedged)):
            self._hedge()

    def _refine_on_box(self) -> None:
        """With a uniform start u(0, .) is the result, not only its mean. The loss bounds its squared error."""
        learner, aim = self.learner, self.engine.aim
        while self.engine.problem.forward.uniform and learner.gain > HOPE[0]:
            tolerance = aim.at(float(np.sqrt(np.mean(learner.sample.target[0] ** 2))))
            if learner.sample.losses[0] <= (ROUGH * tolerance) ** 2:
                break
            if learner.next_cost(0) > BOX_SHARE * self.engine.left or not learner.improve(0):
                break

    def _note_round(self, surrogate: Surrogate, sample: Sample) -> None:
        start = start_of(self.engine, surrogate, 1024)
        paths, loss = sample.paths + (self.rounds[-1][0] if self.rounds else 0), float(sample.losses[0])
        self.rounds.append((paths, start.y + float(np.mean(sample.target[0] - sample.fitted[0])), start.z, loss))
        strength = self.engine.structure.strength
        self.report(
            f"Newton round {len(self.rounds)}: y0 = {self.rounds[-1][1]:.6g}, {len(surrogate.terms)} terms, "
            f"loss {loss:.3g}" + f", with {strength:.2g} of the driver" * (strength < 1)
        )
