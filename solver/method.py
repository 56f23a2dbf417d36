"""What `solve` needs from a method."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

from .equation.problem import Problem
from .paths.team import Team
from .solution import Solution
from .validate import InputError


class Cost(NamedTuple):
    """A rough forecast, good enough to refuse a run that cannot fit and to start long runs first."""

    memory_bytes: float
    seconds: float


@runtime_checkable
class Method(Protocol):
    def estimate(self, problem: Problem) -> Cost:
        """Forecast a run without importing numba or allocating. Raise InputError if it cannot be done."""

    def run(self, problem: Problem, seed: int, team: Team, report: Callable[[str], None]) -> Solution:
        """Solve, giving the same bits on a team of any size. `report` takes a line of progress."""


def refuse_extras(method: Method, problem: Problem, but: tuple[str, ...] = ()) -> None:
    """Raise InputError if the problem has events, an obstacle or a domain, but for those that the method handles."""
    for name, words in {"events": "events", "obstacle": "an obstacle", "domain": "a domain"}.items():
        if getattr(problem, name) not in (None, ()) and name not in but:
            raise InputError(f"{type(method).__name__} cannot solve a problem with {words}. Use Newton.")
