"""What the parts of one solve share: the compiled equation, the threads, the random streams and the budget."""

import math
import threading
import time
from collections.abc import Iterator

import numpy as np
from numba.core import event

from ...compiling.calls import Function
from ...compiling.compiler import compiled_functions
from ...equation.problem import Problem
from ...paths.agenda import Events
from ...paths.bridge import Bridge, Motion, Tilt
from ...paths.dynamics import Dynamics
from ...paths.lanes import LANES
from ...paths.noise import generator, new_stream
from ...paths.team import Team
from ...paths.timeline import Timeline
from ...paths.walls import BOX, REGION, Walls
from ..aim import Aim
from ..surrogate.features import COORDINATE, FUNCTION, LEVEL, PRODUCT, QUADRATIC, RIDGE, SHEET, TERMINAL
from ..surrogate.function import Fit, Surrogate
from .linear import FULL, MATRIX, RADIAL, SUBSPACE, Structure
from .steps import Walker

TASK_WORK = 2e-3  # a shorter task would spend much of its time in Python
LOOK_UP = 20  # nanoseconds, in a profile
TASKS, TASK_BLOCKS = 64, 2048  # long work is cut into so many tasks, of at most so many blocks
# The clock is believed once this share of its budget has passed, so that a slow start does not sway a quick solve.
CLOCK_PRIOR = 1 / 500
OFF_WALL = 1e-8  # of the way inward, by which starts are moved off a Neumann wall
MAX_STEPS = 16384  # that a path takes. A grid may have eight times as many, if the wall ends the paths early.


def compiled(problem: Problem) -> tuple[Dynamics, dict[int, Function]]:
    """Return the dynamics, and the functions that can be features, by index."""
    model = problem.compile()
    named = compiled_functions(problem._constants)
    functions = {TERMINAL: model.terminal} | {k: named[f"features[{k}]"] for k in range(len(problem.features))}
    functions |= {LEVEL: named["domain.level"]} if "domain.level" in named else {}
    return Dynamics.of(problem.forward, model, problem.horizon), functions


class Engine:
    """Work is cut into tasks by its size alone, each with its own random stream, so threads change no bit.

    The survey fills in the timeline, the driver's structure, and the axis of the Sobol points. It also finds the
    *span*, the time over which the walls shape u, and the time by which they have ended nearly all paths.
    """

    def __init__(self, problem: Problem, aim: Aim, seed: int, team: Team) -> None:
        self.problem, self.aim, self.dim = problem, aim, problem.dim
        self.dynamics, self.functions = compiled(problem)
        self.structure, self.axis = Structure.idle(self.dim), np.zeros(self.dim)
        self.events = Events.of(problem)
        self.walls, self.span, self.lifetime = Walls.of(problem, self.dynamics.geometric), problem.horizon, math.inf
        self.timeline = Timeline(np.array([0.0, problem.horizon])).with_events(self.events.times)
        self.work = self.walked = 0.0  # in seconds of a nominal core; and the part of it that went on paths
        self._seeds = np.random.SeedSequence(seed)
        self.map = team.map
        self._start = time.perf_counter()
        self.compiling = event.TimingListener()

    @property
    def work_left(self) -> float:
        return self.aim.max_work - self.work

    @property
    def clock_left(self) -> float:
        """The work that the remaining seconds allow, at the pace so far."""
        limit = self.aim.max_seconds
        if limit is None:
            return math.inf
        seconds = time.perf_counter() - self._start - (self.compiling.duration if self.compiling.done else 0.0)
        return (limit - seconds) * (self.work + CLOCK_PRIOR * limit) / (seconds + CLOCK_PRIOR * limit)

    @property
    def left(self) -> float:
        return min(self.work_left, self.clock_left)

    def rng(self) -> np.random.Generator:
        return generator(self._seeds.spawn(1)[0])

    def tasks(self, blocks: int, path_cost: float, wide: bool = False) -> Iterator[tuple[slice, np.random.Generator]]:
        """Cut up so many blocks of paths, and charge for them. A `wide` task keeps a vector for each path."""
        self.work += blocks * LANES * path_cost
        self.walked += blocks * LANES * path_cost
        size = max(int(TASK_WORK / (LANES * path_cost)), blocks // TASKS)
        size = max(min(size, TASK_BLOCKS // (self.dim if wide or self.problem.forward.uniform else 1)), 1)
        return ((slice(k, min(k + size, blocks)), self.rng()) for k in range(0, blocks, size))

    def starts(self, blocks: int, rng: np.random.Generator, edges: bool = False) -> np.ndarray:
        """Draw the start: one block, if it is a point. With `edges`, lean to a box's edges, where a fit is weakest."""
        forward = self.problem.forward
        share = rng.random((blocks, LANES, self.dim)) if forward.uniform else np.zeros((1, LANES, self.dim))
        if edges and forward.uniform:
            share += rng.random((blocks, LANES, 1)) * (np.sin(np.pi / 2 * share) ** 2 - share)
        x = forward.start_at(share)
        if self.problem.domain and self.walls.reflecting:  # a start on the wall would leave a pair no room
            x += OFF_WALL * self.problem.domain._inward(forward.x0)
        return np.ascontiguousarray(self.dynamics.to_state(x).mT)

    @property
    def call_cost(self) -> float:
        """The work of one call of a user's function."""
        return (10 + 0.4 * self.dim) * 1e-9

    def step_cost(self, fit: Fit) -> float:
        """The work of one step of one path, from a count of its operations."""
        d, dynamics, structure, kinds = self.dim, self.dynamics, self.structure, fit.features.kind
        call, directions = 1e9 * self.call_cost, len(structure.directions)
        differences = {SUBSPACE: directions, RADIAL: directions + 1, MATRIX: 0, FULL: d}[structure.mode]
        given = min(differences, 1) if dynamics.model.driver_dz.address else differences
        calls = 2 + (2 * differences if structure.chord else given)
        calls = 0 if structure.shared else calls
        matrix, walls = 0.03 * d * d, self.walls
        product = 0.2 * d + (0 if dynamics.diagonal else 5 * matrix if dynamics.model.full_vol else matrix)
        nanoseconds = (
            15
            + 2.5 * d
            + calls * call
            + 2 * matrix * (np.sum(kinds == QUADRATIC) + (structure.mode == MATRIX))
            + (dynamics.general + dynamics.local_vol) * (2 * call + d)
            + dynamics.model.full_vol * 2 * d * d
            + dynamics.floors.size * 10
            + (walls.axes.size * 3 + d if walls.shape == BOX else bool(walls.shape) * (20 + 4 * d + product))
            + (walls.shape == REGION) * (d + 12) * (call + 10 + 3 * dynamics.geometric.sum())
            + 2 * product
            + np.sum(kinds != COORDINATE) * d
            + np.sum(kinds > (COORDINATE if dynamics.local_vol else RIDGE)) * product
            + np.sum(kinds == SHEET) * 2 * LOOK_UP
            + np.sum(kinds == PRODUCT) * d * LOOK_UP
            + np.sum(kinds == FUNCTION) * 2 * d * (call + (not dynamics.diagonal) * 2 * d)
            + np.count_nonzero(np.diff(fit.features.starts)) * LOOK_UP
            + (fit.guide.size > 0) * (LOOK_UP + 15 + 2 * d + product)
            + fit.ridges * fit.scale.size * (3 * LOOK_UP + 0.5 * d)
            + fit.layout.start[-1] * 1.5
            + len(fit.layout.rows)
            + (len(fit.pairs) + 4 * fit.scale.size) * (1 if dynamics.diagonal else 0.1 * d)
        )
        return float(nanoseconds) * 1e-9


class Course:
    """All that paths need to be walked under one surrogate, on one level's grid."""

    def __init__(self, engine: Engine, surrogate: Surrogate, level: int, tilt: Tilt | None = None) -> None:
        self.dynamics, self.structure, self.walls = engine.dynamics, engine.structure, engine.walls
        self.level, self.tilt = level, tilt or Tilt.none(engine.dim)
        self.times, self.shared = engine.timeline.grid(level)
        self.steps = self.times.size - 1
        self.fit = surrogate.on(self.times, engine.dynamics, engine.functions)
        self.bridge = Bridge.of(self.times, engine.axis, self.tilt)
        ends = engine.call_cost + 1e-9 * self.tilt.shares.size * (1 + 0.03 * engine.dim)
        self.agenda = engine.events.on(self.times)
        ends += engine.call_cost * (3 * self.agenda.when.size + self.steps * bool(self.agenda.obstacle.address))
        self.whole_cost = self.steps * engine.step_cost(self.fit) + ends  # of a path that is walked to the horizon
        living = min(int(self.times.searchsorted(engine.lifetime)), self.steps)
        self.path_cost = self.whole_cost * living / self.steps
        self.may_double = 2 * max(living, self.steps / 8) <= MAX_STEPS
        self._policy, self._kept = surrogate.policy, threading.local()

    def kit(self, rng: np.random.Generator) -> tuple[Walker, Motion]:
        """This thread's arrays, which it keeps from task to task, with fresh noise."""
        if not hasattr(self._kept, "walker"):
            self._kept.walker, self._kept.motion = (
                Walker.of(self.dynamics, self.structure, self.fit, self.agenda, self.walls),
                Motion.of(self.bridge),
            )
        self._kept.walker.work.z.T[:] = self._policy
        self._kept.motion.stream[:], self._kept.walker.stiffness[:] = new_stream(rng), 0.0
        return self._kept.walker, self._kept.motion
