"""Where Newton's iteration starts, and how its fit is improved.

It starts from Riccati's equation or the profiles where they apply, and else from a constant. If it does not settle from
there, the driver is turned down until it does, and then up again by degrees, so that each step starts close.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ...paths.walls import BOX
from ..surrogate.function import Surrogate
from ..survey.pilot import Diverged, blame
from ..survey.rivals import follow
from ..survey.survey import Survey
from ..walk.engine import Course
from ..walk.sample import SCATTER, Sample, draw_sample
from .profiles import profiles_of, summed
from .riccati import Riccati
from .rounds import MAX_STEPS, STAGES, STALLED, USUAL_ROUNDS, Rounds, has_moved
from .sheet import Sheet

# In standard deviations. A driver that reaches farther is too strong for a sheet, whose steps are explicit in it.
MILD = 3.0
LUCK = 1.3  # the factor by which the loss of an equally good fit may be larger, on other paths
START_SHARE = 0.25  # of the budget, for the profiles
# The driver's strength rises by steps that grow and shrink by this factor, down to the least share of what is reached.
PACE, LEAST_STEP, LEAST_STRENGTH = 4.0, 1 / 64, 1e-7
RUNAWAY = 5.0  # if y0 grows as this power of the strength where the iteration gives out, it is blowing up

# "solved" is for a profile that converged, on a line that carries the whole equation, as far out as any front.
State = Literal["solved", "settled", "unsettled", "stuck", "explosive"]


class Learner(Rounds):
    def __init__(self, survey: Survey, on_round: Callable[[Surrogate, Sample], None]) -> None:
        super().__init__(survey, on_round)
        self.gain = np.inf  # the factor by which the last stage cut the loss
        self.reached = 1.0  # the strength of the driver up to which the iteration has settled
        self.plain = self._draw_plain(small=bool(survey.lines.features))  # profiles need no regression to start
        if self.plain.usable:
            curved = survey.nature.curved_in_y
            survey.update(self.plain)
            if survey.nature.curved_in_y and not curved:
                self.plain = self._draw_plain()
        else:
            dense = draw_sample(self.engine, self.constant, 512, self._level, 4 << self._level)
            blame(self.engine, dense, float(self.constant.coefficient[0, 0]), ("drift", "vol", "driver", "terminal"))
        self.profiles = profiles_of(survey)
        self._rival_tried = False
        self._pure = False  # the surrogate is the profiles' sum, and finer grids are the way to a better one
        self._exact = False  # moreover, the equation is in one variable
        # In two coordinates a sheet is the first way to a better fit, for as long as it gives one.
        mild = survey.nature.reach < MILD and survey.pilot.points(-1).std(axis=0).all()
        self._sheet = Sheet(survey) if self.engine.dim == 2 and mild and self.engine.walls.shape <= BOX else None
        start = None if survey.is_one_dimensional else Riccati(survey, survey.pilot.points(0).mean(axis=0)).solution()
        if not (self._start_from_riccati(start) or self._start_from_profiles()):
            self._start_from_constant()
        if survey.rival.tempts(self.sample):
            self.try_rival()
        if not (survey.nature.affine or self._exact) and self.state == "settled":
            survey.update(self.sample)

    @property
    def state(self) -> State:
        if self._exact and self.profiles[0].converged:
            return "solved"
        if self.reached < 1:
            return "stuck" if self.engine.left > 0 else "unsettled"
        return "settled" if self._is_settled(self.sample) else "unsettled"

    @property
    def level(self) -> int:
        """That of the grid for which the fit was made. It matters under an obstacle, whose dates are the grid's."""
        if self._sheet and self._sheet.feature:
            return self._sheet.level
        return self.profiles[0].level if self.surrogate.is_sum and self.profiles else self.sample.level

    @property
    def _open_sheet(self) -> Sheet | None:
        """The sheet, if refining it is the next way to a better fit."""
        return self._sheet if self._sheet and not self._exact and self._sheet.next_cost < np.inf else None

    def next_cost(self, level: int, larger: bool = True) -> float:
        """The work that `improve` is likely to take, or infinity if it has nothing left to try."""
        if sheet := self._open_sheet:
            return sheet.next_cost
        if self._pure and (cost := self._refining_cost()) < np.inf:
            return cost
        if self.state == "solved":
            return np.inf
        if self.reached < 1 or (larger and self.stage == len(STAGES) - 1 and self.gain < 1 / STALLED):
            return np.inf
        size = self._size(max(self.stage + larger, 0), level)
        if self.engine.timeline.level_with(size.steps) < level and not larger:
            return np.inf
        terms = min(size.terms, 2 * len(self.surrogate.terms) + 20)
        step = self.engine.step_cost(Course(self.engine, self.surrogate, 0).fit) + 1e-9 * terms
        path = size.steps * step + 1e-9 * (terms + size.terms / 2) ** 2 + 5e-7 * self.engine.dim + 1e-5
        return USUAL_ROUNDS * (size.paths * path + 0.02)

    def improve(self, level: int, larger: bool = True) -> bool:
        """Refine the profiles, or run a stage on at least that level. Say whether the surrogate changed."""
        before = self.surrogate
        if sheet := self._open_sheet:
            self._refine_sheet(sheet)
        elif self._pure and self._refining_cost() < np.inf:
            for profile in self.profiles:
                profile.refine()
            finer = summed(self.survey, self.profiles)
            self._pure, self._exact = finer is not None, self._exact and finer is not None
            if finer is not None:
                self._adopt(finer, self._draw(finer, STAGES[0]))
        else:
            self._sheet = None
            self._pure, self._exact, self.stage = False, False, min(max(self.stage + larger, 0), len(STAGES) - 1)
            for profile in self.profiles if self.survey.decides else []:
                while profile.level < level and profile.next_cost < self.engine.left:
                    profile.refine()
                    self._variants = None
            size = self._size(self.stage, level)
            sample = self._draw(before, size)
            self.gain = 1.0
            if sample.usable:
                self.sample = sample
                self._settle(size)
                self.gain = sample.losses[0] / self.sample.losses[0] if self.sample.losses[0] else 1.0
        return self.surrogate is not before

    def _refine_sheet(self, sheet: Sheet) -> None:
        sheet.refine()
        if sheet.feature:
            finer, size = Surrogate.sum_of([sheet.feature], 0.0), self._size(0, sheet.level)
            sample, old = self._draw(finer, size), self._draw(self.surrogate, size)
            if self._is_settled(sample) and not sample.typical > LUCK * old.typical:
                self._pure, self.reached, self.gain = False, 1.0, np.inf
                return self._adopt(finer, sample)
        self._sheet = None

    def _refining_cost(self) -> float:
        """Profiles that agree to the tolerance itself have no more to give, but near a jump or an exercise."""
        agree = max(profile.change for profile in self.profiles) < (self.engine.aim.rtol or 1e-4)
        if agree and not (self.survey.jumps or self.survey.decides):
            return np.inf
        return sum(profile.next_cost for profile in self.profiles)

    def _start_from_riccati(self, start: Surrogate | None) -> bool:
        """It is judged on ever finer grids, while their steps and not the start are to blame for the misfit."""
        if start is None:
            return False
        level, sample = self._level, self._draw(start, self._size(0, 0))
        while not (sample.close and self._is_settled(sample)) and sample.steps.size < MAX_STEPS:
            coarse, sample = sample, self._draw(start, self._size(0, sample.level + 1))
            if not (sample.misfit < STALLED * coarse.misfit and self.engine.left > 0):
                break
        settled = self._is_settled(sample)
        self._level = self._level if settled else level
        if not (settled or (sample.usable and not self.profiles)):
            return False
        self.profiles = []
        self._adopt(start, sample)
        self.stage = -1 if settled else 0
        return settled or self._settle(self._size(0, 0))

    def _start_from_profiles(self) -> bool:
        engine, survey = self.engine, self.survey
        for profile in self.profiles:
            profile.converge(START_SHARE * engine.aim.max_work / len(self.profiles))
        start = summed(survey, self.profiles)
        exact, size = survey.is_one_dimensional, self._size(0, 0)
        few = not survey.decides  # a small sample shows whether a regression must follow
        first = size._replace(paths=size.paths // 2, steps=size.steps // 2) if few else size
        if start is None or not (sample := self._draw(start, first)).usable:
            self.profiles = []
            return False
        if few and not (exact or sample.close) and (more := self._draw(start, size)).usable:
            sample = more
        self._adopt(start, sample)
        self._exact, self._pure = exact, exact or (survey.lines.whole and sample.close)
        if exact or sample.close:
            return True
        self.stage = 0
        return self._settle(self._size(0, 0))

    def _start_from_constant(self) -> None:
        engine, size = self.engine, self._size(0, 0)
        self.stage, self.reached, step = 0, 0.0, 1.0
        kept: tuple[Surrogate, Sample] | None = None
        history: list[tuple[float, float]] = []  # strength, and the size of y0
        while (
            self.reached < 1
            and step > max(LEAST_STEP * self.reached, LEAST_STRENGTH)
            and (step == 1 or engine.left > 0)
        ):
            strength = min(self.reached + step, 1.0)
            engine.structure = engine.structure._replace(strength=strength)
            plain = self.plain if strength == 1 and not (kept or self.survey.lines.features) else self._draw_plain()
            self.surrogate = kept[0] if kept else self.constant
            self.sample = self._draw(self.surrogate, size) if kept else plain
            if self.sample.usable and self._settle(size):
                self.reached, step, kept = strength, (strength - self.reached) * PACE / 2, (self.surrogate, self.sample)
                history.append((strength, float(np.sqrt(np.mean(self.sample.target[0] ** 2)))))
            else:
                step = (strength - self.reached) / PACE
        engine.structure = engine.structure._replace(strength=1.0)
        if kept is None and not self.sample.usable:
            raise Diverged("The equation overflows on its paths, however weak the driver is made.")
        if self.reached < 1 and len(history) > 1:
            weaker, smaller = np.log(np.divide(history[-1], history[-2]))
            if smaller > RUNAWAY * weaker:
                raise Diverged(
                    f"The solution blows up before t = 0. With {self.reached:.0%} of the driver, |y0| is already "
                    f"{history[-1][1]:.3g} and running away. Shorten the horizon, or check the driver's sign."
                )
        self.surrogate, self.sample = kept or (self.surrogate, self.sample)

    def try_rival(self) -> bool:
        """Iterate once from the rival's optimum, and keep the result if it is the better one."""
        rival, kept = self.survey.rival, (self.surrogate, self.sample, self.stage, self.profiles)
        if self._rival_tried or not rival.sign or self.state == "solved":
            return False
        self._rival_tried = True
        if self._settle_at_rival():
            better = rival.sign * (self.sample.target[0].mean() - kept[1].target[0].mean()) > 0
            if self.reached < 1 or (better and has_moved(kept[1], self.sample, self.engine.aim.rtol)):
                self.reached, self.gain, self._pure, self._exact = 1.0, np.inf, False, False
                return True
        self.surrogate, self.sample, self.stage, self.profiles = kept
        return False

    def _settle_at_rival(self) -> bool:
        """From Riccati's equation about an optimum that the paths miss, or else from the paths of its policy."""
        size, rival = self._size(0, 0), self.survey.rival
        if (k := rival.choice(self.sample, self.state == "settled")) >= 0:
            self.profiles = []
            if self._start_from_riccati(Riccati(self.survey, rival.optima.ends[k]).solution(anyhow=True)):
                return True
        self.stage, self.surrogate, plans = 0, self.constant, np.tile(rival.plans[k], (size.paths, 1, 1))
        self.sample = follow(self.engine, self.constant, plans, self._level, size.dates, SCATTER)
        return self.sample.usable and self._settle(size)
