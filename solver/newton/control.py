"""Spend work on whichever error keeps the interval wider than the tolerance."""

from collections.abc import Callable

import numpy as np

from .aim import Aim
from .fit.learning import Diverged, Learner
from .measure.levels import Levels
from .measure.probe import Probe
from .measure.start import start_of
from .measure.tails import Tails
from .surrogate.function import Surrogate
from .walk.engine import Engine
from .walk.sample import Sample

FIRST_STEPS, MAX_STEPS = 32, 4096
FIRST_PATHS = 2048
ROUNDING = 1e-10
# Sampling may take this share of the tolerance, so that an error beyond the tolerance is a 3 sigma event.
SAMPLING_SHARE = 0.65


class Controller:
    """Holds the current fit, the three measurements made under it, and the interval that they give."""

    levels: Levels
    probe: Probe
    tails: Tails

    def __init__(self, method: Aim, engine: Engine, report: Callable[[str], None]) -> None:
        self.method, self.engine, self.report = method, engine, report
        self.rounds: list[tuple[int, float, np.ndarray, float]] = []
        self.learner = Learner(engine, method.max_work, self._note_round)
        plain = engine.fit(self.learner.surrogate, FIRST_STEPS // 2)
        self.plain_tails = Tails(engine, plain, self.learner.features, self.learner.sample)
        self.groups = 0  # of the probe; 0 lets it choose
        self.stalled = False  # the last stage of the fit brought little
        self._learn(FIRST_STEPS)

    @property
    def y0(self) -> float:
        return self.start.y + self.levels.mean + np.nan_to_num(self.probe.bias, posinf=0.0, neginf=0.0)

    @property
    def size(self) -> float:
        """|y0|, or the root mean square of u(0, .) on a box."""
        return float(np.hypot(self.y0, self.start.square**0.5))

    @property
    def tolerance(self) -> float:
        return max(self.method.atol, self.method.rtol * self.size)

    def _tail_error(self) -> float:
        return self.tails.amplified(self.levels.mean, self.levels.variance**0.5) + self.plain_tails.distant(self.y0)

    @property
    def errors(self) -> dict[str, float]:
        levels, probe, size = self.levels, self.probe, self.size
        # The probe's bias is added to y0 and counted as an error too, so that it may be wrong by its own size.
        fit = (
            abs(probe.bias)
            + probe.noise
            + probe.doubt
            + probe.beyond(levels.loss, ROUNDING * size)
            + self._tail_error()
        )
        return {
            "sampling": float(np.hypot(levels.sampling, self.start.error)) + self.tails.unseen(levels.low, levels.high),
            "time_step": levels.time_step + (levels.unresolved + ROUNDING) * size,
            "fit": fit if np.isfinite(fit) else np.inf,
        }

    def refine(self) -> None:
        while True:
            errors, tolerance = self.errors, self.tolerance
            width = sum(errors.values())
            self.report(
                f"y0 = {self.y0:.6g} +- {width:.2g} (aim {tolerance:.2g}), {self.levels.paths:,} paths, "
                f"{self.levels.steps} steps, {self.engine.work / self.method.max_work:.0%} of the budget"
            )
            met = width <= tolerance and errors["sampling"] <= SAMPLING_SHARE * tolerance and not self.blind
            if self._rough_on_box():
                self._learn(self.levels.steps)
            elif met or not self._improve(errors, tolerance):
                break

    def _rough_on_box(self) -> bool:
        """With a uniform start u(0, .) is the result, not only its mean. The loss bounds its squared error."""
        rough = self.engine.problem.forward.uniform and self.levels.loss > (10 * self.tolerance) ** 2
        return rough and not self.stalled and self.learner.next_cost(self.levels.steps) < 0.1 * self._left()

    @property
    def blind(self) -> bool:
        """Whether every path so far gave exactly 0, as under a payoff that is very rarely paid."""
        return self.levels.loss == 0 and self.y0 == 0

    def _left(self) -> float:
        left, limit = self.method.max_work - self.engine.work, self.method.max_seconds
        if limit is None:
            return left
        # The pace so far, starting from the nominal one, so that a slow start does not sway a quick solve.
        seconds, prior = self.engine.seconds, limit / 500
        return min(left, (limit - seconds) * (self.engine.work + prior) / (seconds + prior))

    def _improve(self, errors: dict[str, float], tolerance: float) -> bool:
        """Take the most useful step that the budget allows. Say whether there was one."""
        levels, probe, left, width = self.levels, self.probe, self._left(), sum(errors.values())
        if self.blind:
            return levels.paths < 2**20 and self._more_paths(4 * levels.paths)
        # Each bias has a sure part, which only a better fit or finer steps remove, and a part that is noise.
        beyond, clear = probe.beyond(levels.loss, ROUNDING * self.size), abs(probe.bias) > probe.noise
        sure_fit = self._tail_error() + (abs(probe.bias) - probe.noise + beyond if clear else 0.0)
        vague = probe.doubt + (0.0 if clear else beyond)
        sure_time = max(levels.sure_time_step, 0.0) + errors["time_step"] - levels.time_step

        learning = self.learner.next_cost(levels.steps)
        can_learn = learning < 0.6 * left
        can_refine = levels.steps < MAX_STEPS and 4 * FIRST_PATHS * levels.path_cost + 2 * probe.batch_cost < left
        # Where the tolerance is out of reach, aim near the narrowest interval that the fit allows.
        aim = tolerance if can_learn else max(tolerance, 2 * sure_fit)
        if not np.isfinite(aim) or (aim > tolerance and width < aim):
            return False
        room = min(SAMPLING_SHARE * aim, max(aim - errors["fit"] - sure_time, 0.4 * aim) / 1.2)
        wanted = levels.paths * np.square(errors["sampling"] / np.float64(room))
        sampling = (wanted - levels.paths) * levels.path_cost
        probing = min(0.3 * left, learning if can_learn and not self.stalled else np.inf)

        if vague > max(0.15 * aim, probe.noise / 2, sure_fit) and 4 * probe.batch_cost < probing:
            self.groups = probe.sharper()
            self.probe = Probe(self.engine, levels.fit, self.groups)
        elif can_refine and (sure_time > 0.3 * aim or (levels.finer_is_cheaper and wanted > 8 * levels.paths)):
            self._sample(2 * levels.steps)
        elif can_learn and (sure_fit > 0.3 * aim or (sampling > 2 * learning and not self.stalled)):
            self._learn(levels.steps)
        elif probe.noise > 0.2 * aim and probe.batches * probe.batch_cost < probing:
            probe.add(probe.batches)
        elif can_learn and errors["fit"] > 0.6 * aim:
            self._learn(levels.steps)
        elif self.start.error > 0.3 * aim and self.start_points < 2**22 and left > 0:
            self._restart(4 * self.start_points)
        elif can_refine and sure_time > 0.15 * aim and errors["sampling"] < errors["time_step"]:
            self._sample(2 * levels.steps)
        elif errors["sampling"] <= 0.1 * width or (sampling > 30 * left and levels.paths * levels.path_cost > left / 4):
            return False  # more paths would change little, or are hopeless, as under rtol alone when y0 is 0
        else:
            return self._more_paths(min(max(1.1 * wanted - levels.paths, 0.2 * levels.paths), 4 * levels.paths))
        return True

    def _more_paths(self, paths: float) -> bool:
        # A batch stays short, so that progress is shown and the clock is read.
        paths = min(paths, max(2.0 / self.levels.path_cost, 2048), self._left() / self.levels.path_cost)
        if paths < 256:
            return False
        self.levels.add(int(paths))
        if not self.levels.finite:
            self._sample(2 * self.levels.steps)
        return True

    def _learn(self, steps: int) -> None:
        gain = self.learner.next_stage(steps, lambda cost: 3 * cost < self._left())
        self.stalled = self.learner.stage > 0 and gain < 1.3
        self._restart(4096)
        self._sample(steps)

    def _restart(self, points: int) -> None:
        self.start, self.start_points = start_of(self.engine, self.learner.surrogate, points), points

    def _sample(self, steps: int) -> None:
        """Start the estimate afresh, on the coarsest grids from `steps` on that do not overflow."""
        while steps <= MAX_STEPS:
            self.levels = Levels(self.engine, self.learner.surrogate, steps)
            self.levels.add(FIRST_PATHS)
            if self.levels.finite:
                self.probe = Probe(self.engine, self.levels.fit, self.groups)
                self.tails = Tails(self.engine, self.levels.fit, self.learner.features, self.learner.sample)
                return
            if self._left() < 2 * FIRST_PATHS * self.levels.path_cost:
                break
            steps *= 2
        raise Diverged(
            f"Some paths give NaN or overflow, even with {self.levels.steps} time steps. "
            "Check that the functions are defined wherever a path may go."
        )

    def _note_round(self, surrogate: Surrogate, sample: Sample) -> None:
        start = start_of(self.engine, surrogate, 1024)
        paths = sample.paths + (self.rounds[-1][0] if self.rounds else 0)
        self.rounds.append((paths, start.y + float(np.mean(sample.target[0] - sample.fitted[0])), start.z, sample.loss))
        self.report(
            f"Newton round {len(self.rounds)}: y0 = {self.rounds[-1][1]:.6g}, "
            f"{len(surrogate.terms)} terms, loss {sample.loss:.3g}"
        )
