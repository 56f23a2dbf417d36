"""y0 under one surrogate: its three errors, and what more measuring would do for each."""

import math
from collections.abc import Iterator

import numpy as np

from .fit.learning import State
from .market import Offer
from .measure.bias import ROUNDING, Bias
from .measure.invasion import is_invaded
from .measure.levels import Levels
from .measure.regret import Regret
from .measure.rung import Hazards
from .measure.start import start_of
from .measure.tails import SCOUTS, Tails
from .surrogate.function import Surrogate
from .survey.pilot import Diverged
from .survey.survey import Survey
from .walk.sample import Sample
from .walk.walks import FINE

LEAST_ROOM = 0.3  # of the aim, for noise, however large the other errors are now
MARGIN = 0.9  # paths aim a little below their room, so that one purchase is usually enough
STEP_NOISE = 0.6  # if the loss falls below this share from level to level, it comes from the steps more than the fit
FINER = 0.75  # the share of the bias that halving the steps removes, after extrapolation
INSTALMENT = 8.0  # the most work between two readings of the clock
FAILURES = {
    "unsettled": "Newton's iteration has not settled",
    "stuck": "Newton's iteration gives out before the driver has its full strength, so the solution may blow up",
    "explosive": "paths under the fit overflow",
}
TRIAL = 16.0  # times the cost of setting up: the most that is ventured on that before a hedge is tried
EVENING = 0.25  # a forecast falls as about this power of the paths drawn, since Sobol points gain with their number
SLIGHT = 0.1  # of the sampling error: if scouts on a coarse grid find less, it is counted as it is
MORE_SCOUTS, MAX_SCOUTS = 8, 65536
# Forecasts of the share of the variance that is left by a better tilt, and by one that had missed something.
BETTER_TILT, FIRST_SIGHT = 0.7, 0.1
START_POINTS, MAX_START_POINTS = 4096, 2**22


class Overflow(Diverged):
    """Paths under the surrogate do not stay finite."""


class Estimate:
    def __init__(self, survey: Survey, surrogate: Surrogate, sample: Sample, level: int, state: State) -> None:
        """`sample` is drawn under the surrogate, and `level` is the top one to begin with."""
        self.survey, self.engine, self.surrogate, self.sample = survey, survey.engine, surrogate, sample
        engine, work = self.engine, self.engine.work
        self.start, self._points = start_of(engine, surrogate, START_POINTS), START_POINTS
        self._lay_out(level, SCOUTS)
        self.bias: Bias | None = None
        self.elsewhere = survey.rival.optima.unvisited(sample)  # what other optima of a control may add
        self.failure = FAILURES.get(state, "")
        if not (survey.nature.affine or self.failure):
            self.bias = Bias(survey, self.levels, self.tails, sample)
            if state == "settled" and is_invaded(survey, surrogate, sample, float(np.median(sample.target[0]))):
                self.failure = "a front may arrive from beyond the paths, where the fit does not follow it"
        self.regret: Regret | None = None
        if engine.events.has_values and not self.failure:
            # A grid that is there only to show the bias of the others is finer than nested paths need.
            rung = self.levels.rungs[-1 - (level < self.levels.top.course.level and not engine.events.obstacle.address)]
            spread = float(np.nan_to_num(np.std(sample.target), posinf=0.0))
            self.regret = Regret(engine, rung.course, rung.loss**0.5, spread)
        self.setup_cost = engine.work - work

    def _lay_out(self, level: int, scouts: int) -> None:
        survey, work = self.survey, self.engine.work
        self.tails = Tails(survey, self.surrogate, level, scouts)
        self._scouting = self.engine.work - work
        late = np.nan_to_num([self.sample.losses.max(), np.mean(self.sample.target**2, axis=1).max()], posinf=0.0)
        hazards = Hazards(len(survey.landscape.jumps) > 0, float(self.sample.survival[-1]), late**0.5, survey.spike)
        size = abs(self.start.y)
        self.levels = Levels(self.engine, self.surrogate, self.tails.tilt, level, survey.order, size, hazards)
        self._read_levels()

    def _read_levels(self) -> None:
        if not self.levels.finite:
            raise Overflow(
                f"Some paths give NaN or overflow, even with {self.levels.top.course.steps} time steps. "
                "Check that the functions are defined wherever a path may go."
            )
        self._unseen = self._find_unseen()

    @property
    def y0(self) -> float:
        return self.start.y + self.levels.mean + sum(part.correction for part in (self.bias, self.regret) if part)

    @property
    def size(self) -> float:
        """|y0|, or the root mean square of u(0, .) on a box."""
        return math.hypot(self.y0, self.start.square**0.5)

    @property
    def blind(self) -> bool:
        """Whether every path gave exactly 0, as under a payoff that is very rarely paid."""
        return self.y0 == 0 and self.levels.top.loss == 0

    @property
    def fit_error(self) -> float:
        """Infinite if the rival does better: the true optimum may then be better by any amount."""
        if self.failure or self.bias is None:
            return math.inf if self.failure else 0.0
        error = self.bias.error(self.size) + self.elsewhere
        return (
            math.inf
            if self.survey.rival.lead(self.y0) > error + self.levels.sampling + self.levels.time_step
            else error
        )

    def _find_unseen(self) -> float:
        anchor = self.levels.reading.anchor
        rung, version = self.levels.rungs[anchor], self.levels.versions[anchor, FINE]
        # Finer rungs correct the anchor, so what they have seen counts too: by a wall, long steps smooth R.
        seen = [(finer.low[version], finer.high[version]) for finer in self.levels.rungs[anchor:]]
        low, high = np.min(seen), np.max(seen)
        if (
            rung.course.level > self.tails.level
            and self.tails.unseen(version, low, high) > SLIGHT * self.levels.sampling
        ):
            self.tails.look_again(self.surrogate, rung.course.level)  # long steps leave larger values than these
        return self.tails.unseen(version, low, high)

    @property
    def errors(self) -> dict[str, float]:
        levels = self.levels
        return {
            "sampling": math.inf if self.blind else math.hypot(levels.sampling, self.start.error) + self._unseen,
            "time_step": levels.time_step + self._unresolved + ROUNDING * self.size,
            "fit": self.fit_error,
        } | ({"exercise": self.regret.error} if self.regret and (self.survey.decides or self.regret.error) else {})

    @property
    def misfit(self) -> float:
        """The errors that a better fit would shrink."""
        return self.fit_error + (self.regret.own if self.regret else 0.0)

    @property
    def hidden(self) -> float:
        """The errors that no more paths on these grids would show."""
        regret = self.regret.error if self.regret else 0.0
        bias = abs(self.bias.correction) if self.bias and self.bias.is_entropic(self.size) else 0.0  # z0 keeps it
        return self.fit_error + bias + regret + self._unseen + self._unresolved

    @property
    def _unresolved(self) -> float:
        """What all grids so far may have wrong alike."""
        missed = self.survey.grain.missed(self.engine.problem.horizon / self.levels.top.course.steps)
        # A share of the variance moves y0 by about half that share of Y's spread, or by more far out in a tail.
        spreads = [np.std(self.survey.pilot.ends), np.std(self.sample.target)] if missed else []
        spread = float(np.nanmax([self.size * self.tails.tilt.square, *spreads]))
        return self.levels.unresolved * self.size + missed * spread / 2

    def hidden_offers(self) -> Iterator[Offer]:
        """What would reduce them, short of a new fit."""
        levels = self.levels
        yield self._shorter_steps(self._unresolved)
        yield Offer("more paths", self._unseen / 2, levels.spent, levels.spent, lambda: self._grow(0.7, INSTALMENT))
        yield from self._probes()

    def _probes(self) -> Iterator[Offer]:
        if self.bias and math.isfinite(self.fit_error):
            yield from self.bias.offers(self.size)
        if self.regret:
            yield from self.regret.offers()

    def _shorter_steps(self, gain: float) -> Offer:
        """Beside `gain`, they cut the fit's error if the loss comes from the steps."""
        levels = self.levels
        stepping = levels.fall < STEP_NOISE
        gain += (1 - levels.fall) * (self.fit_error - self.elsewhere) if stepping and not self.failure else 0.0
        deposit = levels.finer_cost + levels.top.spent + (2 * self.bias.probe_cost if self.bias and stepping else 0.0)
        if self.engine.events.obstacle.address:  # more dates need a rule of their own, and so a new estimate
            deposit = math.inf
        return Offer("shorter steps", gain, deposit, deposit, self._finer)

    def outlook(self, aim: float, relief: float = 0.0) -> tuple[float, float, float]:
        """What paths could take off the half-width; the share of their noise that would be left; and their cost.

        `relief` is what something else is to take off.
        """
        levels = self.levels
        noise = levels.sampling + self._unseen + levels.time_step - levels.sure_time_step
        room = MARGIN * max(aim + relief - (sum(self.errors.values()) - noise), LEAST_ROOM * aim)
        if not noise > room > 0:
            return 0.0, 1.0, 0.0
        return noise - room, room / noise, levels.cost(room / noise)

    def offers(self, aim: float) -> Iterator[Offer]:
        levels = self.levels
        gain, share, cost = self.outlook(aim)
        # The least purchase of paths must still be worth making.
        least = min(cost, levels.spent / 4)
        yield Offer("more paths", gain, cost, least, lambda: self._grow(share, max(INSTALMENT, least)))

        if self.bias is None and not self.surrogate.features and share < 0.5:
            # Sobol points may do far better than the forecast, so a first part is on offer by itself.
            part = levels.cost(0.5)
            if part < TRIAL * self.setup_cost:
                yield Offer("more paths", gain / (1 - share) / 2, part, part, self.try_paths)

        finer = self._shorter_steps(FINER * levels.sure_time_step + self._unresolved)
        # They may not be needed, and the paths still to come would be dearer for them. By a corner they are cheaper.
        if finer.gain < aim / 2 and not (self.survey.landscape.cornered and levels.fall < 0.5):
            finer = finer._replace(cost=finer.cost + levels.dearer * cost)
        yield finer
        if levels.fall < 0.5:  # they are dearer by 2, and quieter by more
            yield finer._replace(gain=finer.gain + gain, cost=finer.cost + 2 * levels.fall * (cost + levels.spent))

        if self.bias is None and self.tails.count < MAX_SCOUTS and (self.tails.heavy or self._unseen > aim):
            deposit, level = 2 * MORE_SCOUTS * self._scouting, self.tails.level
            again = (cost + levels.spent) * (FIRST_SIGHT if self._unseen > levels.sampling / 2 else BETTER_TILT)
            yield Offer(
                "more scouts",
                gain,
                4 * deposit + again,
                deposit,
                lambda: self._lay_out(level, MORE_SCOUTS * self.tails.count),
            )
        yield from self._probes()
        if self.start.error and self._points < MAX_START_POINTS:
            cost = 32 * self._points * levels.top.course.whole_cost / levels.top.course.steps
            gain = math.hypot(levels.sampling, self.start.error) - math.hypot(levels.sampling, self.start.error / 2)
            yield Offer("more starting points", gain, cost, cost, self._more_points)

    def try_paths(self) -> None:
        """Halve the noise, by the forecast."""
        self._grow(0.5, INSTALMENT)

    def _grow(self, share: float, most: float) -> None:
        self.levels.grow(share, min(self.engine.left, most))
        self._read_levels()

    def _finer(self) -> None:
        self.levels.finer()
        self._read_levels()
        if self.bias:
            self.bias.follow()

    def _more_points(self) -> None:
        self._points *= 4
        self.start = start_of(self.engine, self.surrogate, self._points)
