"""The samples of the outermost terms. They are independent, so each term has a mean and a variance of its own."""

import numpy as np

from ..paths.leaps import Motion
from ..paths.noise import generator
from ..paths.team import Team
from .plan import Plan
from .recursion import Nest, sample_term

STRATA = 4  # of time, in one row of samples
TASK_WORK, TASK_NUMBERS = 0.02, 2**18


class Terms:
    def __init__(self, plan: Plan, seed: int, team: Team) -> None:
        self.plan, self.seed, self.team, self.model = plan, seed, team, plan.problem.compile()
        self.rows: list[int] = []
        self.means: list[np.ndarray] = []  # z, then u
        self.squares: list[np.ndarray] = []  # sums of squared deviations
        self.work, self._tasks = 0.0, 0

    @property
    def level(self) -> int:
        return len(self.rows) - 1

    @property
    def variances(self) -> np.ndarray:
        """Of one row, by term."""
        return np.array(self.squares) / (np.array(self.rows)[:, None] - 1)

    @property
    def costs(self) -> np.ndarray:
        """Of one row, by term."""
        return np.array([STRATA * self.plan.work(term) for term in range(len(self.rows))])

    def open(self) -> None:
        """Add the next term."""
        self.rows.append(0)
        self.means.append(np.zeros(self.plan.problem.dim + 1))
        self.squares.append(np.zeros(self.plan.problem.dim + 1))
        self.extend({self.level: self.plan.opening_samples(self.level) // STRATA})

    def extend(self, rows: dict[int, int]) -> None:
        """Each task has its own stream, and they are added up in order, so that threads change no bit."""
        tasks, costs = [], self.costs
        for term, count in rows.items():
            size = max(1, min(int(TASK_WORK / costs[term]), TASK_NUMBERS // self.plan.problem.dim))
            tasks += [(term, min(size, count - done)) for done in range(0, count, size)]
        numbered = [(self._tasks + k, *task) for k, task in enumerate(tasks)]
        self._tasks += len(tasks)
        for (term, count), (mean, squares) in zip(tasks, self.team.map(self._draw, numbered), strict=True):
            before, shift = self.rows[term], mean - self.means[term]
            self.rows[term] += count
            self.means[term] += shift * count / self.rows[term]
            self.squares[term] += squares + shift**2 * before * count / self.rows[term]
            self.work += count * costs[term]

    def _draw(self, task: tuple[int, int, int]) -> tuple[np.ndarray, np.ndarray]:
        (number, term, count), plan, problem = task, self.plan, self.plan.problem
        rng = generator(np.random.SeedSequence(self.seed, spawn_key=(number,)))
        motion, out = Motion.of(problem.forward, self.model, rng), np.zeros((count, problem.dim + 1))
        sample_term(Nest.of(motion, plan, term), term, STRATA, out)
        mean = out.mean(axis=0)
        out -= mean
        return mean, np.einsum("ij,ij->j", out, out)
