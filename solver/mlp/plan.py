"""What a solve aims for, and what each of its terms costs.

The approximation of level n is a sum of n + 1 means, its *terms*. Term 0 is that of g. Term k >= 1 is the time
integral of f(U_{k-1}) - f(U_{k-2}), where U_l is an approximation of level l, U_0 = 0, and f(U_{-1}) stands for 0.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiling.function import Point
from ..equation.forward import Diffusion
from ..equation.problem import Problem

MAX_LEVEL = 16
FIRST_LEVEL = 3  # the least at which two corrections can be compared
# A narrow recursion reaches high levels cheaply. But each level multiplies the noise of z, and M must divide it again.
WIDTH, WIDTH_WITH_Z = 2, 8
# Samples with which a term begins: enough for a variance, and more where they are cheap, to see rare values.
LEAST_SAMPLES, OPENING_SAMPLES = 32, 4096
# Nominal seconds: for a leap and the call after it, for each coordinate, and for each entry of a matrix.
CALL, COORDINATE, ENTRY = 1e-7, 4e-9, 3e-10


class Plan(NamedTuple):
    problem: Problem
    reads_z: bool
    rtol: float
    atol: float
    level: int | None
    width: int
    steps: int
    max_work: float
    max_seconds: float | None

    @classmethod
    def of(cls, problem: Problem, width: int | None, **settings: Any) -> "Plan":
        reads_z = _reads_z(problem)
        return cls(problem, reads_z, width=width or (WIDTH_WITH_Z if reads_z else WIDTH), **settings)

    @property
    def pairs(self) -> int:
        """Of samples at level 1. The noise of z has dim / pairs times its own square, so it needs dim of them."""
        return -(-self.width // 2) + self.reads_z * self.problem.dim

    @property
    def opening_level(self) -> int:
        return self.level or FIRST_LEVEL

    @property
    def opening_work(self) -> float:
        return sum(map(self.entry_work, range(self.opening_level + 1)))

    def entry_work(self, term: int) -> float:
        return self.opening_samples(term) * self.work(term)

    def opening_samples(self, term: int) -> int:
        return max(LEAST_SAMPLES, int(OPENING_SAMPLES / self.points(term)))

    def points(self, term: int) -> float:
        """How many leaps one sample of a term has, or whole paths for a `Diffusion`."""
        level = 4.0 * self.pairs
        for _ in range(term - 2):
            level = self.width * (2 * level + 1)
        return 2.0 if term < 2 else 1 + level

    def work(self, term: int) -> float:
        """Nominal seconds for one sample of a term."""
        forward, dim = self.problem.forward, self.problem.dim
        general = isinstance(forward, Diffusion)
        matrices = (forward.root is not None) / 2 + (general and self.problem._functions["vol"].rank == 2)
        # A leap starts late in the horizon, on the whole, and so takes a small share of the steps.
        leaps = 1 + general * self.steps / max(term, 1)
        return self.points(term) * leaps * (CALL + COORDINATE * dim + ENTRY * matrices * dim**2)


def _reads_z(problem: Problem) -> bool:
    """A guess from a few points. It chooses how to sample, and the limit is the solution either way."""
    driver, wobble = problem._functions["driver"], np.cos(np.arange(problem.dim) * np.e)
    for t, x, y, z in driver.points:
        values = driver.where_defined([Point(t, x, y, z + size * wobble) for size in (0.0, 1.0, -1e3, 1e3)])[1]
        if values.size < 4 or np.ptp(values) > 0:
            return True
    return False
