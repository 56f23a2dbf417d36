"""One Newton solve, from the problem to the solution."""

from collections.abc import Callable

import numpy as np
from numba.core import event

from ..equation.problem import Problem
from ..paths.team import Team
from ..solution import Solution
from .aim import Aim
from .control import Controller
from .field import NewtonField
from .fit.learning import Diverged
from .walk.engine import Engine
from .walk.sample import draw_sample


def run(problem: Problem, aim: Aim, seed: int, team: Team, report: Callable[[str], None]) -> Solution:
    engine = Engine(problem, seed, team)
    with event.install_listener("numba:compiler_lock", engine.compiling), np.errstate(all="ignore"):
        try:
            state = Controller(aim, engine, report)
            state.refine()
            return _solution(state)
        except Diverged as error:
            return Solution(np.nan, (np.nan, np.nan), np.full(problem.dim, np.nan), "diverged", str(error))


def _solution(state: Controller) -> Solution:
    errors, y0, surrogate, levels = state.errors, float(state.y0), state.learner.surrogate, state.levels
    if state.blind:
        errors["sampling"] = np.inf
    width, message = sum(errors.values()), ""
    if state.blind:
        message = f"All {levels.paths:,} paths gave exactly 0: the answer is 0, or rests on rarer events."
    elif width > state.tolerance:
        largest = max(errors, key=errors.__getitem__)
        remedy = "Offer features, or raise" if largest == "fit" else "Raise"
        message = (
            f"The half-width {width:.3g} is above the tolerance {state.tolerance:.3g}; its largest part is "
            f"{largest.replace('_', ' ')}. {remedy} the budget or the tolerance (atol, if y0 is near 0)."
        )
    field = NewtonField.of(state.engine, surrogate, state.learner.sample)
    fresh = draw_sample(state.engine, surrogate, 256, levels.steps, 4, scatter=0.0)
    to_space = state.engine.dynamics.to_space
    inside = [field.covers(t, to_space(fresh.points(date))) for date, t in enumerate(fresh.times)]
    steps, estimates, slopes, losses = zip(*state.rounds or [(0, y0, state.start.z, levels.loss)], strict=True)
    return Solution(
        y0=y0,
        ci=(y0 - width, y0 + width),
        z0=state.start.z,
        status="not_converged" if message else "ok",
        message=message,
        errors=errors,
        iterates=np.array(estimates),
        trace={"step": np.array(steps), "y0": np.array(estimates), "z0": np.array(slopes), "loss": np.array(losses)},
        terminal_loss=levels.loss,
        outside_share=1 - float(np.mean(inside)),
        details={
            "paths": levels.paths,
            "steps": levels.steps,
            "terms": len(surrogate.terms),
            "features": len(surrogate.features),
            "rounds": len(state.rounds),
            "fit_correction": state.probe.bias,
            "work": state.engine.work,
        },
        _field=field,
    )
