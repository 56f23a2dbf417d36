"""What `solve` needs from a method, and what sweeps and reports know of it."""

import importlib.util
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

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


class Extra(NamedTuple):
    """An optional part of the installation."""

    name: str = ""
    libraries: tuple[str, ...] = ()

    @property
    def installed(self) -> bool:
        return all(map(importlib.util.find_spec, self.libraries))

    @property
    def remedy(self) -> str:
        return f'Install the extra sparse-bsde[{self.name}]: in a clone, pip install ".[{self.name}]".'


class Listing(NamedTuple):
    """A method as a config names it."""

    title: str
    settings: type
    place: int  # in every table and legend. It also gives the colour
    leaves_out: str = ""  # what its interval does not count
    rounds: bool = False  # its trace has a row for each of its iterates, and is no learning curve
    fixed: dict[str, Any] = {}  # the settings that the name stands for
    extra: Extra = Extra()


# By `method.name`. A method's package enters its own.
METHODS: dict[str, Listing] = {}


def refuse_extras(method: Method, problem: Problem, but: tuple[str, ...] = ()) -> None:
    """Raise InputError if the problem has events, an obstacle or a domain, but for those that the method handles."""
    for name, words in {"events": "events", "obstacle": "an obstacle", "domain": "a domain"}.items():
        if getattr(problem, name) not in (None, ()) and name not in but:
            raise InputError(f"{type(method).__name__} cannot solve a problem with {words}. Use Newton.")
