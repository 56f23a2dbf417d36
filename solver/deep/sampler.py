"""A compiled problem on an even grid of dates: its paths, and its functions on arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiling.calls import Function
from ..compiling.compiler import compiled_functions
from ..paths.leaps import Motion
from ..paths.noise import generator
from . import kernels
from .field import NetworkField
from .network import z_of
from .plan import BLOCK_NUMBERS, Plan


class Paths(NamedTuple):
    x: np.ndarray
    dw: np.ndarray
    vols: np.ndarray  # V at each point, where DBDP2 needs it and it varies. Otherwise its last axis is empty


class Sampler:
    def __init__(self, plan: Plan, seed: int) -> None:
        self.plan, self.model = plan, plan.problem.compile()
        self.obstacle = compiled_functions(plan.problem._constants).get("obstacle")
        self.rng = generator(np.random.SeedSequence(seed))
        self.motion = Motion.of(plan.problem.forward, self.model, self.rng)
        self._vols = self.motion.vol.size * (plan.variant == 2 and self.motion.general)

    def paths(self, count: int) -> Paths:
        steps, dim = self.plan.steps, self.plan.problem.dim
        shapes = (steps + 1, count, dim), (steps, count, dim), (steps, count, self._vols)
        return self.refill(Paths(*map(np.empty, shapes)))

    def refill(self, paths: Paths) -> Paths:
        kernels.walk(self.motion, self.plan.h, *paths)
        return paths

    def blocks(self, count: int) -> Iterator[Paths]:
        size = max(BLOCK_NUMBERS // (self.plan.steps * (self.plan.problem.dim + self._vols)), 16)
        return (self.paths(min(size, count - done)) for done in range(0, count, size))

    def forks(self, date: int, batches: int) -> Iterator[Paths]:
        """Points of one date, each with two opposite steps. A block has a whole number of batches."""
        dim, batch = self.plan.problem.dim, self.plan.batch
        size = max(BLOCK_NUMBERS // (4 * batch * (dim + self.plan.width + self._vols)), 1)
        for done in range(0, batches, size):
            count = batch * min(size, batches - done)
            forks = Paths(np.empty((3, count, dim)), np.empty((count, dim)), np.empty((count, self._vols)))
            kernels.fork(self.motion, self.plan.h, date, *forks)
            yield forks

    def vols(self, drawn: np.ndarray) -> np.ndarray:
        """V as `z_of` takes it, from what was drawn with some points."""
        return drawn if self._vols else self.motion.vol[None]

    def hedge(self, field: NetworkField, date: int, x: np.ndarray, vols: np.ndarray) -> np.ndarray:
        """The field's z at points that were drawn with `vols`."""
        if field.z_layers:
            return field.hedge(date, x)
        return z_of(field.slope(date, x), self.vols(vols), self.motion.root)

    def terminal(self, x: np.ndarray) -> np.ndarray:
        return _values(self.model.terminal, 0.0, x, np.zeros(len(x)), x)

    def driver(self, date: int, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return _values(self.model.driver, date * self.plan.h, x, y, z)

    def floor(self, date: int, x: np.ndarray) -> np.ndarray:
        """The obstacle, or minus infinity."""
        if self.obstacle is None:
            return np.full(len(x), -np.inf)
        return _values(self.obstacle, date * self.plan.h, x, np.zeros(len(x)), x)

    def linearise(self, date: int, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """f, f_y and f_z."""
        f, fz = np.empty((2, len(x))), np.empty_like(z)
        kernels.linearise(self.model, date * self.plan.h, x, y, z, f, fz)
        return f[0], f[1], fz


def _values(function: Function, t: float, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    kernels.values(function, t, x, y, z, out := np.empty(len(x)))
    return out
