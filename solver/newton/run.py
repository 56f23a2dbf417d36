"""One Newton solve, from the problem to the solution."""

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numba.core import event

from ..compiling.interpreted import OutOfTime
from ..equation.domain import Dirichlet
from ..equation.enclosure import starts_on_wall
from ..equation.problem import Problem
from ..paths.team import Team
from ..solution import Solution
from ..validate import InputError
from .aim import Aim
from .control import Controller
from .estimate import Overflow
from .field import NewtonField
from .greeks import Greeks
from .market import Ending, spend
from .survey.pilot import Diverged
from .walk.engine import Engine
from .walk.sample import draw_sample

FRESH_PATHS, FRESH_DATES = 256, 4  # for `outside_share`
NO_GREEKS = "max_seconds ran out before z0 was measured. Raise it, or make the functions compile."
REMEDIES = {
    "fit": "The largest fit has been tried. Offer features that u depends on",
    "exercise": "The largest fit has been tried. Offer features that the choice depends on",
    "time_step": "The shortest steps have been tried. Shorten the horizon",
    "sampling": "More paths would not help. Set atol",
}


def run(problem: Problem, aim: Aim, seed: int, team: Team, report: Callable[[str], None]) -> Solution:
    engine = Engine(problem, aim, seed, team)
    if problem.domain and isinstance(problem.boundary, Dirichlet) and starts_on_wall(problem.domain, problem.forward):
        return _on_wall(engine)
    with event.install_listener("numba:compiler_lock", engine.compiling), np.errstate(all="ignore"):
        try:
            state = Controller(engine, report)
            ending = state.refine()
            solution = _solution(state, ending)
            with contextlib.suppress(OutOfTime):  # y0 is worth having without the interval of z0
                return _with_greeks(solution, Greeks(state))
            wanted = aim.z_rtol is not None and solution.status == "ok"
            return dataclasses.replace(solution, status="not_converged", message=NO_GREEKS) if wanted else solution
        except Diverged as error:
            return Solution(np.nan, (np.nan, np.nan), np.full(problem.dim, np.nan), "diverged", str(error))


def _on_wall(engine: Engine) -> Solution:
    """No path moves, so there is no fit and no z0."""
    y0 = float(engine.walls.data(0.0, engine.dynamics.to_state(engine.problem.forward.x0)[None])[0])
    if not math.isfinite(y0):
        raise InputError(f"x0 lies on the wall, whose value there at t=0 is {y0}.")
    errors, z0 = dict.fromkeys(("sampling", "time_step", "fit"), 0.0), np.full(engine.dim, np.nan)
    if engine.aim.z_rtol is not None:
        return Solution(y0, (y0, y0), z0, "not_converged", "x0 lies on the wall. For z0, start just inside.", errors)
    return Solution(y0, (y0, y0), z0, "ok", errors=errors)


def _message(state: Controller, ending: Ending) -> str:
    """Why the aim was missed, and what would help."""
    engine, best = state.engine, state.best
    errors, width, aim = best.errors, sum(best.errors.values()), state.aim(best)
    largest = max(errors, key=errors.__getitem__)
    if best.blind:
        return f"All {best.levels.paths:,} paths gave exactly 0: the answer is 0, or rests on rarer events."
    if math.isfinite(width):
        text = f"The half-width {width:.3g} is above the tolerance {aim:.3g}; its largest part is "
        text, looser = f"{text}{largest.replace('_', ' ')}.", f", or accept atol={2 * width:.2g}."
    else:
        text = f"There is no interval: {best.failure or 'the fit is too far from the solution to measure its error'}."
        looser = "."
    if best.elsewhere > width / 2:
        text += " The control has another optimum that counts too, and the paths do not go there."
    remedy = "Shorten the horizon" if state.learner.state == "stuck" else REMEDIES[largest]
    return f"{text} {_remedy(engine, ending, remedy, best.outlook(aim)[2])}{looser}"


def _remedy(engine: Engine, ending: Ending, otherwise: str, paths: float) -> str:
    """`otherwise` is for when no budget is to blame, and `paths` is the work forecast for the noise."""
    if ending.wanted is None and engine.left > 0:
        return otherwise
    name = "max_work" if engine.work_left <= engine.clock_left else "max_seconds"
    if ending.wanted is None:
        return f"{name} ran out. Raise it"
    factor = 2 * (engine.work + max(ending.wanted.cost, paths)) / (engine.work + max(engine.left, 0.0))
    return f"{name} does not allow {ending.wanted.action}. Raise it about {max(factor, 2):.2g}-fold"


def _with_greeks(solution: Solution, greeks: Greeks) -> Solution:
    """y0 stays as it is, whatever fit z0 goes on to buy."""
    engine, message = greeks.engine, solution.message
    if engine.aim.z_rtol is not None and not message:
        try:
            ending = spend(greeks, lambda: engine.left)
            greeks.polish()
        except Overflow:  # under a further fit or grid, which y0 did not need
            ending = Ending("exhausted")
        learner = greeks.state.learner
        solution = dataclasses.replace(solution, _field=NewtonField.of(engine, learner.surrogate, learner.sample))
        if ending.reason != "met":
            width, aim = greeks.standing()
            remedy = _remedy(engine, ending, REMEDIES["fit"], greeks.best.outlook(aim)[1])
            message = f"The half-width of z0, {width:.3g}, is above the tolerance {aim:.3g}. {remedy}, or raise z_rtol."
    return dataclasses.replace(
        solution,
        z0=greeks.z0,
        z0_ci=greeks.interval,
        status="not_converged" if message else "ok",
        message=message,
        details=solution.details | {"work": engine.work},
    )


def _outside_share(state: Controller, field: NewtonField) -> float:
    """Of paths that the fit has not seen. The pilot's will do, unless the driver moves them."""
    engine, fresh = state.engine, state.survey.pilot
    if engine.structure.uses_z:
        fresh = draw_sample(engine, field.surrogate, FRESH_PATHS, state.learner.sample.level, FRESH_DATES, scatter=0.0)
    dates = range(0, fresh.times.size, fresh.times.size // FRESH_DATES)
    inside = [field.covers(fresh.times[n], engine.dynamics.to_space(fresh.points(n, FRESH_PATHS))) for n in dates]
    return 1 - float(np.mean(inside))


def _y0(state: Controller) -> float:
    """Under a failed fit R may be wild. The last round, in which Y follows f itself, is then the better guess."""
    y0, sample = float(state.best.y0), state.learner.sample
    wild = sample.usable and not sample.target.min() <= y0 <= sample.target.max()
    return float(sample.target[0].mean()) if state.best.failure and wild else y0


def _solution(state: Controller, ending: Ending) -> Solution:
    engine, best, surrogate, sample = state.engine, state.best, state.learner.surrogate, state.learner.sample
    errors, y0, levels = {name: float(error) for name, error in best.errors.items()}, _y0(state), best.levels
    width, message = sum(errors.values()), "" if ending.reason == "met" else _message(state, ending)
    field = NewtonField.of(engine, surrogate, sample)
    z0 = best.start.z
    loss = levels.top.loss if best.surrogate is surrogate else float(sample.losses[0])
    steps, estimates, slopes, losses = zip(*state.rounds or [(0, y0, z0, loss)], strict=True)
    return Solution(
        y0=y0,
        ci=(y0 - width, y0 + width),
        z0=z0,
        status="not_converged" if message else "ok",
        message=message,
        errors=errors,
        iterates=np.array(estimates),
        trace={"step": np.array(steps), "y0": np.array(estimates), "z0": np.array(slopes), "loss": np.array(losses)},
        terminal_loss=loss,
        outside_share=_outside_share(state, field),
        details={
            "paths": levels.paths,
            "steps": levels.top.course.steps,
            "terms": len(surrogate.terms),
            "features": len(surrogate.features),
            "rounds": len(state.rounds),
            "fit_correction": best.bias.correction if best.bias else 0.0,
            "work": engine.work,
        },
        _field=field,
    )
