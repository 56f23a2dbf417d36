"""The Newton method's settings. Importing this does not import numba."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..equation.problem import Problem
from ..method import Cost
from ..paths.team import Team
from ..solution import Field, Solution
from ..storage import FIELDS
from ..validate import InputError, number
from .aim import Aim


@dataclass(frozen=True)
class Newton:
    """Solve until the 95% interval's half-width is at most max(atol, rtol * |y0|), or the budget ends.

    max_work: the budget, in seconds of a nominal core. It is counted from operations, not from a clock, so a
        seed gives the same result on a busy machine.
    max_seconds: a second budget, by the clock and without compilation, for functions that are slow to call.
        A run that comes near it may not be reproducible. None turns it off.
    z_rtol: also aim for half-widths of z0 whose length is at most z_rtol * |z0|.
    """

    rtol: float = 1e-3
    atol: float = 0.0
    max_seconds: float | None = 300.0
    max_work: float = 120.0
    z_rtol: float | None = None

    def __post_init__(self) -> None:
        for name in ("rtol", "atol"):
            object.__setattr__(self, name, number(name, getattr(self, name), least=0))
        if self.rtol == self.atol == 0:
            raise InputError("rtol=0 and atol=0 cannot be met. Set one of them above 0.")
        object.__setattr__(self, "max_work", number("max_work", self.max_work, above=0))
        for name in ("max_seconds", "z_rtol"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(name, getattr(self, name), above=0))

    def estimate(self, problem: Problem) -> Cost:
        seconds = min(2.0 + 0.1 * problem.dim, self.max_work, self.max_seconds or self.max_work)
        samples = 1.2e9 + problem._dated * min(1e8 * problem.dim, 3e9)  # an exercise rule is fitted on more paths
        return Cost(samples + 3e5 * problem.dim + 24 * problem.dim**2, seconds)

    def run(self, problem: Problem, seed: int, team: Team, report: Callable[[str], None]) -> Solution:
        from .run import run

        return run(problem, Aim(**vars(self)), seed, team, report)


def _read_field(arrays: dict[str, np.ndarray], problem: Problem | None) -> Field:
    from .field import NewtonField

    return NewtonField.from_arrays(arrays, problem)


FIELDS["newton"] = _read_field
