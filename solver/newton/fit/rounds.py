"""Rounds of Newton's iteration: draw paths under the surrogate, regress their Y, and repeat while that helps."""

from collections.abc import Callable

import numpy as np

from ...paths.lanes import LANES
from ..surrogate.features import SHEET, Feature
from ..surrogate.function import Surrogate
from ..survey.survey import Survey
from ..walk.linear import Limits
from ..walk.sample import SCATTER, Sample, draw_sample, sides
from .profiles import Profile
from .refit import Size, refit

# Each stage is tried only if the one before it was not enough. The last may be repeated.
STAGES = (
    Size(1024, 30, 8, 16, 32),
    Size(4096, 100, 9, 16, 32),
    Size(16384, 250, 11, 16, 64),
    Size(65536, 600, 14, 32, 64),
)
# Of one sample's states, and if it is to give an exercise rule. A round holds up to four, and the features of one.
SAMPLE_BYTES, RULE_BYTES = 300e6, 750e6
MAX_STEPS, MAX_ROUNDS = 1024, 16
# A linear equation's y0 may never need the fit. It gets so many rounds at first, and more while they cut the misfit so.
FIRST_ROUNDS, STEEPLY = 2, 0.15
USUAL_ROUNDS = 3  # of a stage, for forecasts
DAMPINGS = (1.0, 0.3)  # the shares of a step that are tried
# A step that multiplies the misfit by more is shortened. It may rise, as the paths find where value is made.
WILD = 30.0
STALLED = 0.7  # rounds go on while they bring the misfit below this share
PATIENCE = 3  # rounds without such progress, while the iteration has not settled
SETTLED = 0.15  # of the spread of Y: the most by which v may miss its level at any date
TRAVEL_SHARE, MAX_SCATTER = 0.15, 3.0  # of the starts' scatter: see `_adopt`
FAST, MAX_DATES = 16.0, 64  # a reaction with a larger rate x horizon gets more dates, up to so many
# Tolerances: a thousand paths with that much noise give half of one; or a whole one, for the dearer rounds of a rule.
QUIET, QUIET_RULE = 6.0, 12.0
SWEEPING = 1.0  # standard deviations: a drift that varies less with y carries no path away
LENIENCE = 2.0
ATOM = 0.002
ROUGH = 0.01  # the relative tolerance under a weaker driver


class Rounds:
    """`surrogate` is the current fit, and `sample` holds paths drawn under it, after it was fitted."""

    sample: Sample

    def __init__(self, survey: Survey, on_round: Callable[[Surrogate, Sample], None]) -> None:
        self.survey, self.engine, self.on_round = survey, survey.engine, on_round
        self.stage = -1  # the last that was run
        self.surrogate = self.constant = Surrogate.constant(float(np.mean(survey.pilot.ends)))
        self.profiles: list[Profile] = []
        self._variants: list[Feature] | None = None
        self._limits = Limits()
        self._level, self._scatter = survey.pilot.level, SCATTER

    def _size(self, stage: int, level: int) -> Size:
        size = STAGES[min(stage, len(STAGES) - 1)]
        # A fast reaction, or coefficients with pulses, make u rough in time.
        fast, broken = self.survey.nature.growth > FAST, self.engine.timeline.ends.size > 2
        if not self.survey.nature.affine and (fast or broken) and stage + fast > 0:
            dates = min(size.dates << stage + fast, MAX_DATES)
            size = size._replace(dates=dates, splines=dates // 2 + 3, steps=max(size.steps, 2 * dates))
        dates = sides(self.engine, size.dates, MAX_DATES).size if self.engine.events.times.size else size.dates + 1
        most = (
            int((RULE_BYTES if self.survey.decides else SAMPLE_BYTES) / (8 * dates * (self.engine.dim + 20)))
            // LANES
            * LANES
        )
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
                self.engine,
                surrogate,
                size.paths,
                level,
                size.dates,
                scatter=self._scatter,
                limits=limits,
                sided=True,
                chords=nature.chords,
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
        elif self.survey.linear:  # any first fit will do, since the next is made under its hedge
            size = size.coarse
        sample = self._draw(self.constant, size)
        values = np.append(sample.target, sample.ends)
        finite = values[np.isfinite(values)]
        # If some paths blow up, those that nearly do bound nothing.
        cut = min(2 * (1 - finite.size / values.size), 0.5)
        low, high = np.quantile(finite if finite.size else self.survey.pilot.ends, [cut, 1 - cut]).tolist()
        firm = not (cut or self.engine.structure.uses_z or self.engine.events.has_values)
        self._limits = Limits(low, high, firm)
        self._heed_range(*(-np.inf, np.inf) if cut else (low, high))
        # Where many paths end on the least value of all, as options do on 0, a fit that dips below it would mislead.
        self.engine.events.least = low if np.mean(sample.ends == low) > ATOM else -np.inf
        return sample

    def _heed_range(self, low: float, high: float) -> None:
        """Tell the walks beyond which values a fit has strayed, if that could do harm."""
        engine, nature = self.engine, self.survey.nature
        if (sweeps := nature.sweep > SWEEPING) or nature.curved_in_y:
            low, high = min(low, nature.extent[0]), max(high, nature.extent[1])
            engine.structure = engine.structure._replace(y_low=low, y_high=high, sweeps=sweeps)

    def _adopt(self, surrogate: Surrogate, sample: Sample) -> None:
        self.surrogate, self.sample = surrogate, sample
        # With little noise the driver carries the paths over many times their width. A fit on so thin a cloud would
        # not know the curvature that holds them there, so the starts are scattered in proportion.
        travel = sample.points(-1).mean(axis=0) - self.survey.landscape.centre
        noisy = self.engine.dynamics.scale != 0
        travel = np.abs(travel / self.survey.landscape.spread)[noisy].max(initial=0.0)
        self._scatter = float(np.clip(np.nan_to_num(travel) * TRAVEL_SHARE, SCATTER, MAX_SCATTER))
        self.on_round(surrogate, sample)

    def _is_settled(self, sample: Sample) -> bool:
        """Whether v has the level of Y at every date, on every chord. A few may stray, so the median will do too."""
        if self.survey.nature.affine or not sample.usable:
            return sample.usable
        gaps, aim = sample.target - sample.fitted, self.engine.aim
        kinds, blocks = max(self.survey.nature.chords.size, 1), gaps.reshape(len(gaps), -1, LANES)
        parts = (blocks[:, k::kinds].reshape(len(gaps), -1) for k in range(min(kinds, blocks.shape[1])))
        miss = max(np.minimum(np.abs(part.mean(axis=1)), np.abs(np.median(part, axis=1))).max() for part in parts)
        spread = np.std(np.append(sample.target, sample.ends))
        return bool(miss <= SETTLED * spread + aim.at(sample.target[0].mean()))

    def _is_enough(self, sample: Sample) -> bool:
        """Whether the fit is close, and so quiet that the first paths of an estimate would meet the aim."""
        aim = self.engine.aim.at(sample.target[0].mean())
        return sample.misfit <= ((QUIET_RULE if self.survey.decides else QUIET) * aim) ** 2 and sample.close

    def _settle(self, size: Size) -> bool:
        """Run rounds until they stall. Say whether the iteration has settled. It never ends worse than it was."""
        fallback = (
            (self.surrogate, self.sample)
            if self.surrogate is not self.constant and self._is_settled(self.sample)
            else None
        )
        misfits: list[float] = []
        moved, brief, full = self.stage == 0, self.survey.linear and self.stage == 0, size
        for count in range(1, MAX_ROUNDS + 1):
            old, work = self.sample, self.engine.work
            if brief and count < FIRST_ROUNDS:
                size = full if self.engine.dynamics.general else full.coarse  # long steps must be exact
            elif brief:  # it is likely that nothing will be regressed on these paths
                size = full._replace(paths=full.paths // (2 * LANES) * LANES)
            step = self._step(size, bool(self.survey.nature.convexity) and (moved or not self._is_settled(old)))
            if step is None:
                break
            self._adopt(*step)
            if self._is_settled(self.sample):
                best = fallback[1].misfit if fallback else np.inf
                moved = has_moved(
                    old, self.sample, self.engine.aim.rtol if self.engine.structure.strength == 1 else ROUGH
                )
                # A rule that stops too soon leaves less to misfit, so a later fit gets the benefit of the doubt.
                lenient = self.survey.decides and self.sample.misfit < LENIENCE * best
                if self.sample.misfit < best or (moved and self.survey.nature.convexity) or lenient:
                    fallback = step
                # A weaker driver's solution is only the next start.
                polishing = self.sample.misfit < STALLED * best and self.engine.structure.strength == 1
                polishing &= not self._is_enough(self.sample)
                if not (polishing or moved or (self.survey.decides and not misfits)):
                    break
            if brief and count >= FIRST_ROUNDS and not self.sample.misfit < STEEPLY * old.misfit:
                break
            misfits.append(self.sample.misfit)
            lost = len(misfits) > PATIENCE and min(misfits[-PATIENCE:]) > STALLED * min(misfits[:-PATIENCE])
            if (lost and not (moved and self.survey.decides)) or self.engine.left < USUAL_ROUNDS * (
                self.engine.work - work
            ):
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
        features += [f for f in self.surrogate.features if (f.profiled or f.kind == SHEET) and f not in features]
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


def has_moved(old: Sample, new: Sample, rtol: float) -> bool:
    """Whether a step changed the estimate of y0 by more than its noise, and by enough to matter."""
    before, after = old.target[0], new.target[0]
    noise = ((before.var() + after.var()) / old.paths) ** 0.5
    return bool(abs(after.mean() - before.mean()) > 3 * noise + rtol * abs(after.mean()))
