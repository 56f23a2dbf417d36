"""Whole paths on an even grid, by Euler's scheme for every process, as the paper's algorithms define them.

Their noise is NumPy's, path after path, so that they do not depend on how many are drawn at a time.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiling.calls import Model, drift, vol
from ..compiling.jit import kernel
from ..equation.forward import Diffusion, GeometricBrownian
from ..equation.problem import Problem
from .noise import generator

BROWNIAN, GEOMETRIC, GENERAL = 0, 1, 2
TRAINING, FRESH, PILOT = 0, 1, 2  # independent streams of a seed


class Paths(NamedTuple):
    x: np.ndarray  # by date (0 to N), path and coordinate
    dw: np.ndarray  # by path, date and coordinate: the order in which they are drawn
    h: float


class Simulator:
    """A stream of paths. They do not depend on how many are drawn at a time."""

    def __init__(self, problem: Problem, model: Model, steps: int, seed: int, *stream: int) -> None:
        self.forward, self.model, self.steps, self.h = problem.forward, model, steps, problem.horizon / steps
        self.normals, self.starts = (
            generator(np.random.SeedSequence(seed, spawn_key=(*stream, part))) for part in range(2)
        )

    def blocks(self, count: int, size: int) -> Iterator[Paths]:
        return (self.draw(min(size, count - done)) for done in range(0, count, size))

    def draw(self, count: int) -> Paths:
        forward, dim = self.forward, self.forward.dim
        x, dw, _ = paths = Paths(np.empty((self.steps + 1, count, dim)), np.empty((count, self.steps, dim)), self.h)
        x[0] = forward.start_at(self.starts.random((count, dim))) if forward.uniform else forward.low
        self.normals.standard_normal(out=dw)
        dw *= math.sqrt(self.h)
        shocks = dw if forward.root is None else (dw.reshape(-1, dim) @ forward.root.T).reshape(dw.shape)
        if isinstance(forward, Diffusion):
            b, sigma = np.empty(dim), np.empty(dim * dim if self.model.full_vol else dim)
            _euler(self.model, GENERAL, b, sigma, shocks, paths)
        else:
            kind = GEOMETRIC if isinstance(forward, GeometricBrownian) else BROWNIAN
            _euler(self.model, kind, forward.drift, forward.vol, shocks, paths)
        return paths


@kernel(_nrt=False)
def _euler(model: Model, kind: int, b: np.ndarray, sigma: np.ndarray, shocks: np.ndarray, paths: Paths) -> None:
    x, h = paths.x, paths.h
    count, steps, dim = shocks.shape
    for n in range(steps):
        for m in range(count):
            if kind == GENERAL:
                drift(model, n * h, x[n, m], b)
                vol(model, n * h, x[n, m], sigma)
            for i in range(dim):
                if sigma.size == dim:
                    move = b[i] * h + sigma[i] * shocks[m, n, i]
                else:
                    move = b[i] * h
                    for j in range(dim):
                        move += sigma[i * dim + j] * shocks[m, n, j]
                x[n + 1, m, i] = x[n, m, i] + (x[n, m, i] * move if kind == GEOMETRIC else move)
