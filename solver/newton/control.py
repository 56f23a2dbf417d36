"""Spend work on whichever error keeps the interval wider than the tolerance."""

import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numba.core import event

from ..problem import Problem
from ..solution import Solution
from .clock import grid
from .engine import Engine
from .field import NewtonField
from .lanes import to_lanes, to_rows
from .learning import Diverged, Learner
from .levels import Levels
from .probe import Probe
from .sample import Sample, draw_sample
from .settings import Newton
from .surrogate import Surrogate, values_at
from .tails import Tails

FIRST_STEPS, MAX_STEPS = 32, 4096
FIRST_PATHS = 2048
ROUNDING = 1e-10
# Sampling may take this share of the tolerance, so that an error beyond the tolerance is a 3 sigma event.
SAMPLING_SHARE = 0.65


class Start(NamedTuple):
    """The surrogate at t = 0, averaged over the law of the start."""

    y: float
    z: np.ndarray
    square: float  # the variance of v over that law
    error: float  # of y, at 95%


def run(method: Newton, problem: Problem, seed: int, threads: int, report: Callable[[str], None]) -> Solution:
    with contextlib.ExitStack() as stack:
        pool = ThreadPoolExecutor(threads) if threads > 1 else None
        if pool:
            stack.callback(pool.shutdown, cancel_futures=True)
        engine = Engine(problem, seed, pool)
        stack.enter_context(event.install_listener("numba:compiler_lock", engine.compiling))
        stack.enter_context(np.errstate(all="ignore"))
        try:
            return Controller(method, engine, report).solve()
        except Diverged as error:
            return Solution(np.nan, (np.nan, np.nan), np.full(problem.dim, np.nan), "diverged", str(error))


def start_of(engine: Engine, surrogate: Surrogate, points: int) -> Start:
    forward, dynamics = engine.problem.forward, engine.dynamics
    fit = surrogate.on(grid(1), dynamics, engine.functions)

    def at(x: np.ndarray) -> np.ndarray:
        return to_rows(values_at(dynamics, fit, to_lanes(dynamics.to_state(x))))

    if not forward.uniform:
        values = at(forward.x0[None])[0]
        return Start(float(values[0]), values[1:], 0.0, 0.0)
    from scipy.stats import qmc

    def means(rng: np.random.Generator) -> np.ndarray:
        sobol, total = qmc.Sobol(engine.dim, seed=rng), np.zeros(engine.dim + 2)
        for _ in range(points // 1024):
            values = at(forward.low + (forward.high - forward.low) * sobol.random(1024))
            total += np.append(values.sum(axis=0), values[:, 0] @ values[:, 0])
        return total / points

    rows = np.array(engine.map(means, [engine.rng() for _ in range(8)]))
    engine.work += 8 * points * engine.step_cost(fit)
    mean = rows.mean(axis=0)
    return Start(
        float(mean[0]),
        mean[1:-1],
        abs(float(mean[-1] - mean[0] ** 2)),
        2.37 * float(rows[:, 0].std(ddof=1)) / 8**0.5,
    )


class Controller:
    def __init__(self, method: Newton, engine: Engine, report: Callable[[str], None]) -> None:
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
    def tolerance(self) -> float:
        return max(self.method.atol, self.method.rtol * float(np.hypot(self.y0, self.start.square**0.5)))

    @property
    def errors(self) -> dict[str, float]:
        levels, probe, size = self.levels, self.probe, float(np.hypot(self.y0, self.start.square**0.5))
        # The probe's bias is added to y0 and counted as an error too, so that it may be wrong by its own size.
        fit = abs(probe.bias) + probe.noise + probe.doubt + probe.beyond(levels.loss, ROUNDING * size)
        fit += self.tails.amplified(levels.mean, levels.variance**0.5) + self.plain_tails.distant(self.y0)
        return {
            "sampling": float(np.hypot(levels.sampling, self.start.error))
            + self.tails.unseen(levels.low, levels.high),
            "time_step": levels.time_step + (levels.unresolved + ROUNDING) * size,
            "fit": fit if np.isfinite(fit) else np.inf,
        }

    def solve(self) -> Solution:
        while True:
            errors, tolerance = self.errors, self.tolerance
            width = sum(errors.values())
            self.report(
                f"y0 = {self.y0:.6g} +- {width:.2g} (aim {tolerance:.2g}), {self.levels.paths:,} paths, "
                f"{self.levels.steps} steps, {self.engine.work / self.method.max_work:.0%} of the budget"
            )
            if width <= tolerance and errors["sampling"] <= SAMPLING_SHARE * tolerance and not self._blind():
                break
            if not self._improve(errors, tolerance):
                break
        return self._solution()

    def _blind(self) -> bool:
        """Whether every path so far gave exactly 0, as under a payoff that is very rarely paid."""
        return self.levels.loss == 0 and self.y0 == 0

    def _left(self) -> float:
        left, limit = self.method.max_work - self.engine.work, self.method.max_seconds
        if limit is None:
            return left
        seconds = max(self.engine.seconds, 1e-3)
        return min(left, (limit - seconds) * self.engine.work / seconds)

    def _improve(self, errors: dict[str, float], tolerance: float) -> bool:
        """Take the most useful step that the budget allows. Say whether there was one."""
        levels, probe, left = self.levels, self.probe, self._left()
        if self._blind():
            return levels.paths < 2**20 and self._more_paths(4 * levels.paths)
        sure_fit = errors["fit"] - 2 * probe.noise - probe.doubt if np.isfinite(errors["fit"]) else np.inf
        sure_time = max(levels.sure_time_step, 0.0) + errors["time_step"] - levels.time_step
        # Past the tolerance's reach, aim for an interval near the narrowest that the fit allows.
        can_learn = self.learner.next_cost(levels.steps) < 0.6 * left
        aim = tolerance if can_learn else max(tolerance, 1.3 * sure_fit)
        room = min(SAMPLING_SHARE * aim, max(aim - errors["fit"] - sure_time, 0.25 * aim) / 1.2)
        wanted = levels.paths * (errors["sampling"] / room) ** 2 if room else np.inf
        cost = (wanted - levels.paths) * levels.path_cost

        worthwhile = not self.stalled and cost > 2 * self.learner.next_cost(levels.steps)
        can_refine = (
            levels.steps < MAX_STEPS and 4 * FIRST_PATHS * levels.path_cost + 2 * probe.batch_cost < left
        )
        if probe.doubt > max(0.2 * aim, probe.noise, sure_fit) and 8 * probe.batch_cost < 0.3 * left:
            self.groups = probe.sharper()
            self.probe = Probe(self.engine, levels.fit, self.groups)
        elif can_refine and (
            sure_time > 0.3 * aim or (levels.finer_is_cheaper and wanted > 8 * levels.paths)
        ):
            self._sample(2 * levels.steps)
        elif can_learn and (sure_fit > 0.3 * aim or worthwhile):
            self._learn(levels.steps)
        elif not np.isfinite(aim) or (
            aim > tolerance and sum(errors.values()) < 1.5 * errors["fit"] - probe.noise
        ):
            return False
        elif self.start.error > 0.3 * aim and self.start_points < 2**22 and left > 0:
            self._restart(4 * self.start_points)
        elif probe.noise > 0.2 * aim and probe.batches * probe.batch_cost < 0.3 * left:
            probe.add(probe.batches)
        elif can_learn and errors["fit"] > 0.6 * aim:
            self._learn(levels.steps)
        elif can_refine and sure_time > 0.15 * aim and errors["sampling"] < errors["time_step"]:
            self._sample(2 * levels.steps)
        elif errors["sampling"] < 0.1 * sum(errors.values()):
            return False
        elif cost > 30 * left and levels.paths * levels.path_cost > 0.25 * left:
            return False  # hopeless, as under rtol alone when y0 is 0
        else:
            return self._more_paths(
                min(max(1.1 * wanted - levels.paths, 0.3 * levels.paths), 4 * levels.paths)
            )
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
        self.rounds.append(
            (paths, start.y + float(np.mean(sample.target[0] - sample.fitted[0])), start.z, sample.loss)
        )
        self.report(
            f"Newton round {len(self.rounds)}: y0 = {self.rounds[-1][1]:.6g}, {len(surrogate.terms)} terms, loss {sample.loss:.3g}"
        )

    def _solution(self) -> Solution:
        errors, y0, surrogate, levels = self.errors, float(self.y0), self.learner.surrogate, self.levels
        if self._blind():
            errors["sampling"] = np.inf
        width, message = sum(errors.values()), ""
        if self._blind():
            message = f"All {levels.paths:,} paths gave exactly 0: the answer is 0, or rests on rarer events."
        elif width > self.tolerance:
            largest = max(errors, key=errors.__getitem__)
            remedy = "Offer features, or raise" if largest == "fit" else "Raise"
            message = (
                f"The half-width {width:.3g} is above the tolerance {self.tolerance:.3g}; its largest part is "
                f"{largest.replace('_', ' ')}. {remedy} the budget or the tolerance (atol, if y0 is near 0)."
            )
        field = NewtonField.of(self.engine, surrogate, self.learner.sample)
        fresh = draw_sample(self.engine, surrogate, 256, levels.steps, 4, scatter=0.0)
        to_space = self.engine.dynamics.to_space
        inside = [field.covers(t, to_space(fresh.points(date))) for date, t in enumerate(fresh.times)]
        steps, estimates, slopes, losses = zip(
            *self.rounds or [(0, y0, self.start.z, levels.loss)], strict=True
        )
        return Solution(
            y0=y0,
            ci=(y0 - width, y0 + width),
            z0=self.start.z,
            status="not_converged" if message else "ok",
            message=message,
            errors=errors,
            iterates=np.array(estimates),
            trace={
                "step": np.array(steps),
                "y0": np.array(estimates),
                "z0": np.array(slopes),
                "loss": np.array(losses),
            },
            terminal_loss=levels.loss,
            outside_share=1 - float(np.mean(inside)),
            details={
                "paths": levels.paths,
                "steps": levels.steps,
                "terms": len(surrogate.terms),
                "features": len(surrogate.features),
                "rounds": len(self.rounds),
                "fit_correction": self.probe.bias,
                "work": self.engine.work,
            },
            _field=field,
        )
