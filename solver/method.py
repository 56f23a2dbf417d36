"""What `solve` needs from a method."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

from .problem import Problem
from .solution import Solution
from .team import Team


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
