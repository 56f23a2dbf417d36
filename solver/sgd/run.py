"""A whole solve by the direct or the Picard algorithm."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..compiling.function import Point
from ..equation.problem import Problem
from ..paths.euler import FRESH, TRAINING, Simulator
from ..paths.sigma import Sigma
from ..paths.team import Team
from ..solution import Solution
from ..validate import InputError
from .assessment import assess, verdict
from .boxes import make_boxes
from .field import GridField
from .plan import Plan
from .schedules import descend
from .sizes import Strategy, choose, fresh_paths
from .training import Trainer
from .warm import load_kernels

REPORT_SECONDS = 0.25
SUSPECTS, SUSPECT_NUMBERS = 1024, 2_000_000  # paths that are searched for the cause of a divergence, at most


@np.errstate(all="ignore")  # overflow is a finding, and the status reports it
def run(
    problem: Problem,
    plan: Plan,
    seed: int,
    team: Team,
    report: Callable[[str], None],
    strategy: Strategy | None = None,
) -> Solution:
    """Solve. `strategy` replaces the choice made from the sizes, to test and to measure the others."""
    model, sizes = problem.compile(), plan.sizes
    load_kernels(model, sizes.basis.level)
    boxes = make_boxes(problem, model, sizes.steps, sizes.basis.radius, seed)
    trainer = Trainer(model, plan, strategy or choose(sizes), boxes)
    stream = partial(Simulator, problem, model, sizes.steps, seed)
    training, head, progress = stream(TRAINING), trainer.state.head, _progress(trainer, report)
    iterates: list[float] = []

    for rates in plan.schedule:
        if not descend(trainer, training, rates, team, progress):
            message = (
                f"The iterates stopped being finite within {trainer.state.counts[1]:,} steps. "
                "Lower the rates, and check that the driver is finite wherever Y and Z may go."
            )
            return _diverged(trainer, iterates, _undefined(problem, stream(TRAINING)) or message)
        iterates.append(float(head[sizes.dim]))
    report(f"y0 = {iterates[-1]:.6g}; assessing it on fresh paths")
    found = assess(trainer, partial(stream, FRESH), team, plan.start_y)

    status, message = verdict(found, iterates, float(np.sqrt(trainer.state.noise[0])))
    if status == "diverged":
        return _diverged(trainer, iterates, _undefined(problem, stream(TRAINING)) or message)
    y0, reach = iterates[-1], np.nan_to_num(found.distance + found.sampling, nan=np.inf, posinf=np.inf)
    return Solution(
        y0=y0,
        ci=(float(y0 - reach), float(y0 + reach)),
        z0=head[: sizes.dim].copy(),
        status=status,
        message=message,
        errors={"sampling": found.sampling, "optimisation": found.distance},
        iterates=np.array(iterates if sizes.picard else []),
        trace=_trace(trainer),
        terminal_loss=found.loss,
        outside_share=found.outside_share,
        details=_details(trainer),
        _field=GridField(sizes, problem.horizon, boxes, trainer.fit, head, np.array(iterates), Sigma.of(problem)),
    )


def _undefined(problem: Problem, simulator: Simulator) -> str:
    """What to say if a function gives NaN on the paths themselves, for then no rate is to blame."""
    count = max(min(SUSPECTS, SUSPECT_NUMBERS // (simulator.steps * problem.dim)), 1)
    x, functions = simulator.draw(count).x, problem._functions
    sound = (np.abs(x) < 1e30).all(axis=2)
    lowest = np.where(sound, x.min(axis=2), np.inf)
    # The last sound point of a path that broke, and the lowest points of all.
    suspects: list[Any] = [(*place, ("drift", "vol")) for place in np.argwhere(sound[:-1] & ~sound[1:])[:1]]
    suspects += [(*divmod(lowest[:-1].argmin(), count), ("driver",))]
    suspects += [(simulator.steps, lowest[-1].argmin(), ("terminal",))]
    for date, path, names in suspects:
        for user in (functions[name] for name in names if name in functions and sound[date, path]):
            try:
                user.finite(Point(date * simulator.h, x[date, path], *user.points[0][2:]))
            except InputError as error:
                return str(error)
    return ""


def _diverged(trainer: Trainer, iterates: list[float], message: str) -> Solution:
    return Solution(
        y0=np.nan,
        ci=(np.nan, np.nan),
        z0=np.full(trainer.sizes.dim, np.nan),
        status="diverged",
        message=message,
        iterates=np.array(iterates if trainer.sizes.picard else []),
        trace=_trace(trainer),
        outside_share=np.nan,
        details=_details(trainer),
    )


def _trace(trainer: Trainer) -> dict[str, np.ndarray]:
    """The iterate after every few steps, and the mean loss since the row before, while they are finite."""
    state, dim = trainer.state, trainer.sizes.dim
    done = int(state.counts[1])
    step = np.minimum(np.arange(state.every, done + state.every, state.every), done)
    heads, loss = state.heads[: len(step)], state.losses[: len(step)] / np.diff(step, prepend=0)
    finite = np.isfinite(heads).all(axis=1) & np.isfinite(loss)
    trace = {"step": step[finite], "y0": heads[finite, dim], "z0": heads[finite, :dim], "loss": loss[finite]}
    return trace | ({"starts": state.starts[: len(step)][finite]} if state.starts.size else {})


def _details(trainer: Trainer) -> dict[str, float]:
    sizes = trainer.sizes
    return {
        "basis_size": float(sizes.basis.size(sizes.dim)),
        "steps": sizes.steps,
        "paths": sizes.total,
        "fresh_paths": fresh_paths(sizes, trainer.strategy),
    }


def _progress(trainer: Trainer, report: Callable[[str], None]) -> Callable[[], None]:
    state, sizes, due = trainer.state, trainer.sizes, 0.0

    def show() -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + REPORT_SECONDS
            report(f"step {state.counts[1]:,} of {sizes.total:,}: y0 = {state.head[sizes.dim]:.6g}")

    return show
