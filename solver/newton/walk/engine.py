"""What the parts of one solve share: the compiled equation, the threads, the random streams and the budget."""

import threading
import time

import numpy as np
from numba.core import event

from ...compiling.calls import Function
from ...compiling.compiler import compile_features
from ...equation.problem import Problem
from ...paths.clock import grid
from ...paths.dynamics import Dynamics
from ...paths.lanes import LANES
from ...paths.noise import generator, new_stream
from ...paths.team import Team
from ..surrogate.features import COORDINATE, FUNCTION
from ..surrogate.function import Fit, Surrogate
from .linear import FULL, RADIAL, SUBSPACE, Structure
from .steps import Walker


def compiled(problem: Problem) -> tuple[Dynamics, dict[int, Function]]:
    """Return the dynamics, and the functions that can be features, by index."""
    model = problem.compile()
    functions = {-1: model.terminal, **dict(enumerate(compile_features(problem._functions, problem._constants)))}
    return Dynamics.of(problem.forward, model, problem.horizon), functions


class Engine:
    """Work is cut into tasks by its size alone, each with its own random stream, so threads change no bit."""

    def __init__(self, problem: Problem, seed: int, team: Team) -> None:
        self.problem, self.dim = problem, problem.dim
        self.dynamics, self.functions = compiled(problem)
        self.structure = Structure(SUBSPACE, np.zeros((0, self.dim)), 0.0, 1.0, 0.0)
        self.work = 0.0  # in seconds of a nominal core
        self._seeds = np.random.SeedSequence(seed)
        self.map, self._kept = team.map, threading.local()
        self._start = time.perf_counter()
        self.compiling = event.TimingListener()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start - (self.compiling.duration if self.compiling.done else 0.0)

    def rng(self) -> np.random.Generator:
        return generator(self._seeds.spawn(1)[0])

    def tasks(self, blocks: int) -> list[tuple[slice, np.random.Generator]]:
        size = min(max(blocks // 16, 1), max(512 // self.dim, 4), 32)
        return [(slice(k, min(k + size, blocks)), self.rng()) for k in range(0, blocks, size)]

    def starts(self, blocks: int, rng: np.random.Generator, edges: bool = False) -> np.ndarray:
        """Draw the start. With `edges`, lean towards the box's edges and corners, where a fit is weakest."""
        forward, shape = self.problem.forward, (blocks, self.dim, LANES)
        share = rng.random(shape) if forward.uniform else np.zeros(shape)
        if edges and forward.uniform:
            share += rng.random((blocks, 1, LANES)) * (np.sin(np.pi / 2 * share) ** 2 - share)
        return self.dynamics.to_state(np.ascontiguousarray(forward.start_at(share.mT).mT))

    def fit(self, surrogate: Surrogate, steps: int) -> Fit:
        return surrogate.on(grid(steps), self.dynamics, self.functions)

    def walker(self, fit: Fit, rng: np.random.Generator) -> Walker:
        """A thread has one walker at a time: it keeps its arrays from task to task."""
        kept = getattr(self._kept, "walker", None)
        if kept is None or kept.fit is not fit or kept.structure is not self.structure:
            kept = self._kept.walker = Walker.of(self.dynamics, self.structure, fit)
        kept.stream[:], kept.stiffness[:] = new_stream(rng), 0.0
        return kept

    def step_cost(self, fit: Fit) -> float:
        """The work of one step of one path, from a count of its operations."""
        d, model, structure = self.dim, self.dynamics.model, self.structure
        call = 20 + 0.4 * d
        differences = {SUBSPACE: len(structure.directions), RADIAL: len(structure.directions) + 1, FULL: d}[
            structure.mode
        ]
        calls = 2 + (min(differences, 1) if model.driver_dz.address else differences)
        product = 0.3 * d if self.dynamics.diagonal else 0.15 * d * d
        derived = np.sum(fit.features.kind != COORDINATE)
        functions = np.sum(fit.features.kind == FUNCTION)
        nanoseconds = (
            7 * d
            + calls * call
            + self.dynamics.general * 2 * (call + 2 * d ** (1 + model.full_vol))
            + 2 * product
            + derived * (2 * d + product)
            + functions * 2 * d * (call + (not self.dynamics.diagonal) * 2 * d)
            + fit.layout.start[-1] * 2
            + len(fit.layout.rows) * 1.5
            + (len(fit.pairs) + 4 * fit.scale.size) * (1 if self.dynamics.diagonal else 0.2 * d)
        )
        return float(nanoseconds) * 1e-9
