"""The sizes of a solve, and what they cost."""

from typing import Any, NamedTuple

from ..equation.problem import Problem
from ..method import Cost

EXTRA_NEURONS, LEAST_WIDTH = 10, 32  # the authors' dim + 10 is too few in low dimension
COLD_START = 10  # DBDP's last date takes this many times the iterations of the others
BLOCK_NUMBERS = 2**19  # paths are drawn in blocks of about so many coordinates
RUNTIME_BYTES = 8e8  # JAX, its compiler, and a few such blocks
FLOPS, ITERATION_SECONDS = 2e10, 3e-4  # of a nominal core


class Plan(NamedTuple):
    problem: Problem
    steps: int
    iterations: int
    batch: int
    rate: float
    width: int
    depth: int
    variant: int = 0  # of DBDP, or 0 for Deep BSDE
    start_y: float | None = None

    @classmethod
    def of(cls, problem: Problem, width: int | None, **settings: Any) -> "Plan":
        return cls(problem, width=width or max(problem.dim + EXTRA_NEURONS, LEAST_WIDTH), **settings)

    @property
    def h(self) -> float:
        return self.problem.horizon / self.steps

    @property
    def total_iterations(self) -> int:
        return self.iterations * (self.steps - 1 + COLD_START if self.variant else 1)

    def layers(self, outputs: int) -> list[int]:
        return [self.problem.dim, *[self.width] * self.depth, outputs]

    @property
    def cost(self) -> Cost:
        sizes, networks = self.layers(self.problem.dim), 2 if self.variant else 1
        weights = self.problem.dim**2 + networks * sum((a + 1) * b for a, b in zip(sizes, sizes[1:], strict=False))
        at_once = 1 if self.variant else self.steps  # dates
        vol = self.problem._functions.get("vol")
        matrix = self.problem.dim**2 * (self.variant == 2 and vol is not None and vol.rank == 2)
        # Weights in training have a gradient, two moments and a copy. A point has its activations, and their gradients.
        memory = 8 * weights * self.steps + at_once * (24 * weights + self.batch * (48 * sum(sizes) + 24 * matrix))
        seconds = self.total_iterations * (ITERATION_SECONDS + 6 * weights * at_once * self.batch / FLOPS)
        return Cost(RUNTIME_BYTES + memory, seconds)
