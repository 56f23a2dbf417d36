"""Newton's iteration: draw paths under the surrogate, regress their Y, and repeat while that helps.

It starts from the profiles if the equation has any, and else from a constant. If it does not settle from there,
the driver is turned down until it does, and then up again by degrees, so that each step starts close.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ...paths.lanes import LANES
from ..surrogate.features import RIDGE, Feature
from ..surrogate.function import Surrogate
from ..survey.pilot import Diverged, blame
from ..survey.survey import Survey
from ..walk.engine import Course
from ..walk.linear import Limits
from ..walk.sample import SCATTER, Sample, draw_sample
from .profiles import profiles_of, summed
from .refit import Size, refit

# Each stage is tried only if the one before it was not enough. The last may be repeated.
STAGES = (
    Size(1024, 30, 8, 16, 32),
    Size(4096, 100, 9, 16, 32),
    Size(16384, 250, 11, 16, 64),
    Size(65536, 600, 14, 32, 64),
)
SAMPLE_BYTES = 300e6  # of one sample's states. A round holds two samples and the features of one.
MAX_STEPS, MAX_ROUNDS = 1024, 16
USUAL_ROUNDS = 3  # of a stage, for forecasts
DAMPINGS = (1.0, 0.3)
WILD = (
    30.0  # a step that multiplies the misfit by more is shortened. It may rise, as the paths find where value is made.
)
STALLED = 0.7  # rounds go on while they bring the misfit below this share
PATIENCE = 3  # rounds without such progress, while the iteration has not settled
SETTLED = 0.15  # of the spread of Y: the most by which v may miss its level at any date
CLOSE = 0.02  # of the variance of Y: a start that leaves less needs no regression
TRAVEL_SHARE, MAX_SCATTER = 0.15, 3.0
FAST, MAX_DATES = 16.0, 64
ROUGH = 0.01  # the relative tolerance under a weaker driver
START_SHARE = 0.25  # of the budget, for the profiles
# The driver's strength rises by steps that grow and shrink by this factor, down to the least share of what is reached.
PACE, LEAST_STEP, LEAST_STRENGTH = 4.0, 1 / 64, 1e-7
RUNAWAY = 5.0  # if y0 grows as this power of the strength where the iteration gives out, it is blowing up

# "solved" is for a profile that converged, on a line that carries the whole equation, as far out as any front.
State = Literal["solved", "settled", "unsettled", "stuck", "explosive"]


class Learner:
    """`surrogate` is the current fit, and `sample` holds paths drawn under it, after it was fitted."""

    sample: Sample

    def __init__(self, survey: Survey, on_round: Callable[[Surrogate, Sample], None]) -> None:
        self.survey, self.engine, self.on_round = survey, survey.engine, on_round
        self.stage, self.gain = -1, np.inf  # the last stage, and the factor by which it cut the loss
        self.reached = 1.0  # the strength of the driver up to which the iteration has settled
        self.surrogate = self.constant = Surrogate.constant(float(np.mean(survey.pilot.ends)))
        self._limits = Limits()
        self._level, self._scatter = survey.pilot.level, SCATTER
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
        self._variants: list[Feature] | None = None
        self._pure = False  # the surrogate is the profiles' sum, and finer grids are the way to a better one
        self._exact = False  # moreover, the equation is in one variable
        if not self._start_from_profiles():
            self._start_from_constant()
        if survey.rival.lead(float(self.sample.target[0].mean())):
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

    def next_cost(self, level: int) -> float:
        """The work that `improve` is likely to take, or infinity if it has nothing left to try."""
        if self._pure and (cost := self._refining_cost()) < np.inf:
            return cost
        if self.state == "solved":
            return np.inf
        if self.reached < 1 or (self.stage == len(STAGES) - 1 and self.gain < 1 / STALLED):
            return np.inf
        size = self._size(self.stage + 1, level)
        terms = min(size.terms, 2 * len(self.surrogate.terms) + 20)
        step = self.engine.step_cost(Course(self.engine, self.surrogate, 0).fit) + 1e-9 * terms
        path = size.steps * step + 1e-9 * (terms + size.terms / 2) ** 2 + 5e-7 * self.engine.dim + 1e-5
        return USUAL_ROUNDS * (size.paths * path + 0.02)

    def improve(self, level: int) -> bool:
        """Refine the profiles, or run the next stage on at least that level. Say whether the surrogate changed."""
        before = self.surrogate
        if self._pure and self._refining_cost() < np.inf:
            for profile in self.profiles:
                profile.refine()
            finer = summed(self.survey, self.profiles)
            self._pure, self._exact = finer is not None, self._exact and finer is not None
            if finer is not None:
                self._adopt(finer, self._draw(finer, STAGES[0]))
        else:
            self._pure, self._exact, self.stage = False, False, min(self.stage + 1, len(STAGES) - 1)
            size = self._size(self.stage, level)
            sample = self._draw(before, size)
            self.gain = 1.0
            if sample.usable:
                self.sample = sample
                self._settle(size)
                self.gain = sample.losses[0] / self.sample.losses[0] if self.sample.losses[0] else 1.0
        return self.surrogate is not before

    def _refining_cost(self) -> float:
        """Profiles that agree to the tolerance itself have no more to give, but for the thin layer around a jump."""
        if max(profile.change for profile in self.profiles) < (self.engine.aim.rtol or 1e-4) and not self.survey.jumps:
            return np.inf
        return sum(profile.next_cost for profile in self.profiles)

    def _size(self, stage: int, level: int) -> Size:
        size = STAGES[min(stage, len(STAGES) - 1)]
        # A fast reaction, or coefficients with pulses, make u rough in time.
        fast, broken = self.survey.nature.growth > FAST, self.engine.timeline.ends.size > 2
        if not self.survey.nature.affine and (fast or broken) and stage + fast > 0:
            dates = min(size.dates << stage + fast, MAX_DATES)
            size = size._replace(dates=dates, splines=dates // 2 + 3, steps=max(size.steps, 2 * dates))
        most = int(SAMPLE_BYTES / (8 * (size.dates + 1) * (self.engine.dim + 20))) // LANES * LANES
        steps = min(self.engine.timeline.grid(level).times.size - 1, MAX_STEPS)
        return size._replace(paths=max(min(size.paths, most), 8 * LANES), steps=max(size.steps, steps))

    def _draw(self, surrogate: Surrogate, size: Size) -> Sample:
        """On a finer grid, if the drift needs one; the next draw then tries a coarser one first."""
        timeline, nature = self.engine.timeline, self.survey.nature
        least = max(timeline.level_with(min(max(size.steps, 2 * nature.growth), MAX_STEPS)), self.survey.pilot.level)
        first = max(least, self._level - 1)
        for level in range(first, max(min(first + 3, timeline.level_with(MAX_STEPS)), first) + 1):
            limits = self._limits if nature.curved_in_y else None
            sample = draw_sample(
                self.engine, surrogate, size.paths, level, size.dates, scatter=self._scatter, limits=limits
            )
            if sample.stable:
                self._level = level
                break
        return sample

    def _draw_plain(self, small: bool = False) -> Sample:
        """Under the constant, Y solves an ordinary equation along each path. Its range bounds what u can be."""
        self._limits = Limits()
        size = self._size(0, 0)
        if small:
            size = size._replace(paths=size.paths // 2, steps=size.steps // 2)
        sample = self._draw(self.constant, size)
        values = np.append(sample.target, sample.ends)
        finite = values[np.isfinite(values)]
        # If some paths blow up, those that nearly do bound nothing.
        cut = min(2 * (1 - finite.size / values.size), 0.5)
        low, high = np.quantile(finite, [cut, 1 - cut]).tolist()
        self._limits = Limits(low, high, not (cut or self.engine.structure.uses_z))
        return sample

    def _adopt(self, surrogate: Surrogate, sample: Sample) -> None:
        self.surrogate, self.sample = surrogate, sample
        # With little noise the driver carries the paths over many times their width. A fit on so thin a cloud would
        # not know the curvature that holds them there, so the starts are scattered in proportion.
        travel = sample.points(-1).mean(axis=0) - self.survey.landscape.centre
        noisy = self.engine.dynamics.scale != 0
        travel = np.abs(travel / self.survey.landscape.spread)[noisy].max(initial=0.0)
        self._scatter = float(np.clip(np.nan_to_num(travel) * TRAVEL_SHARE, SCATTER, MAX_SCATTER))
        self.on_round(surrogate, sample)

    def _start_from_profiles(self) -> bool:
        engine, survey = self.engine, self.survey
        for profile in self.profiles:
            profile.converge(START_SHARE * engine.aim.max_work / len(self.profiles))
        start = summed(survey, self.profiles)
        if start is None or not (sample := self._draw(start, self._size(0, 0))).usable:
            self.profiles = []
            return False
        self._adopt(start, sample)
        # If the drift and sigma do not depend on the state, a ridge that carries g and f carries the whole equation.
        ridge = (
            len(start.features) == 1 and start.features[0].kind == RIDGE and survey.steady.drift and survey.steady.vol
        )
        close = sample.misfit <= CLOSE * np.var(sample.target, axis=1).max()
        self._exact = engine.dim == 1 or (survey.lines.whole and ridge)
        self._pure = self._exact or (survey.lines.whole and close)
        if self._pure or close:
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
        """Iterate once from the rival's paths, and keep the result if its optimum is the better one."""
        size, rival, kept = self._size(0, 0), self.survey.rival, (self.surrogate, self.sample)
        if self._rival_tried or not rival.sign or self.state == "solved":
            return False
        self._rival_tried, self.surrogate, policies = True, self.constant, np.tile(rival.policy, (size.paths, 1))
        self.sample = draw_sample(self.engine, self.constant, size.paths, self._level, size.dates, policies=policies)
        stage, self.stage = self.stage, 0
        if self.sample.usable and self._settle(size):
            better = rival.sign * (self.sample.target[0].mean() - kept[1].target[0].mean()) > 0
            if self.reached < 1 or (better and _moved(kept[1], self.sample, self.engine.aim.rtol)):
                self.reached, self.gain, self._pure, self._exact = 1.0, np.inf, False, False
                return True
        self.stage, (self.surrogate, self.sample) = stage, kept
        return False

    def _is_settled(self, sample: Sample) -> bool:
        """Whether v has the level of Y at every date. A few paths may stray, so the mean or the median will do."""
        if self.survey.nature.affine or not sample.usable:
            return sample.usable
        gaps, aim = sample.target - sample.fitted, self.engine.aim
        miss = np.minimum(np.abs(gaps.mean(axis=1)), np.abs(np.median(gaps, axis=1))).max()
        spread = np.std(np.append(sample.target, sample.ends))
        return bool(miss <= SETTLED * spread + max(aim.atol, aim.rtol * abs(sample.target[0].mean())))

    def _settle(self, size: Size) -> bool:
        """Run rounds until they stall. Say whether the iteration has settled. It never ends worse than it was."""
        fallback = (
            (self.surrogate, self.sample)
            if self.surrogate is not self.constant and self._is_settled(self.sample)
            else None
        )
        misfits: list[float] = []
        moved = self.stage == 0
        for _ in range(MAX_ROUNDS):
            old, work = self.sample, self.engine.work
            step = self._step(size, bool(self.survey.nature.convexity) and (moved or not self._is_settled(old)))
            if step is None:
                break
            self._adopt(*step)
            if self._is_settled(self.sample):
                best = fallback[1].misfit if fallback else np.inf
                moved = _moved(old, self.sample, self.engine.aim.rtol if self.engine.structure.strength == 1 else ROUGH)
                if self.sample.misfit < best or (moved and self.survey.nature.convexity):
                    fallback = step
                # A weaker driver's solution is only the next start.
                polishing = self.sample.misfit < STALLED * best and self.engine.structure.strength == 1
                if not (polishing or moved):
                    break
            misfits.append(self.sample.misfit)
            lost = len(misfits) > PATIENCE and min(misfits[-PATIENCE:]) > STALLED * min(misfits[:-PATIENCE])
            if lost or self.engine.left < USUAL_ROUNDS * (self.engine.work - work):
                break
        self.surrogate, self.sample = fallback or (self.surrogate, self.sample)
        return fallback is not None

    def _step(self, size: Size, moving: bool) -> tuple[Surrogate, Sample] | None:
        """A Newton step, shortened if it goes wild."""
        features = self.survey.features + [profile.feature for profile in self.profiles if profile.feature]
        if self._variants is None and self.stage > 0:
            varied = len(self.profiles) == 1 and self.profiles[0].feature and not self.survey.steady.vol
            self._variants = self.profiles[0].variants() if varied else []
        features += self._variants or []
        features += [f for f in self.surrogate.features if f.profiled and f not in features]
        for damping in DAMPINGS:
            try:
                surrogate = refit(
                    self.engine, features, self.surrogate, self.sample, size, damping, self.stage > 0, moving
                )
            except (np.linalg.LinAlgError, ValueError):  # moments that overflowed
                continue
            sample = self._draw(surrogate, size)
            if sample.usable and (sample.misfit <= WILD * self.sample.misfit or self.surrogate is self.constant):
                return surrogate, sample
        return None


def _moved(old: Sample, new: Sample, rtol: float) -> bool:
    """Whether a step changed the estimate of y0 by more than its noise, and by enough to matter."""
    before, after = old.target[0], new.target[0]
    noise = ((before.var() + after.var()) / old.paths) ** 0.5
    return bool(abs(after.mean() - before.mean()) > 3 * noise + rtol * abs(after.mean()))
