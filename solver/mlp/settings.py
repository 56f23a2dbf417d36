"""The settings of multilevel Picard. Importing this does not import numba."""

from collections.abc import Callable
from dataclasses import dataclass

from ..equation.problem import Problem
from ..method import METHODS, Cost, Listing, refuse_extras
from ..paths.team import Team
from ..solution import Solution
from ..validate import InputError, integer, number
from .plan import MAX_LEVEL, Plan

MAX_WIDTH, MAX_STEPS = 1000, 100_000
TRIFLE = 1.0  # work by which the first samples may pass the budget


@dataclass(frozen=True)
class MultilevelPicard:
    """Add levels and samples until the 95% half-width is at most max(atol, rtol * |y0|), or the budget ends.

    It gives y0 and z0, and fits no function. The interval leaves out the bias of a `Diffusion`'s time steps.

    level: the number n of Picard iterations. None raises it until the last ones change little.
    width: M. Each level has M times the samples of the one below. None takes 2, or 8 if the driver reads z.
    steps: Euler's steps over the whole horizon, for a `Diffusion`. The other processes are drawn exactly.
    max_work, max_seconds: the budgets, as for `Newton`.
    """

    rtol: float = 5e-3
    atol: float = 0.0
    level: int | None = None
    width: int | None = None
    steps: int = 32
    max_work: float = 30.0
    max_seconds: float | None = 300.0

    def __post_init__(self) -> None:
        checked = {name: number(name, getattr(self, name), least=0) for name in ("rtol", "atol")}
        if self.width is not None:
            checked["width"] = integer("width", self.width, least=2, most=MAX_WIDTH)
        checked["steps"] = integer("steps", self.steps, most=MAX_STEPS)
        checked["max_work"] = number("max_work", self.max_work, above=0)
        if self.level is not None:
            checked["level"] = integer("level", self.level, least=2, most=MAX_LEVEL)
        if self.max_seconds is not None:
            checked["max_seconds"] = number("max_seconds", self.max_seconds, above=0)
        vars(self).update(checked)
        if self.rtol == self.atol == 0:
            raise InputError("rtol=0 and atol=0 cannot be met. Set one of them above 0.")

    def estimate(self, problem: Problem) -> Cost:
        refuse_extras(self, problem)
        plan = Plan.of(problem, **vars(self))
        least = plan.opening_work
        if least > self.max_work + TRIFLE:
            raise InputError(
                f"max_work={self.max_work:g} is too little: the first samples of level {plan.opening_level} and width "
                f"{plan.width} take {least:.3g} at dim={problem.dim}. Lower the level or the width, or raise max_work."
            )
        return Cost(3e8 + 24 * problem.dim**2 * (problem.forward.root is not None), max(least, self.max_work / 4))

    def run(self, problem: Problem, seed: int, team: Team, report: Callable[[str], None]) -> Solution:
        from .run import run

        return run(Plan.of(problem, **vars(self)), seed, team, report)


METHODS["mlp"] = Listing("MLP", MultilevelPicard, 6, "the bias of a Diffusion's time steps", rounds=True)
