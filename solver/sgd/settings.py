"""The parameters of the paper's two algorithms. Importing this module does not import numba."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..equation.problem import Problem
from ..method import METHODS, Cost, Listing, refuse_extras
from ..paths.team import Team
from ..solution import Field, Solution
from ..storage import FIELDS
from ..validate import InputError, integer, number
from .bases import Basis, Hat, Prewavelet
from .plan import Plan, Rate, Rates, require
from .sizes import Sizes, forecast

__all__ = ["Direct", "Hat", "Picard", "Prewavelet", "Rate", "Rates"]

MAX_STEPS, MAX_SAMPLES, MAX_ITERATIONS = 100_000, 10**10, 10_000


@dataclass(frozen=True)
class Descent:
    """What the two algorithms share."""

    basis: Basis = field(default_factory=Hat)
    steps: int = 10
    samples: int = 5000
    start_y: float = field(default=0.0, kw_only=True)
    start_z0: float = field(default=0.0, kw_only=True)
    start_z: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        require("basis", self.basis, (Hat, Prewavelet), "Hat(...) or Prewavelet(...)")
        object.__setattr__(self, "steps", integer("method.steps", self.steps, most=MAX_STEPS))
        object.__setattr__(self, "samples", integer("method.samples", self.samples, most=MAX_SAMPLES))
        for name in ("start_y", "start_z0", "start_z"):
            object.__setattr__(self, name, number(f"method.{name}", getattr(self, name)))

    def _schedule(self) -> list[Rates]:
        """The rates of each pass over `samples` paths."""
        raise NotImplementedError

    def _sizes(self, problem: Problem) -> Sizes:
        passes, picard = (self.iterations, True) if isinstance(self, Picard) else (1, False)
        return Sizes(self.basis, problem.dim, self.steps, self.samples, passes, picard, problem.forward.uniform)

    def _plan(self, problem: Problem) -> Plan:
        return Plan(self._sizes(problem), tuple(self._schedule()), self.start_y, self.start_z0, self.start_z)

    def estimate(self, problem: Problem) -> Cost:
        """Forecast the memory and time of a solve."""
        refuse_extras(self, problem)
        return forecast(self._sizes(problem))

    def run(self, problem: Problem, seed: int, team: Team, report: Callable[[str], None]) -> Solution:
        """The work of `solve`."""
        from .run import run

        return run(problem, self._plan(problem), seed, team, report)


@dataclass(frozen=True)
class Direct(Descent):
    """The direct algorithm: descend the squared terminal residual, one path a step.

    steps: the number N of time steps. samples: the number M of paths.
    start_y, start_z0: the starting values of y and of each component of z at t = 0.
    start_z: the starting value of every coefficient of z at the later dates.
    """

    rates: Rates = Rates()

    def __post_init__(self) -> None:
        super().__post_init__()
        require("method.rates", self.rates, Rates, "one Rates(y, z0, z); only Picard takes a list")

    def _schedule(self) -> list[Rates]:
        return [self.rates]


@dataclass(frozen=True)
class Picard(Descent):
    """The Picard algorithm: freeze the driver at the last iteration's fit, and descend the linear problem.

    It takes the arguments of `Direct`, with `samples` paths in each of its `iterations`.
    rates: one `Rates`, or one an iteration, of which the last repeats.
    decay: iteration p multiplies every beta by decay**(p - 1).
    """

    iterations: int = 5
    rates: Rates | Sequence[Rates] = Rates()
    decay: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        iterations = integer("method.iterations", self.iterations, most=MAX_ITERATIONS)
        object.__setattr__(self, "iterations", iterations)
        object.__setattr__(self, "decay", number("method.decay", self.decay, above=0))
        if self.decay > 1:
            raise InputError(f"method.decay={self.decay:g} must be at most 1. For rising rates, give a list.")
        listed = tuple(self.rates) if isinstance(self.rates, Sequence) else ()
        for rates in listed or [self.rates]:
            require("method.rates", rates, Rates, "Rates(y, z0, z), or a list of one or more")
        object.__setattr__(self, "rates", listed or self.rates)

    def _schedule(self) -> list[Rates]:
        listed = [self.rates] if isinstance(self.rates, Rates) else self.rates
        return [_scaled(listed[min(p, len(listed) - 1)], self.decay**p) for p in range(self.iterations)]


def _scaled(rates: Rates, factor: float) -> Rates:
    parts = (rates.y, rates.z0, rates.z)
    return Rates(*(replace(r, beta1=r.beta1 * factor, beta0=r.beta0 * factor) for r in parts))


def _read_field(arrays: dict[str, np.ndarray], problem: Problem | None) -> Field:
    from .field import GridField

    return GridField.from_arrays(arrays, problem)


FIELDS["grid"] = _read_field
_LEFT_OUT = "the bias of the time step and the basis"
METHODS["direct"] = Listing("Direct", Direct, 0, _LEFT_OUT)
METHODS["picard"] = Listing("Picard", Picard, 1, _LEFT_OUT)
